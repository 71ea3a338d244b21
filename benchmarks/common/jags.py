"""Running JAGS through its own command line."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from benchmarks.common.measuring import Timed, timed
from slr_jax.engine.hardware import cores


def run_jags(
    model: str,
    data: Mapping[str, ArrayLike],
    monitors: Sequence[str],
    *,
    warmup: int,
    iterations: int,
    thin: int = 1,
    chains: int = 4,
    initial: Mapping[str, ArrayLike] | None = None,
    modules: Sequence[str] = (),
) -> Timed[dict[str, np.ndarray]]:
    """Draws of each monitored node as (chain, draw, element), with elements in column-major order. NaN data is NA."""
    if shutil.which("jags") is None:
        raise SystemExit("This benchmark needs JAGS: apt-get install jags")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(model)
        (folder / "data.R").write_text(_dump(data))
        setup = [*(f"load {module}" for module in modules), 'model in "model.bug"', 'data in "data.R"']
        setup += ["compile, nchains(1)", 'parameters in "initial{chain}.R"', "initialize"]
        for chain in range(1, chains + 1):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
            (folder / f"initial{chain}.R").write_text(_dump(initial or {}) + seed)
        watch = [f"monitor {node}, thin({thin})" for node in monitors]
        sampling = [f"update {warmup}", *watch, f"update {iterations}", "coda *, stem(run{chain})"]
        compiling = timed(lambda: _run_chains(folder, setup, chains))
        whole = timed(lambda: _run_chains(folder, setup + sampling, chains))
        cpu, wall = whole.cpu - compiling.cpu, whole.wall - compiling.wall
        return Timed(_read_coda(folder, chains), cpu, wall, compiling.cpu, cpu * warmup / (warmup + iterations))


def _dump(values: Mapping[str, ArrayLike]) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        text = f"c({', '.join('NA' if np.isnan(x) else repr(x) for x in array.ravel(order='F').tolist())})"
        if array.ndim > 1:
            text = f"structure({text}, .Dim=c({', '.join(map(str, array.shape))}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def _run_chains(folder: Path, commands: Sequence[str], chains: int) -> None:
    """Each in a process of its own, so that JAGS has all the cores, as SLR has."""
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(partial(_run, folder, commands), range(1, chains + 1)))


def _run(folder: Path, commands: Sequence[str], chain: int) -> None:
    (folder / f"script{chain}.jags").write_text("\n".join([*commands, "exit\n"]).format(chain=chain))
    done = subprocess.run(["jags", f"script{chain}.jags"], cwd=folder, capture_output=True, text=True)
    if done.returncode or "error" in (done.stdout + done.stderr).lower():
        raise RuntimeError(f"JAGS failed:\n{done.stdout[-1000:]}{done.stderr}")


def _read_coda(folder: Path, chains: int) -> dict[str, np.ndarray]:
    index = pd.read_csv(folder / "run1index.txt", sep=r"\s+", header=None)
    files = [folder / f"run{chain}chain1.txt" for chain in range(1, chains + 1)]
    values = np.stack([pd.read_csv(file, sep=r"\s+", header=None)[1].to_numpy() for file in files])
    draws = values.reshape(chains, len(index), -1).transpose(0, 2, 1)
    nodes = index[0].str.partition("[")[0]
    return {node: draws[:, :, (nodes == node).to_numpy()] for node in nodes.unique()}
