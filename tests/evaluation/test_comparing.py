from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.arrays import without_outcomes
from slr_jax.evaluation.comparing import paper_grid
from slr_jax.models.fitting import NOT_CONVERGED
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import from_text
from tests.evaluation.forecasters import Flat, squares

PAID = np.array([10, 11, 12])
RUN = {"chains": 1, "draws": 1000}


class DrawsOnly(Flat):
    def forecast(self, triangles, run):
        return Forecast(super().forecast(triangles, run).future)


def test_criteria_match_their_closed_forms():
    table = slr.compare(squares(PAID), [Flat(plug_in=True), Flat(sd=2, plug_in=True)], **RUN)
    sd = np.array([1, 2])
    at_mean = -20 * stats.norm.logpdf(PAID[:, None], 10, sd).sum(axis=0)
    np.testing.assert_allclose(table.p_dic, 30 * 0.01 / sd**2, rtol=0.01)
    np.testing.assert_allclose(table.dic, at_mean + 2 * table.p_dic)
    np.testing.assert_allclose(table[["l_in", "l_out"]].T, [sd**2 + 5 / 6] * 2, rtol=0.01)
    # 1 / E[1 / p] for a normal mean is a normal density with the variances subtracted, times a constant.
    elpd = stats.norm.logpdf(PAID[:, None], 10, np.sqrt(sd**2 - 0.01)) + np.log(1 - 0.01 / sd**2)
    difference = np.repeat(elpd[:, 1] - elpd[:, 0], 10)
    np.testing.assert_allclose(table.elpd_loo, 10 * elpd.sum(axis=0), rtol=1e-3)
    np.testing.assert_allclose(table.elpd_difference, [0, difference.sum()], atol=0.02)
    np.testing.assert_allclose(table.elpd_difference_se, [0, 30 * stats.sem(difference)], atol=0.02)
    assert table.note.tolist() == ["", ""]


def test_the_l_measure_in_sample_ignores_the_outcomes_and_out_of_sample_needs_them():
    triangles = squares((10,))
    triangles.outcomes[:] += 4
    assert slr.compare(triangles, Flat(), **RUN).loc[0, ["l_in", "l_out"]].tolist() == pytest.approx([1, 9], rel=0.01)
    assert np.isnan(slr.compare(without_outcomes(triangles), Flat(), **RUN).l_out[0])
    assert slr.compare(triangles, Flat(), holdout=1, **RUN).l_out[0] == pytest.approx(1, rel=0.01)


def test_what_cannot_be_compared_is_blank_and_explained():
    models = {
        "first": Flat(plug_in=True),
        "other cells": Flat(skips_first_cell=True, refuses=("c",)),
        "draws only": DrawsOnly(),
        "nothing": Flat(refuses=("a", "b", "c")),
    }
    table = slr.compare(squares(PAID), models, **RUN).set_index("model")
    assert table.triangles.tolist() == [2, 2, 2, 0]
    assert table.cells.tolist() == [20, 18, 0, 0]
    assert table.elpd_difference.isna().tolist() == [False, True, True, True]
    assert table.l_in.isna().tolist() == [False, False, True, True]
    assert table.l_out.iloc[:3].nunique() == 1
    assert "mean density" in table.note["first"]
    assert "other cells than first's" in table.note["other cells"]
    assert "no pointwise likelihood" in table.note["draws only"]


def test_likelihoods_of_differently_altered_cells_are_not_ranked():
    class Noting(Flat):
        note: str
        rhat: float = 1.0

        def forecast(self, triangles, run):
            slow = (NOT_CONVERGED.with_figures(rhat=self.rhat, ess=9, stop="after", sweeps=9),) * (self.rhat > 1)
            return replace(
                super().forecast(triangles, run), remarks=[slow + from_text("planted", self.note)] * len(triangles)
            )

    notes = [("floored at 2001:4", 1), ("floored at 2001:4", 1.2), ("censored at 2001:4", 1)]
    table = slr.compare(squares(PAID), [Noting(note=note, rhat=rhat) for note, rhat in notes], **RUN)
    assert table.elpd_difference.isna().tolist() == [False, False, True]
    assert table.note.str.contains("do not rank").tolist() == [False, False, True]


def test_the_default_is_the_papers_grid_in_its_order():
    models = list(paper_grid().values())
    assert len(set(models)) == 24
    assert models[1] == slr.DependentGamma(preset="paper")
    assert models[11] == slr.DependentGamma(preset="paper", order=5, alpha_prior=(10, 10), beta_prior=(1, 1))


@pytest.mark.parametrize(
    ("models", "scale", "cause"),
    [
        (["dependent-gamma", "mack"], "model", "mack has no L-measure on a scale of its own"),
        ([slr.DependentGamma(), slr.DependentGamma(power=0.5)], "model", "differ in power"),
        ([slr.DependentGamma(), slr.DependentGamma(pool="none")], "model", "differ in pool"),
        ("mack", "log", "not 'log'"),
    ],
)
def test_the_l_measure_is_refused_on_scales_that_cannot_be_ranked(models, scale, cause):
    with pytest.raises(slr.InputError, match=cause):
        slr.compare(squares(PAID), models, scale=scale)
