"""Every model's programs lower for CUDA and never call back to the host. Nothing here is compiled or run."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.engine import programs
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.models.registry import build_model, model_names
from slr_kernels.backend.platform import tracing_for

# Factorisations by cuSOLVER, cuBLAS and JAX's own CUDA kernels, and hints to the compiler.
ON_DEVICE = re.compile(r"cusolver_\w+|cublas_\w+|cu_\w+|Sharding|mhlo\.\w+")
HOST_TRANSFER = re.compile(r"stablehlo\.(?:infeed|outfeed|send|recv)\b")
SAMPLED = {"auto", "csr", "dependent-gamma", "dirichlet", "lognormal", "paid-reported", "tweedie"}


def host_calls(text):
    targets = re.findall(r"stablehlo\.custom_call @([\w.]+)", text)
    return [target for target in targets if not ON_DEVICE.fullmatch(target)] + HOST_TRANSFER.findall(text)


@pytest.fixture
def lowered(monkeypatch):
    """The name and CUDA text of each program that the engine is given. Its results are ones, so the fit goes on."""
    texts = []

    def build(program, *arguments):
        with programs._tracing:
            if (program, jnp.result_type(float)) not in builds:
                exported = jax.export.export(program.jitted, platforms=["cuda"])(*arguments)
                texts.append((program.jitted.__name__, exported.mlir_module()))
                builds.add((program, jnp.result_type(float)))
            return programs.Build(programs.Source(program.shapes(*arguments), "", False), None, 0)

    def call(program, *arguments):
        return jax.tree.map(
            lambda result: np.ones(result.shape, result.dtype), build(program, *arguments).source.shapes
        )

    builds = set()
    monkeypatch.setattr(programs.Program, "build", build)
    monkeypatch.setattr(programs.Program, "__call__", call)
    monkeypatch.setattr(programs.Program, "enqueue", call)
    return texts


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", model_names())
def test_a_model_lowers_for_cuda_with_no_host_callback(lowered, name):
    slr.fit(slr.datasets.naic("ppauto", [1767]), build_model(name), draws=8, warmup=0)
    assert lowered
    assert name not in SAMPLED or "advance" in dict(lowered)
    assert [call for _, text in lowered for call in host_calls(text)] == []


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.filterwarnings("error:Explicitly requested dtype")
@pytest.mark.parametrize("name", sorted(SAMPLED))
@pytest.mark.parametrize(("platform", "sweeping"), [("cpu", "advance"), ("gpu", "tune")])
def test_a_float32_program_holds_no_float64(lowered, name, platform, sweeping):
    """Even after a float64 one. JAX 0.10 remembers the precision in which it first met a NumPy constant."""
    for precision in ("float64", "float32"):
        lowered.clear()
        with tracing_for(platform):
            slr.fit(slr.datasets.naic("ppauto", [1767, 2003]), name, draws=8, warmup=1, precision=precision)
    assert sweeping in dict(lowered)
    # The Dirichlet sums up its data once, in float64, before it samples.
    sampling = [text for own, text in lowered if (name, own) != ("dirichlet", "simulate")]
    assert not [text for text in sampling if re.search(r"[<x]f64>", text) or host_calls(text)]


def calls_back(key, data):
    return jax.pure_callback(np.sin, data, data, vmap_method="sequential")


def test_a_planted_callback_is_caught(lowered):
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform cuda"):
        each(calls_back, np.ones(1), ["a"], Run())
    assert host_calls(jax.jit(calls_back).lower(0, 1.0).as_text())
    assert host_calls(jax.jit(jnp.linalg.cholesky).lower(np.eye(2)).as_text())
