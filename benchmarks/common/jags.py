"""Running JAGS through its own command line."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from benchmarks.common.measuring import Timed, timed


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
        setup.append(f"compile, nchains({chains})")
        for chain in range(1, chains + 1):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
            (folder / f"initial{chain}.R").write_text(_dump(initial or {}) + seed)
            setup.append(f'parameters in "initial{chain}.R", chain({chain})')
        setup.append("initialize")
        watch = [f"monitor {node}, thin({thin})" for node in monitors]
        compiling = timed(lambda: _run(folder, setup))
        whole = timed(lambda: _run(folder, [*setup, f"update {warmup}", *watch, f"update {iterations}", "coda *"]))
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


def _run(folder: Path, commands: Sequence[str]) -> None:
    (folder / "script.jags").write_text("\n".join([*commands, "exit\n"]))
    done = subprocess.run(["jags", "script.jags"], cwd=folder, capture_output=True, text=True)
    if done.returncode or "error" in (done.stdout + done.stderr).lower():
        raise RuntimeError(f"JAGS failed:\n{done.stdout[-1000:]}{done.stderr}")


def _read_coda(folder: Path, chains: int) -> dict[str, np.ndarray]:
    index = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", header=None)
    files = [folder / f"CODAchain{chain}.txt" for chain in range(1, chains + 1)]
    values = np.stack([pd.read_csv(file, sep=r"\s+", header=None)[1].to_numpy() for file in files])
    draws = values.reshape(chains, len(index), -1).transpose(0, 2, 1)
    nodes = index[0].str.partition("[")[0]
    return {node: draws[:, :, (nodes == node).to_numpy()] for node in nodes.unique()}
