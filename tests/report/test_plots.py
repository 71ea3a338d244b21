import matplotlib
import numpy as np
import pytest

from slr_jax import InputError, plots
from tests.risk.handmade import certain_fit

LARGEST = "$x_$ {{7*7}}"


@pytest.mark.parametrize("name", sorted({*plots.__all__} - {"calibration"}))
def test_each_plot_shows_in_a_notebook_and_changes_no_setting(name, fit, backtest):
    before = dict(matplotlib.rcParams.copy())
    figure = getattr(plots, name)(backtest if name in ("pp", "leaderboard") else fit)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.copy()) == before


def test_the_fan_follows_the_draws_and_the_later_payments(fit):
    median, _, later = plots.fan(fit, "=1+1").axes[-1].lines
    latest = fit.triangles.latest[2, -1]
    draws = fit.reserve.sel(triangle="=1+1", origin=2004)
    assert median.get_xdata().tolist() == [1, 2, 3, 4]
    assert median.get_ydata()[[0, -1]] == pytest.approx([latest, latest + float(draws.median())], rel=1e-3)
    assert later.get_ydata() == pytest.approx(latest + fit.triangles.outcomes[2, -1, 1:].cumsum())


def test_residuals_are_standardised_and_placed_by_calendar_period(fit):
    _, dots, _ = plots.residuals(fit, "<b>A&B</b>").axes[2].lines
    newest = np.fliplr(fit.triangles.incremental[0]).diagonal()
    assert dots.get_ydata()[dots.get_xdata() == 3] == pytest.approx(10 * (newest / [100, 200, 300, 400] - 1))


def test_intervals_are_the_summarys_largest_first(fit, backtest):
    spans = plots.intervals(fit).axes[0].collections[0].get_segments()
    np.testing.assert_allclose(np.array(spans)[:, :, 0], fit.summary(outcomes=True)[["q5", "q95"]][4::-1])
    means = plots.intervals(backtest, "plain", model="=high").axes[0].lines[0].get_xdata()
    assert means == pytest.approx([6 * 50 * 50.5])


def test_the_pp_plot_is_the_sorted_percentiles(backtest):
    percentiles = backtest.summary("triangle").query("model == '=high'").percentile
    assert plots.pp(backtest).axes[1].lines[1].get_ydata() == pytest.approx(np.sort(percentiles))


def test_the_default_triangle_is_the_largest_and_a_warning_is_in_the_title(fit):
    assert plots.traces(fit, names="rho").get_suptitle() == LARGEST.replace("$", r"\$") + ": traces (not converged)"


def test_parameters_are_posterior_medians(fit):
    for axes, name in zip(plots.parameters(fit, "=1+1").axes, ("alpha_star", "pi_star", "rho"), strict=True):
        medians = np.median(fit.posterior[name].sel(triangle="=1+1"), axis=(0, 1)).ravel()
        assert axes.lines[0].get_ydata() == pytest.approx(medians[~np.isnan(medians)])


def test_misuse_is_explained(fit, backtest):
    for attempt, message in [
        (lambda: plots.fan(fit, "absent"), "No triangle is labelled absent"),
        (lambda: plots.fan(fit, "plain"), "was not fitted"),
        (lambda: plots.fan(backtest), "needs a Fit"),
        (lambda: plots.pp(fit), "needs a backtest"),
        (lambda: plots.intervals(backtest, model="absent"), "no model absent"),
        (lambda: plots.traces(fit, names="absent"), "no parameter absent"),
        (lambda: plots.residuals(certain_fit()), "no fitted values"),
        (lambda: plots.parameters(certain_fit()), "DependentGamma"),
        (lambda: plots.correlations(certain_fit()), "order of 1"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
