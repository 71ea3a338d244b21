import jax
import pytest


@pytest.fixture
def x64():
    """Kernels expect float64, which the engine gives them in its own threads."""
    with jax.enable_x64(True):
        yield
