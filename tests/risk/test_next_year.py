import chainladder
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.models.blend.revisions import revisions
from slr_jax.risk.tail import fitted_decay
from tests.risk.handmade import fit_of, small_triangles


@pytest.mark.parametrize(
    ("sample", "merz_wuthrich"),
    [
        ("mw2008", 81_080.55),
        pytest.param("genins", 1_778_967.66, marks=pytest.mark.validate),
        pytest.param("mw2014", 1_842.85, marks=pytest.mark.validate),
    ],
)
def test_macks_one_year_sd_is_that_of_merz_and_wuthrich(sample, merz_wuthrich):
    fit = slr.fit(slr.read(chainladder.load_sample(sample)), slr.Mack(), draws=10_000)
    assert slr.risk.one_year(fit).one_year_sd[0] == pytest.approx(merz_wuthrich, rel=0.012)


@pytest.mark.parametrize("sample", ["raa", "genins"])
def test_the_fitted_tail_is_chainladders(sample):
    triangle = chainladder.load_sample(sample)
    theirs = chainladder.TailCurve(curve="exponential").fit(triangle).tail_.iloc[0, 0]
    assert fitted_decay(slr.read(triangle).cumulative[0]).factor == pytest.approx(theirs, rel=1e-6)


def test_only_what_next_year_reveals_is_counted():
    first, second, later = np.random.default_rng(0).normal(size=(3, 40_000))
    fit = fit_of(small_triangles(), np.stack([3 * first, 2 * second, 2 * second + 12 * later], axis=1)[None])
    row = slr.risk.one_year(fit, 0.975).iloc[0]
    assert (row.one_year_sd, row.sd, row["var"]) == pytest.approx((5, 13, 1.96 * 5), rel=0.03)
    by_origin = slr.risk.one_year(fit, by="origin").one_year_sd[:3]
    assert by_origin.tolist() == pytest.approx([0, 3, 4], rel=0.03)


def test_what_regressors_explain_by_chance_is_taken_out():
    generator = np.random.default_rng(0)
    news = generator.normal(size=(40, 500))
    reserves = news[0] + 3 * generator.normal(size=(300, 500))
    assert revisions(reserves, news).var(axis=1).mean() == pytest.approx(news[0].var(), rel=0.05)


def test_too_few_draws_give_a_note_in_place_of_a_figure():
    table = slr.risk.one_year(fit_of(small_triangles(), np.random.default_rng(0).normal(size=(1, 12, 3))))
    assert table.one_year_sd.isna().all()
    assert table.note.str.contains("fit with more").all()
