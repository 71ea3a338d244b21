from typing import ClassVar

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.data.triangles.arrays import take
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.registry import build_model, model_names
from slr_kernels.backend.variates import normal
from tests.engine.walking import Walking

LEVELS, BATCHES = (0.05, 0.5, 0.95), 40
SAME_IN_FLOAT32 = ("auto", "csr", "dependent-gamma", "dirichlet", "lognormal", "paid-reported", "tweedie")
UNTESTED = "no test shows that it gives the same posterior"


def normals(key, data):
    return data + normal(key, (100_000,))


def test_float32_reaches_the_kernel():
    [drawn] = each(normals, np.ones(1), ["a"], Run(precision="float32"))
    assert drawn.dtype == np.float32
    assert np.mean(drawn > 3) == pytest.approx(0.02275, rel=0.08)
    assert abs(drawn.mean() - 1) + abs(drawn.std() - 1) < 0.015


@pytest.mark.parametrize("name", sorted(set(model_names()) - set(SAME_IN_FLOAT32)))
def test_the_other_models_refuse_float32_with_a_reason(alone, capsys, name):
    assert main(["fit", str(alone.book), "--cumulative", "--model", name, "--precision", "float32"]) == 2
    assert f"{name} cannot run in float32: {build_model(name).needs_float64}" in capsys.readouterr().err


def test_an_unknown_model_or_precision_is_refused(alone):
    with pytest.raises(InputError, match=UNTESTED):
        slr.compare(alone.fit.triangles, [Walking(), "csr"], precision="float32")
    with pytest.raises(InputError, match="'float64' or 'float32'"):
        slr.fit(alone.fit.triangles, Walking(), precision="float16")


@pytest.mark.parametrize("model", [slr.Dirichlet(method="mle"), slr.Tweedie(power=1.02), slr.Tweedie(power=8)], ids=str)
def test_options_that_need_float64_take_it_and_refuse_float32(model):
    triangles = slr.datasets.naic("ppauto", [1767])
    assert model.default_precision(triangles) == "float64"
    with pytest.raises(InputError, match="cannot run in float32"):
        slr.fit(triangles, model, precision="float32")


def noisy(noise, size=10):
    """A triangle whose increments are a product of origin and development, to within this share."""
    rng, pattern = np.random.default_rng(0), np.exp(-3 * np.arange(size) / size)
    increments = 1e4 * rng.uniform(1, 2, (size, 1)) * pattern * rng.lognormal(0, noise, (1, size, size))
    periods = Periods(tuple(12 * (1980 + origin) for origin in range(size)), size, 12, 12, 12)
    known = {"valuation": periods.origin_starts[-1] + 12, "premium": np.full((1, size), 1e4 * size)}
    return from_cells(["a"], periods, increments, cumulative=False, **known)


@pytest.mark.parametrize("name", ["auto", "dependent-gamma", "dirichlet", "tweedie"])
def test_float32_is_the_default_except_for_long_or_nearly_exact_triangles(name):
    batches = slr.datasets.naic("all"), noisy(0.05), noisy(0.001), noisy(0), noisy(0.05, size=40)
    assert list(map(build_model(name).default_precision, batches)) == 2 * ["float32"] + 3 * ["float64"]


def test_float32_that_is_asked_for_on_such_triangles_gets_a_warning(caplog):
    class Tested(Walking):
        needs_float64: ClassVar[str] = ""

        def screen(self, triangles):
            return ["it is not needed"]

    for noise in (0.05, 0):
        slr.fit(noisy(noise), Tested(), precision="float32")
        assert ("Float32 may be too coarse" in caplog.text) == (noise == 0)


def discrepancies(first, second):
    """In standard errors, how the shares of two sets of (chain, draw, ...) draws below their joint quantiles differ."""
    first, second = (np.reshape(draws, (BATCHES, -1, np.prod(draws.shape[2:]))) for draws in (first, second))
    cuts = np.quantile(np.concatenate([first, second]), LEVELS, axis=(0, 1))[:, None, None]
    first, second = ((draws < cuts).mean(axis=2) for draws in (first, second))
    error = np.sqrt((first.var(axis=1, ddof=1) + second.var(axis=1, ddof=1)) / BATCHES)
    return (first - second).mean(axis=1)[error > 0] / error[error > 0]


def agree(errors):
    return np.abs(errors).max() < 5 and np.sqrt(np.mean(errors**2)) < 1.5


def of_every_size():
    """The largest insurers, whose noise is least, and small ones with zeros and negative increments."""
    line = slr.datasets.naic("ppauto")
    return take(line, np.sort(np.argsort(-line.latest.sum(axis=1))[[0, 1, 10, 30, 60, 90, 110, 120]]))


def sparse_pool():
    """Triangles of which only a fifth to a third of the increments are positive."""
    line = slr.datasets.naic("othliab")
    paying = (line.incremental > 0).sum(axis=(1, 2))
    return take(line, np.flatnonzero((paying >= 11) & (paying <= 18) & (line.premium > 0).all(axis=1))[:8])


@pytest.mark.validate
@pytest.mark.parametrize(
    ("name", "batch"),
    [
        pytest.param(name, batch, marks=[pytest.mark.essential] * ((name, batch) == ("auto", sparse_pool)))
        for name in SAME_IN_FLOAT32
        for batch in (of_every_size, sparse_pool)
    ],
)
def test_float32_gives_the_same_posterior(name, batch):
    triangles = batch()
    single, double = (slr.fit(triangles, name, draws=2000, precision=own) for own in ("float32", "float64"))
    assert single.settings["precision"] == "float32"
    fitted = np.array(double.status) != "unsupported"
    assert (fitted == (np.array(single.status) != "unsupported")).all()
    assert fitted.sum() >= len(triangles) / 2 >= 3
    assert single.summary().ess.median() > 0.7 * double.summary().ess.median()
    pairs = {own: (single.posterior[own], double.posterior[own]) for own in double.posterior}
    pairs |= {"by origin": (single.reserve, double.reserve)}
    pairs |= {"reserve": (single.reserve.sum("origin"), double.reserve.sum("origin"))}
    labels = np.array(triangles.labels)[fitted]
    pairs = {
        own: [(draws.sel(triangle=labels) if "triangle" in draws.dims else draws).values for draws in pair]
        for own, pair in pairs.items()
    }
    for quantity, pair in pairs.items():
        assert np.array_equal(*pair, equal_nan=True) or agree(discrepancies(*pair)), quantity
    ours, theirs = pairs["reserve"]
    middle = np.median(ours, axis=(0, 1))
    assert not agree(discrepancies(middle + 1.1 * (ours - middle), theirs))
