"""`slr.edit`: what it refuses, and that an edited model samples and simulates the model that was asked for."""

import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import slr_jax as slr
from benchmarks.editing import calendar
from benchmarks.papers.dependent_gamma import JAGS_RESERVES
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.names import EDITABLE_MODELS
from slr_jax.models.registry import build_model
from slr_kernels.dependent_gamma.fast import added_sites
from slr_kernels.editing.additions import Part, without_trend
from slr_kernels.function import Function
from tests.evaluation.forecasters import squares
from tests.models import test_csr_law, test_dirichlet_law, test_lognormal_law, test_tweedie_law
from tests.models.test_numpyro_pools import MOST_ERRORS, standard_error

pytestmark = pytest.mark.usefixtures("low_optimisation")
SHARED = {"shared": True}
PAIR = squares((10, 12), lines=("x", "x"))
LEVEL = 0.001


def effect(incremental):
    """A calendar effect that the pool shares, and a tilt of each triangle's own that no row or column can take up."""
    origins, developments = incremental.shape
    steps = numpyro.sample("calendar", dist.Normal(0, 0.2).expand([origins + developments - 1]), infer=SHARED)
    tilt = numpyro.sample("tilt", dist.Normal(0, 0.15))
    rows, columns = jnp.arange(origins)[:, None], jnp.arange(developments)
    return jnp.cumsum(steps)[rows + columns] + tilt * rows * columns


def spread_of(kind):
    def prior():
        return kind(numpyro.sample("centre", dist.Normal(0, 0.2), infer=SHARED), 0.3)

    return prior


PROPER = {
    "csr": (
        slr.Csr(floor=0, **test_csr_law.TIGHT),
        {"alpha": spread_of(dist.Normal), "beta": dist.GaussianRandomWalk(0.3, 4), "gamma": dist.StudentT(8, 0, 0.03)},
    ),
    "lognormal": (
        slr.LogNormal(**test_lognormal_law.PROPER),
        {"alpha": dist.StudentT(6, 0, 0.3), "mu": dist.Normal(3, 0.3), "sigma": dist.Gamma(10, 50)},
    ),
    "dirichlet": (slr.Dirichlet(**test_dirichlet_law.NARROW), {"a": dist.Gamma(10, 0.3), "phi": dist.Gamma(20, 15)}),
    "tweedie": (
        slr.Tweedie(power=1.5, shock="none", **test_tweedie_law.STATED | {"pattern": (0.4, 0.2, 0.1, 0.1)}),
        {},  # It cuts every new prior, which then cannot be drawn from. Their Jacobians are tested below.
    ),
    "dependent-gamma": (
        slr.DependentGamma(unit=1, power=0.5, alpha_prior=(40, 3), beta_prior=(8, 4)),
        {"gamma": spread_of(dist.LogNormal), "alpha": dist.Gamma(100, 2)},
    ),
}


def calibration(name):
    model, priors = PROPER[name]
    edited = slr.edit(model, priors=priors, effect=partial(effect), pool="line")
    return slr.calibrate(edited, like=PAIR, replicates=150, draws=300).summary().set_index("parameter")


@pytest.mark.validate
@pytest.mark.parametrize("name", EDITABLE_MODELS)
def test_an_edited_model_is_calibrated(name):
    table = calibration(name)
    assert {"reserve", "calendar", "tilt", "log_likelihood", *PROPER[name][1]} <= set(table.index)
    assert table[["p_value", "p_data"]].min(axis=None) > LEVEL, table.to_string()


@pytest.mark.validate
def test_calibration_fails_when_the_gammas_effect_forgets_the_power(monkeypatch):
    offset_of = added_sites.offset_of
    monkeypatch.setattr(added_sites, "offset_of", lambda effect, *others: offset_of(2 * effect, *others))
    assert calibration("dependent-gamma").p_value.min() < LEVEL


@pytest.mark.validate
@pytest.mark.parametrize("name", ["tweedie", "dirichlet"])
def test_an_effect_of_nothing_gives_the_built_in_posterior(name):
    """These have what calibration cannot reach: an insurer's two lines, and negative cells."""
    triangles = slr.datasets.paper("penn") if name == "tweedie" else slr.datasets.naic("ppauto", [388, 692])
    plain, edited = (slr.fit(triangles, model) for model in (name, slr.edit(name, effect=lambda: 0.0)))
    assert set(edited.status) == {"ok"}
    assert edited._forecast.groups == plain._forecast.groups
    ours, theirs = (fit.posterior.assign(reserve=fit.reserve.sum("origin")) for fit in (edited, plain))
    assert ours.keys() == theirs.keys()
    for quantity in ours.keys() - {"shift"}:
        below = (ours[quantity] <= theirs[quantity].median(["chain", "draw"])).mean(["chain", "draw"])
        varies = theirs[quantity].std(["chain", "draw"]) > 0
        # With an ESS of 400 on each side, the sd of this share is 0.035.
        assert abs(below - 0.5).where(varies, 0).max() < 4 * 0.035, quantity


def worst_gap(ours, theirs):
    """In standard errors, over the shares of draws below their 10 %, 50 % and 90 % points.

    Moments would not do: a gamma of small shape has so long a tail in its logarithm that their errors are unknown.
    """
    gaps = []
    for name in ("alpha", "beta", "gamma", "gamma_shape", "gamma_rate", "reserve"):
        draws = [each[name].transpose(*ours[name].dims).values for each in (ours, theirs)]
        for level in (0.1, 0.5, 0.9):
            below = [each < np.quantile(draws[1], level, axis=(0, 1)) for each in draws]
            error = np.hypot(*map(standard_error, below))
            assert (error < 0.1 * np.sqrt(level * (1 - level))).all(), f"{name} mixes too slowly to tell"
            gaps.append(np.abs(below[0].mean(axis=(0, 1)) - below[1].mean(axis=(0, 1))).ravel() / error)
    return np.concatenate(gaps).max()


@pytest.mark.validate
@pytest.mark.sampler
def test_the_dependent_gamma_example_has_the_built_in_posterior_and_not_that_of_another_prior():
    def posterior(model):
        fit = slr.fit(slr.datasets.naic("ppauto", [7080, 4839, 388]), model, draws=8000)
        return fit.posterior.assign(reserve=fit.reserve.sum("origin").transpose("chain", ...))

    example = posterior(runpy.run_path(str(Path(__file__).parents[2] / "examples/dependent_gamma.py"))["model"])
    same, other = (posterior(slr.DependentGamma(gamma_prior=(10, rate))) for rate in (10, 9))
    assert worst_gap(example, same) < MOST_ERRORS < worst_gap(example, other)


@pytest.mark.parametrize(
    ("name", "triangles", "parameters"),
    [
        ("csr", test_csr_law.small(), ["sigma"]),
        ("lognormal", test_lognormal_law.small(), ["sigma"]),
        ("dirichlet", squares((10,)), ["b", "cap"]),
        pytest.param(
            "tweedie",
            test_tweedie_law.lines(test_tweedie_law.PAID - 8),
            ["eta", "nu", "gamma", "shift", "delta"],
            marks=pytest.mark.validate,
        ),
    ],
)
def test_each_stated_slope_is_the_jacobian_from_site_to_parameter(x64, name, triangles, parameters):
    model = slr.Tweedie(power=1.5) if name == "tweedie" else PROPER[name][0]
    arguments = slr.target(triangles, model).arguments
    function = Function(partial(model.function, **arguments), ())

    def gaps(key):
        sites = function.forwards({}, {}, lambda _: key, key).sites
        given = {site: message["value"] for site, message in sites.items() if message.get("is_observed") is False}

        def gap(parameter):
            prior = model.replaceable[parameter]
            site, kept = prior.sites[0], np.s_[:, 1:] if parameter == "eta" else np.s_[:1] if prior.common else ...

            def values(entries):
                whole = entries if prior.common else given[site].at[kept].set(entries)
                return function.evaluate({}, given | {site: whole}, {}).values

            entries = given[site] if prior.common else given[site][kept]
            slopes = jax.jacfwd(lambda entries: values(entries)[parameter][kept])(entries)
            stated = prior.log_slope(arguments | values(entries))[kept].sum()
            return jnp.linalg.slogdet(slopes.reshape(entries.size, -1))[1] - stated

        return jnp.stack([gap(parameter) for parameter in parameters])

    first, second = jax.jit(jax.vmap(gaps))(jax.random.split(jax.random.key(0)))
    np.testing.assert_allclose(first, second, atol=1e-6, equal_nan=False)


def test_the_dirichlets_effect_is_a_change_of_scale_with_its_jacobian(x64):
    model, triangles = PROPER["dirichlet"][0], squares((10,))
    factor = np.exp(np.random.default_rng(0).normal(0, 0.2, (4, 4)))
    sites = {"a": jnp.array([9.0, 7, 5, 4]), "slack": 1.0, "ceiling": 3.0, "free_phi": jnp.full(4, 0.9)}

    def density(cells, effect):
        scaled = replace(triangles, incremental=cells, cumulative=cells.cumsum(axis=2))
        arguments = slr.target(scaled, model).arguments
        function = numpyro.handlers.seed(model.function, 0)
        return jax.jit(lambda: log_density(function, (), arguments, sites | {"cell_effect": effect})[0])()

    plain = density(triangles.incremental, np.zeros((4, 4)))
    edited = density(triangles.incremental * factor, np.log(factor))
    assert edited == pytest.approx(plain - np.log(factor)[triangles.known_incremental[0]].sum())


@pytest.fixture
def hardly_run(low_optimisation):
    """For a long test whose time would all go to compiling well."""
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(scope="module")
def model():
    return slr.edit(PROPER["csr"][0], priors={"gamma": dist.StudentT(4, 0, 0.05)}, effect=calendar, pool="all")


@pytest.mark.validate
@pytest.mark.essential
def test_it_is_fitted_saved_and_simulated_like_any_other(hardly_run, model, tmp_path):
    unlike = slr.datasets.naic("ppauto", [7080], valuation=1992, origins=5)
    fit = slr.fit(combined([PAIR, unlike]), model, chains=2, draws=40, warmup=40, log_likelihood=True)
    assert fit.status[2] == "unsupported"
    assert "differs from most of its pool" in fit.summary().note[2]
    assert fit.posterior["calendar"].dims == ("chain", "draw", "pool", "calendar_axis_0")
    assert fit._forecast.groups[:2] == ("all", "all")
    assert np.isfinite(fit._forecast.log_likelihood[:2]).any()
    assert fit.settings["model"] == "edited-csr"
    assert fit.settings["options"]["priors"] == {"gamma": "StudentT(4,0,0.05)"}
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(slr.InputError, match=r"slr\.load\(path, model\)"):
        slr.simulate(slr.load(tmp_path / "fit.nc"))
    with pytest.raises(slr.InputError, match="made with priors="):
        slr.load(tmp_path / "fit.nc", slr.edit(PROPER["csr"][0], effect=calendar, pool="all"))
    with pytest.warns(UserWarning, match="left out"):
        again, first = (slr.simulate(source) for source in (slr.load(tmp_path / "fit.nc", model), fit))
    np.testing.assert_array_equal(again.outcomes, first.outcomes)


@pytest.mark.validate
@pytest.mark.parametrize("name", ["csr", "dependent-gamma", "dirichlet"])
def test_a_simulation_multiplies_the_cells_by_the_effect(hardly_run, name):
    def step(incremental):
        return numpyro.sample("size", dist.Normal()) * jnp.eye(len(incremental))

    model = slr.edit(PROPER[name][0], effect=step)
    _, truth = slr.simulate(model, like=PAIR, return_parameters=True)
    parameters = {parameter: values.values[0] for parameter, values in truth.items()}
    plain, raised = (slr.simulate(model, like=PAIR, parameters=parameters | {"size": size}) for size in (0.0, 0.5))
    cells = "cumulative" if name == "csr" else "incremental"
    ratios = (getattr(raised, cells) / getattr(plain, cells))[PAIR.known_incremental]
    np.testing.assert_allclose(ratios, np.exp(0.5 * np.eye(4) * np.ones((2, 1, 1)))[PAIR.known_incremental], rtol=1e-9)


def test_the_trend_that_a_model_keeps_is_the_least_squares_plane_of_the_known_cells(x64):
    known, square = PAIR.known_incremental[0], np.random.default_rng(0).normal(size=(4, 4))
    planes = np.stack([np.ones((4, 4)), *np.indices((4, 4))], axis=-1)
    detrended = without_trend(Part(lambda: square, ()))
    expected = square - planes @ np.linalg.lstsq(planes[known], square[known])[0]
    np.testing.assert_allclose(detrended.of({"known": known}), expected, atol=1e-12)
    one_origin = known & (np.arange(4) == 2)[:, None]
    assert np.isfinite(detrended.of({"known": one_origin})).all()


@pytest.mark.validate
def test_the_default_dependent_gamma_recovers_a_planted_step_and_invents_no_drift():
    """The step is planted in real triangles, on top of their own steps."""
    real = slr.datasets.naic("ppauto", list(JAGS_RESERVES))
    cells = real.incremental * np.exp(0.15 * (np.add.outer(np.arange(10), np.arange(10)) >= 6))
    planted = replace(real, incremental=cells, cumulative=cells.cumsum(axis=2))
    model = slr.edit("dependent-gamma", effect=calendar, pool="all")
    before, after = (
        slr.fit(triangles, model).posterior["calendar"].values.reshape(-1, 19) for triangles in (real, planted)
    )
    # Under a normal prior, a change in the truth moves the mean by I − (posterior covariance) / (prior variance).
    expected = (np.eye(19) - np.cov(after.T) / 0.05**2) @ (0.15 * (np.arange(19) == 6))
    assert expected[6] > 0.15 / 2
    np.testing.assert_allclose(after.mean(axis=0) - before.mean(axis=0), expected, atol=0.03)
    assert abs(before[:, 1:10].mean()) < 0.05 / 3, "the prior sd of a steady trend, which the data cannot see"


def test_the_prior_of_a_simulation_is_the_new_one(model):
    _, truth = slr.simulate(model, like=PAIR, replicates=500, return_parameters=True)
    assert stats.kstest(truth["gamma"], stats.t(4, 0, 0.05).cdf).pvalue > LEVEL
    assert truth["calendar"].shape == (500, 7)


@pytest.mark.parametrize("name", EDITABLE_MODELS)
def test_with_no_edit_it_is_the_model_itself(name):
    assert slr.edit(name) == build_model(name)


@pytest.mark.parametrize(
    ("model", "edit", "message"),
    [
        ("mack", {}, "mack cannot be edited. Choose one of csr, dependent-gamma"),
        (
            "csr",
            {"priors": {"speed": dist.Normal()}},
            r"no prior named 'speed'.*logelr \(real\), alpha \(real, by origin\)",
        ),
        ("csr", {"priors": {"gamma": dist.HalfNormal()}}, "gamma may be any real number.*those of logelr"),
        ("csr", {"priors": {"gamma": dist.Uniform(-1, 1)}}, "has the support Interval"),
        ("csr", {"priors": {"gamma": dist.Normal}}, "a distribution with its parameters"),
        ("csr", {"priors": {"gamma": 0.05}}, "a distribution with its parameters"),
        (
            "dependent-gamma",
            {"priors": {"gamma": dist.Normal()}},
            r"any positive number.*beta \(positive, by development",
        ),
        ("dependent-gamma", {"priors": {"gamma": dist.Poisson(3)}}, "any positive number"),
        ("dirichlet", {"priors": {"phi": dist.HalfNormal(), "cap": dist.HalfNormal()}}, "cap is only a part"),
        (slr.Dirichlet(method="mle"), {"effect": calendar}, "no priors or posterior"),
        ("csr", {"effect": dist.Normal()}, "must be a NumPyro function"),
        ("csr", {"effect": lambda paid: paid}, "takes 'paid'"),
        ("csr", {"effect": calendar, "pool": "company"}, "pool must be"),
    ],
)
def test_a_bad_edit_is_refused_at_once(model, edit, message):
    with pytest.raises(slr.InputError, match=message):
        slr.edit(model, **edit)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"effect": calendar}, "marks 'calendar' as shared, but no pool is given"),
        ({"effect": lambda: jnp.zeros(4)}, r"returned shape \(4,\).*needs \[:, None\]"),
        ({"effect": lambda: None}, "returned nothing"),
        ({"effect": lambda: numpyro.sample("alpha", dist.Normal())}, "'alpha', which the model has already"),
        ({"effect": lambda: numpyro.sample("jump", dist.Bernoulli(0.1))}, "the integer site 'jump'"),
        ({"effect": lambda: dist.Normal().sample(numpyro.prng_key())}, "the data could not inform"),
        ({"priors": {"alpha": dist.Normal(jnp.zeros(3))}}, r"alpha has shape \(4,\), but its prior has shape \(3,\)"),
        ({"priors": {"gamma": lambda: dist.HalfNormal()}}, "gamma may be any real number"),
        ({"priors": {"gamma": lambda: 2 * numpyro.sample("half", dist.Normal())}}, "must return a distribution"),
        ({"priors": {"gamma": lambda: numpyro.sample("gamma", dist.Normal(), infer=SHARED)}}, "cannot be shared"),
    ],
)
def test_a_bad_function_is_refused_before_anything_is_compiled(edit, message):
    with pytest.raises(slr.InputError, match=message):
        slr.fit(PAIR, slr.edit("csr", **edit))


def test_what_an_edited_model_cannot_do_is_explained(x64, model):
    with pytest.raises(slr.InputError, match="has no target"):
        slr.target(PAIR, model)
    with pytest.raises(slr.InputError, match="cut to variances that fall"):
        slr.simulate(slr.edit("csr", priors={"sigma": dist.HalfNormal()}), like=PAIR)
