import numpy as np
import pytest
from slr_jax.modelling.precision import REASONS, SAME_IN_FLOAT32, UNTESTED

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.modelling.registry import model_names
from slr_jax.triangles.container import take
from slr_kernels.numerics.variates import normal
from tests.engine.walking import Walking

LEVELS, BATCHES = (0.05, 0.5, 0.95), 40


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
    assert f"{name} cannot run in float32: {REASONS.get(name, UNTESTED)}" in capsys.readouterr().err


def test_an_unknown_model_or_precision_is_refused(alone):
    with pytest.raises(InputError, match=UNTESTED):
        slr.compare(alone.fit.triangles, [Walking(), "csr"], precision="float32")
    with pytest.raises(InputError, match="'float64' or 'float32'"):
        slr.fit(alone.fit.triangles, Walking(), precision="float16")


def discrepancies(first, second):
    """In standard errors, how the shares of two sets of (chain, draw, ...) draws below their joint quantiles differ."""
    first, second = (np.reshape(draws, (BATCHES, -1, np.prod(draws.shape[2:]))) for draws in (first, second))
    cuts = np.quantile(np.concatenate([first, second]), LEVELS, axis=(0, 1))[:, None, None]
    first, second = ((draws < cuts).mean(axis=2) for draws in (first, second))
    error = np.sqrt((first.var(axis=1, ddof=1) + second.var(axis=1, ddof=1)) / BATCHES)
    return (first - second).mean(axis=1)[error > 0] / error[error > 0]


def agree(errors):
    return np.abs(errors).max() < 5 and np.sqrt(np.mean(errors**2)) < 1.5


@pytest.mark.validate
@pytest.mark.parametrize("name", SAME_IN_FLOAT32)
def test_float32_gives_the_same_posterior(name):
    """The largest insurers, whose noise is least, and small ones with zeros and negative increments."""
    line = slr.datasets.naic("ppauto")
    by_size = np.argsort(-line.latest.sum(axis=1))
    triangles = take(line, np.sort(by_size[[0, 1, 10, 30, 60, 90, 110, 120]]))
    single, double = (slr.fit(triangles, name, draws=2000, precision=own) for own in ("float32", "float64"))
    assert single.settings["precision"] == "float32"
    fitted = np.array(double.status) != "unsupported"
    assert (fitted == (np.array(single.status) != "unsupported")).all()
    assert fitted.sum() >= 7
    assert single.summary().ess.median() > 0.7 * double.summary().ess.median()
    pairs = {own: (single.posterior[own], double.posterior[own]) for own in double.posterior}
    pairs |= {"by origin": (single.reserve, double.reserve)}
    pairs |= {"reserve": (single.reserve.sum("origin"), double.reserve.sum("origin"))}
    labels = np.array(triangles.labels)[fitted]
    pairs = {own: [draws.sel(triangle=labels).values for draws in pair] for own, pair in pairs.items()}
    for quantity, pair in pairs.items():
        assert agree(discrepancies(*pair)), quantity
    ours, theirs = pairs["reserve"]
    middle = np.median(ours, axis=(0, 1))
    assert not agree(discrepancies(middle + 1.1 * (ours - middle), theirs))
