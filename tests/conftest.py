import math
import os

import jax
import pytest

# Neither the tests nor the processes that they start may use the user's cache of programs.
os.environ["SLR_CACHE_DIR"] = ""


@pytest.fixture
def x64():
    """Kernels expect float64, which the engine gives them in its own threads."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def low_optimisation(request):
    """Compile in half the time and run several times slower, for quick tests that hardly run what they compile."""
    jax.config.update("jax_disable_most_optimizations", request.node.get_closest_marker("validate") is None)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def programs_kept(monkeypatch):
    """For counting compilations. Whether the engine drops its programs depends on what the process ran before."""
    monkeypatch.setattr("slr_jax.engine.programs.CROWDED", math.inf)


@pytest.fixture
def without_sense(monkeypatch):
    """For tests of other remarks, whose made-up draws and identical triangles would fail the check of sense."""
    monkeypatch.setattr("slr_jax.results.commentary.sense_remarks", lambda _, __, fitted: [()] * len(fitted))
    monkeypatch.setattr("slr_jax.results.total.total_sense", lambda *_: ())
