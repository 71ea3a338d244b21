from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.base import Model
from slr_jax.models.saved import model_of
from slr_jax.results.forecast import Convergence, Forecast
from slr_jax.results.remarks import from_text
from tests.toy import triangle

BOOK = combined([triangle(9, "a"), triangle(9, "b", scale=3)])
RUN = {"chains": 2, "draws": 500}


class Scaled(Model):
    """The true payments of `toy.triangle`, times `bias` and one log-normal factor a path."""

    name: ClassVar[str] = "scaled"
    pooled: ClassVar[bool] = True

    bias: float = 1.0
    young_bias: float = 1.0
    """For origins under three years old."""
    spread: float = 0.1
    tail: float = 0.0
    joint: bool = False
    refuses: str = ""
    converges: bool | None = None

    def screen(self, triangles):
        return ["refused by name" if label == self.refuses else "" for label in triangles.labels]

    def forecast(self, triangles, run):
        count, (origins, developments) = len(triangles), future_cells(triangles)
        rng = np.random.default_rng(list(repr(self).encode()))
        factor = np.exp(self.spread * rng.normal(size=(1 if self.joint else count, run.chains, run.draws, 1)))
        young = triangles.valuation[0] - np.array(triangles.periods.origin_starts) <= 36
        first = triangles.incremental[:, :, 0] * self.bias * np.where(young, self.young_bias, 1)
        verdict = [np.full(count, own) for own in (1.5, 10.0, bool(self.converges), 1000, False)]
        return Forecast(
            factor * (first[:, origins] * 0.5**developments)[:, None, None],
            tail=factor * self.tail * first[:, None, None] if self.tail else None,
            groups=["all" * self.joint] * count,
            convergence=None if self.converges is None else Convergence(*verdict),
            remarks=[from_text("scaled", "scaled")] * count,
        )


LOW, HIGH = Scaled(bias=0.8), Scaled(bias=1.3, spread=0.3)


def fit(model, triangles=BOOK):
    return slr.fit(triangles, model, **RUN)


def totals(result):
    return result.reserve.sum("origin").stack(path=("chain", "draw")).values


def test_each_quantile_is_the_weighted_sum_of_the_methods():
    blend = fit(slr.Blend({"low": LOW, "high": HIGH}, {"low": 0.25, "high": 0.75}))
    low, high = (np.sort(totals(fit(own))) for own in (LOW, HIGH))
    np.testing.assert_allclose(np.sort(totals(blend)), 0.25 * low + 0.75 * high, rtol=1e-6)
    assert list(blend.summary().note) == ["low, high: scaled"] * 2


@pytest.mark.parametrize(
    "weights",
    [
        {"..2007": {"low": 1}, 2008: {"low": 0.5, "high": 0.5}, "2009..": {"high": 1}},
        {"low": {"2001..2007": 1, 2008: 0.5}, "high": {2008: 0.5, 2009: 1}},
        pd.DataFrame({"low": [1] * 7 + [0.5, 0], "high": [0] * 7 + [0.5, 1]}, range(2001, 2010)),
    ],
)
def test_weights_by_origin_and_triangle_weigh_the_means(weights):
    blend = fit(slr.Blend({"low": LOW, "high": HIGH}, weights, by_triangle={"b": {"high": 1}}))
    low, high = (fit(own).summary("origin")["mean"] for own in (LOW, HIGH))
    shares = np.array([1] * 7 + [0.5, 0] + [0] * 9)
    expected = shares * low + (1 - shares) * high
    np.testing.assert_allclose(blend.summary("origin")["mean"], expected, rtol=1e-6)
    side_by_side = blend.tables["methods"].pivot(index=["triangle", "origin"], columns="method")
    np.testing.assert_allclose(side_by_side.reserve[["low", "high", "selected"]].T, [low, high, expected], rtol=1e-6)
    np.testing.assert_array_equal(side_by_side.weight["low"], shares)


def test_a_methods_dependence_between_triangles_is_kept():
    blend = fit(slr.Blend({"apart": LOW, "joint": Scaled(joint=True)}))
    assert stats.spearmanr(*totals(blend)).statistic > 0.999
    assert "drawn jointly" in blend.summary("total").note[0]


def test_a_tail_is_weighed_too_and_a_partial_one_needs_attention():
    blend = fit(slr.Blend({"short": LOW, "long": Scaled(tail=0.1)}))
    tail = blend.summary("calendar").query("calendar == 'tail'")["mean"]
    np.testing.assert_allclose(tail, fit(Scaled(tail=0.1)).summary("calendar").query("calendar == 'tail'")["mean"] / 2)
    assert "none in short" in blend.summary().attention[0]


@pytest.mark.parametrize(
    ("other", "status"), [({"refuses": "a"}, "unsupported"), ({"converges": False}, "not_converged")]
)
def test_only_a_method_with_weight_passes_on_its_status(other, status):
    models = {"sound": LOW, "other": Scaled(**other)}
    assert fit(slr.Blend(models)).status[0] == status
    assert fit(slr.Blend(models, {"sound": 1})).status == ("ok", "ok")


def learned_weights(models, triangles=BOOK):
    result = fit(slr.Blend(models, "learned"), triangles)
    return result, result.tables["methods"].pivot(index=["triangle", "origin"], columns="method").weight.loc["a"]


def test_learned_weights_follow_the_better_method_at_each_age():
    _, weights = learned_weights({"old": Scaled(young_bias=2), "young": Scaled(bias=2, young_bias=0.5)})
    assert weights["young"][2009] > 0.8
    assert weights["old"][2004] > 0.6
    np.testing.assert_allclose(weights["selected"], 1)


def test_learned_weights_see_nothing_after_the_valuation():
    models = {"low": LOW, "high": HIGH}
    changed = replace(BOOK, outcomes=BOOK.outcomes * 1.3)
    pd.testing.assert_frame_equal(learned_weights(models)[1], learned_weights(models, changed)[1])


def test_weights_that_cannot_be_learned_are_equal_and_say_so():
    result, weights = learned_weights({"low": LOW, "high": HIGH, "none": Scaled(refuses="a")}, triangle(3))
    assert (weights[["low", "high"]] == 0.5).all(axis=None)
    assert "count equally; no weight for none" in result.summary().attention[0]


def test_it_is_backtested_like_any_model():
    blend = slr.Blend({"low": LOW, "high": Scaled(bias=1.2)})
    crps = slr.backtest(BOOK, {"blend": blend, "low": LOW}, **RUN).summary("triangle").groupby("model").crps.sum()
    assert crps["blend"] < crps["low"] / 2


def test_a_saved_blend_of_exact_methods_keeps_their_mean_and_its_settings(tmp_path, low_optimisation):
    penn = slr.datasets.paper("penn")
    models = {"volume": slr.Mack(), "simple": slr.Mack(average="simple")}
    fit(slr.Blend(models), penn).save(tmp_path / "fit.nc")
    saved = slr.load(tmp_path / "fit.nc")
    assert model_of(saved) == slr.Blend(models)
    np.testing.assert_allclose(
        saved.summary()["mean"], sum(fit(own, penn).summary()["mean"] for own in models.values()) / 2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": [LOW]}, "give the models by name"),
        ({"models": {"low": Scaled}}, "is not a model"),
        ({"weights": {"lwo": 1}}, "no method 'lwo'"),
        ({"weights": {"low": 1.5, "high": -0.5}}, "from 0 to 1, but low has 1.5"),
        ({"weights": {"low": [1, 0]}}, "from 0 to 1"),
        ({"weights": {"low": 0.5, "high": 0.4}}, "of a add up to 0.9 at origin 2001"),
        ({"weights": {"..2008": {"low": 1}}}, "add up to 0 at origin 2009"),
        ({"weights": {"..2005": {"low": 1}, "2005..": {"high": 1}}}, "add up to 2 at origin 2005"),
        ({"weights": {"1999..": {"low": 1}}}, "origin 1999, which no triangle has"),
        ({"by_triangle": {"c": {"low": 1}}}, "No triangle is labelled c"),
        ({"models": {"bf": "bornhuetter-ferguson"}}, "In the method bf: .*premium"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(slr.InputError, match=message):
        fit(slr.Blend(**{"models": {"low": LOW, "high": HIGH}} | options))


@pytest.mark.parametrize("by", ["triangle", "origin"])
def test_no_more_emerges_in_a_year_than_in_the_methods(by, tmp_path):
    book, basis = slr.datasets.naic("comauto", [715]), slr.risk.Basis(discount=0.03)
    methods = {"paid": slr.Mack(), "reported": slr.Mack(measure="reported")}
    fit(slr.Blend(methods, {"paid": 0.25, "reported": 0.75}), book).save(tmp_path / "fit.nc")
    fits = [slr.load(tmp_path / "fit.nc"), *(fit(own, book) for own in methods.values())]
    blend, paid, reported = (slr.risk.one_year(own, by=by, basis=basis).tail(4) for own in fits)
    one_year, whole = (0.25 * paid[name] + 0.75 * reported[name] for name in ("one_year_sd", "sd"))
    np.testing.assert_allclose(blend.emerged, one_year / whole, rtol=0.02)
