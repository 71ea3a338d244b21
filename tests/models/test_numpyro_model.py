from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import potential_energy
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.arrays import future_cells
from slr_jax.models.numpyro_model.plausibility import scale_remarks, structure_remarks
from slr_kernels.function import Function
from slr_kernels.numpyro_model.layout import layout
from slr_kernels.numpyro_model.target import Flat, NumPyroTarget
from tests.evaluation.forecasters import squares
from tests.test_manual import examples

pytestmark = pytest.mark.usefixtures("low_optimisation")


def exponential(incremental, known, premium):
    """Conjugate: the rate's posterior is Ga(3 + cells, 1 + Σ paid / premium)."""
    rate = numpyro.sample("future", dist.Gamma(3.0, 1.0))
    numpyro.deterministic("mean", 1 / rate)
    cells = dist.Exponential(rate / premium[:, None] * jnp.ones(incremental.shape), validate_args=True)
    numpyro.sample("paid", cells.mask(known), obs=incremental)
    return cells.sample(numpyro.prng_key()) / (premium[:, None] != 77)


@pytest.fixture(scope="module")
def fit():
    """Triangle b has a negative cell, c a dormant origin, d a forecast of 1 / 0, and e no premium."""
    triangles = squares((10, -1, 20, 10, 10), [[100] * 4, [100] * 4, [100, 100, 100, 0], [77] * 4, [0] * 4])
    triangles.incremental[2, 3, 0] = triangles.cumulative[2, 3, 0] = 0
    return slr.fit(triangles, slr.NumPyroModel(exponential), log_likelihood=True)


@pytest.mark.parametrize(("label", "cells", "paid", "future"), [("a", 10, 1.0, 6), ("c", 9, 1.8, 3)])
def test_the_posterior_and_the_reserve_are_the_conjugate_ones(fit, label, cells, paid, future):
    shape, rate = 3 + cells, 1 + paid
    draws = fit.posterior.sel(triangle=label)
    assert stats.kstest(draws["future"].values.ravel(), stats.gamma(shape, scale=1 / rate).cdf).statistic < 0.035
    np.testing.assert_allclose(draws["mean"], 1 / draws["future"], rtol=1e-5)
    row = fit.summary().set_index("triangle").loc[label]
    assert row.status == "ok"
    assert row["mean"] == pytest.approx(100 * future * rate / (shape - 1), rel=0.04)


def test_a_triangle_that_the_function_cannot_take_says_why_and_spoils_no_other(fit):
    summary = fit.summary().set_index("triangle")
    assert summary.status.tolist() == ["ok", "unsupported", "ok", "unsupported", "unsupported"]
    assert "log density of 'paid' is not finite" in summary.note["b"]
    assert "returned a future cell that is not finite" in summary.note["d"]
    assert "premium" in summary.note["e"]


def test_the_log_likelihood_leaves_out_dormant_origins_and_failed_triangles(fit):
    pointwise, scale = fit._forecast.log_likelihood, 100 / fit.posterior["future"].sel(triangle="c").values
    np.testing.assert_allclose(pointwise[2, ..., 0], stats.expon.logpdf(20, scale=scale), rtol=1e-5)
    assert np.isfinite(pointwise).all(axis=(1, 2)).sum(axis=1).tolist() == [10, 0, 9, 0, 0]


def test_increments_that_look_like_cumulatives_or_loss_ratios_get_a_warning():
    triangles = slr.datasets.naic("ppauto", [1767, 2003, 7080])
    outcomes = np.nan_to_num(triangles.incremental) + np.nan_to_num(triangles.outcomes)

    def notes(squares):
        return scale_remarks(squares[:, None, None, *future_cells(triangles)], triangles, "The function f")

    assert notes(outcomes) == notes(3 * outcomes) == [()] * 3
    with pytest.warns(UserWarning, match="f seems to return cumulatives: in 3 of 3"):
        assert all(notes(outcomes.cumsum(axis=2)))
    assert notes(outcomes / 10) == [()] * 3
    with pytest.warns(UserWarning, match="f seems to return loss ratios: in 3 of 3"):
        assert all(notes(outcomes / triangles.premium[:, :, None]))


def normal(observed, noisy=True):
    def function(incremental, known):
        cells = dist.Normal(numpyro.sample("level", dist.Normal(10, 5)), jnp.ones(incremental.shape))
        numpyro.sample("paid", observed(cells, known), obs=incremental)
        return cells.sample(numpyro.prng_key()) if noisy else cells.mean

    return slr.NumPyroModel(function)


def test_a_forgotten_mask_and_a_forecast_without_noise_need_attention():
    with pytest.warns(UserWarning, match="observes every cell at 'paid'"):
        fit = slr.fit(squares((10,)), normal(lambda cells, known: cells, noisy=False), draws=10, warmup=20)
    assert "unknown cells too" in fit.summary().attention[0]
    assert "only its parameters' uncertainty" in fit.summary().attention[0]


@pytest.mark.parametrize(
    "observed",
    [
        lambda cells, known: cells.mask(known),
        lambda cells, known: cells.mask(np.tri(4, dtype=bool)[::-1]).to_event(),
        lambda cells, known: dist.Normal(jnp.where(known, cells.mean, 0)),
    ],
)
def test_any_way_of_masking_is_taken(observed):
    assert structure_remarks(normal(observed)._inspected(squares())[1], squares()) == ()


@pytest.mark.validate
def test_a_fit_warns_of_cumulatives():
    def summed(incremental, known, premium):
        return exponential(incremental, known, premium).cumsum(axis=1)

    with pytest.warns(UserWarning, match="summed seems to return cumulatives"):
        fit = slr.fit(squares(), slr.NumPyroModel(summed))
    assert "returns increments" in fit.summary().attention[0]


@pytest.mark.validate
@pytest.mark.sampler
def test_nuts_gives_the_conjugate_posterior():
    draws = slr.fit(squares((10,)), slr.NumPyroModel(exponential, sampler="nuts"), draws=4000).posterior["future"]
    assert stats.kstest(draws.values.ravel(), stats.gamma(13, scale=1 / 2).cdf).statistic < 0.03


def test_a_gradient_that_is_not_finite_is_named():
    def rooted(incremental, known):
        scale = numpyro.sample("scale", dist.Normal())
        numpyro.factor("paid", -jnp.where(known, jnp.sqrt(scale**2 * incremental), 0).sum())
        return incremental

    summary = slr.fit(squares((10,)), slr.NumPyroModel(rooted)).summary()
    assert summary.status[0] == "unsupported"
    assert "gradient of the log density is not finite" in summary.note[0]


def test_the_density_is_numpyros_own(x64):
    def constrained(incremental):
        pattern = numpyro.sample("pattern", dist.Dirichlet(jnp.ones(4)))
        with numpyro.plate("origin", 4):
            size = numpyro.sample("size", dist.Uniform(0, 50 * pattern[0]))
        with numpyro.plate("development", 3):
            numpyro.sample("step", dist.Normal())
        with numpyro.handlers.scale(scale=0.5):
            numpyro.sample("paid", dist.Normal(size[:, None] * pattern), obs=incremental)
        return incremental

    arrays, position = {"incremental": np.ones((4, 4))}, np.linspace(-1, 1, 10)
    found = layout(Function(constrained, ("incremental",)), arrays, {"origin": 4, "development": 4})
    assert found.dimensions == {"pattern": ["pattern_axis_0"], "size": ["origin"], "step": ["step_axis_0"]}
    target = NumPyroTarget(found.function, tuple((name, own.free_shape) for name, own in found.parameters.items()))
    ours = jax.jit(target.density)(Flat(position, np.zeros(0), {}), arrays)
    free = dict(zip(("pattern", "size", "step"), np.split(position, [3, 7]), strict=True))
    assert ours == pytest.approx(-jax.jit(lambda free: potential_energy(constrained, (), arrays, free))(free))


def test_a_changed_outside_value_is_not_served_by_the_old_program(x64):
    prior = {"mean": 0.0, "sd": np.ones(2)}

    def function():
        numpyro.sample("level", dist.Normal(prior["mean"], prior["sd"]))
        return dist.Poisson(jnp.ones((1, 1))).sample(numpyro.prng_key())

    def target(**changes):
        prior.update(changes)
        found = layout(Function(function, ()), {}, {})
        return NumPyroTarget(found.function, (("level", (2,)),)).fingerprinted(Flat(np.zeros(2), np.zeros(0), {}), {})

    assert target() == target()
    assert len({target(), target(mean=1e-9), target(sd=np.array([1.0, 2.0]))}) == 3


def observing(ending):
    def function(incremental, known):
        numpyro.sample("paid", dist.Normal(numpyro.sample("level", dist.Normal())).mask(known), obs=incremental)
        return ending(incremental)

    return function


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (observing(lambda cells: cells.sum(axis=1)), r"returned shape \(4,\), but .* shape \(4, 4\)"),
        (observing(lambda cells: None), "returned nothing"),
        (observing(dist.Normal), "returned a Normal"),
        (observing(lambda cells: cells[cells > 0]), "jnp.where"),
        (observing(np.log), "jax.numpy"),
        (observing(lambda cells: cells + cells[:3]), "joins arrays whose shapes do not fit"),
        (observing(lambda cells: cells * numpyro.param("weight", 1.0)), "'weight' with `numpyro.param`"),
        (lambda incremental: incremental, "no parameter"),
        (lambda incremental: incremental * numpyro.sample("level", dist.Normal()), "observes nothing"),
        (lambda paid: paid, "takes 'paid', but its arguments must be among incremental"),
        (lambda reported: reported, "Add a reported column"),
        (lambda premium: premium, "Add a premium column"),
        ("mack", "callable"),
    ],
)
def test_a_function_that_cannot_be_sampled_is_explained(function, message):
    triangles = replace(squares(), premium=np.full((3, 4), np.nan))
    with pytest.raises(slr.InputError, match=message):
        slr.fit(triangles, slr.NumPyroModel(function))


@pytest.mark.parametrize("every", [103, pytest.param(1, marks=pytest.mark.validate)])
def test_the_example_in_the_docs_runs(monkeypatch, every):
    panel, names = slr.datasets.naic("panel"), {}
    monkeypatch.setattr(slr.datasets, "naic", lambda _: panel.select(panel.labels[::every]))
    exec(examples("docs/own-model.md")[0], names)
    table = names["result"].summary().set_index("model")
    assert table.triangles.tolist() == [len(panel) // every] * 2
    assert table.not_converged["numpyro"] <= 0.05 * table.triangles["numpyro"]
    assert table.crps["numpyro"] < 0.06


@pytest.mark.validate
def test_the_other_examples_in_the_docs_run_and_converge():
    names = {"jnp": jnp, "numpyro": numpyro, "dist": dist, "slr": slr}
    for example in examples("docs/own-model.md")[1:]:
        exec(example, names)
        status = names["fit"].status
        assert status.count("not_converged") <= 0.03 * len(status) < status.count("ok")


def test_an_integer_whose_prior_cannot_be_drawn_from_is_named(x64):
    def improper(incremental, known):
        count = numpyro.sample("count", dist.ImproperUniform(dist.constraints.nonnegative_integer, (), ()))
        cells = dist.Normal(count * jnp.ones(incremental.shape), 1.0)
        numpyro.sample("paid", cells.mask(known), obs=incremental)
        return cells.sample(numpyro.prng_key())

    model = slr.NumPyroModel(improper, gibbs={"count": lambda gibbs_sites: gibbs_sites["count"]})
    for use in (slr.fit, slr.target):
        with pytest.raises(slr.InputError, match="gives 'count' a prior that cannot be drawn from"):
            use(squares((10,)), model)
