"""A quarterly fit agrees with a fit of the same lumpy books summed to years, or the model's page says why not.

The quarters hold all that the years do. So if both forecasts are sound, the quarterly mean is a revision of the yearly
one: it has no bias, and its variance is at most the yearly forecast's. That gives the limit of three yearly sds. It is
applied to the sum of many books, in which a bias adds up and chance does not.
"""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from benchmarks.common.claims import LOSS_RATIO, Book, simulate
from slr_jax.models.registry import model_class, model_names
from slr_jax.results.summary import FITTED

LIMIT = 3
YEARS = 6
BOOKS = [Book(months=3, origins=4 * YEARS, claims=60)] * 24
RUN = {"chains": 2, "draws": 200, "warmup": 200}
OPTIONS = {"bornhuetter-ferguson": {"loss_ratio": LOSS_RATIO}}
QUICK = ("mack",)
NEVER_EXEMPT = ("auto", "paid-reported")
PAGES = Path(__file__).parents[2] / "docs/models"
ADMISSION = "summed to years"


def within_the_years(triangles):
    """A year's later quarters develop past the edge of the yearly square. Those cells are not compared."""
    periods = triangles.periods
    return periods.cell_ends <= 12 * (np.array(periods.origin_starts)[:, None] // 12 + YEARS)


def reserves(fit):
    """Draws by (draw, triangle) of the cells that both grains forecast."""
    compared = within_the_years(fit.triangles)[fit.triangles.future.any(axis=0)]
    return fit.future.values[..., compared].sum(axis=-1, dtype=float).reshape(-1, len(fit.triangles))


def disagreement(name, quarters):
    """The quarterly mean less the yearly one in yearly sds, and their ratio, over the books that both fit."""
    model = model_class(name)(**OPTIONS.get(name, {}))
    fits = [slr.fit(triangles, model, **RUN) for triangles in (quarters, quarters.coarsen("year"))]
    fitted = np.isin([fit.status for fit in fits], FITTED).all(axis=0)
    assert fitted.all() if name in NEVER_EXEMPT else fitted.mean() > 0.5
    quarterly, yearly = (reserves(fit)[:, fitted].sum(axis=1) for fit in fits)
    # From the quartiles, or a few wild draws would excuse any difference.
    sd = stats.iqr(yearly, scale="normal")
    return (quarterly.mean() - yearly.mean()) / sd, quarterly.mean() / yearly.mean()


def page_says_why(name):
    """Whether a paragraph or item has the admission and a reason. On the page that models share, it names this one."""
    own = PAGES / f"{name}.md"
    text = (own if own.exists() else PAGES / "baselines.md").read_text(encoding="utf-8")
    passages = [" ".join(passage.split()) for passage in re.split(r"\n\n|\n- ", text)]
    return any(
        ADMISSION in passage and re.search(r"\b(because|since)\b", passage) and (own.exists() or f"`{name}`" in passage)
        for passage in passages
    )


def test_both_grains_are_compared_on_the_same_payments():
    quarters = simulate(BOOKS[:3])
    quarterly, yearly = (
        np.where(own.future & within_the_years(own), own.outcomes, 0).sum(axis=(1, 2))
        for own in (quarters, quarters.coarsen("year"))
    )
    np.testing.assert_allclose(quarterly, yearly)
    assert np.nansum(quarters.outcomes) > quarterly.sum()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.validate) for name in model_names()]
)
def test_quarters_agree_with_years_or_the_page_says_why_not(name):
    sds, ratio = disagreement(name, simulate(BOOKS, premium=True))
    found = f"The quarterly reserve of {name} is {ratio:.2f} of the yearly one, {sds:+.1f} sds away."
    print(found)
    if not abs(sds) <= LIMIT:
        assert name not in NEVER_EXEMPT, found
        assert page_says_why(name), f'{found} Mend that, or say "{ADMISSION}" and "because" among its page\'s limits.'


@pytest.mark.validate
@pytest.mark.parametrize("name", NEVER_EXEMPT)
def test_quarters_agree_with_years_from_payments_alone(name):
    sds, ratio = disagreement(name, simulate(BOOKS, reported=False))
    assert abs(sds) <= LIMIT, f"The quarterly reserve is {ratio:.2f} of the yearly one."
