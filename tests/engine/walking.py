"""A sampler and a model that cost almost nothing, and an `slr` command that knows them."""

import hashlib
import itertools
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slr_jax.engine import stages
from slr_jax.engine.advancing import programs
from slr_jax.engine.batching import each
from slr_jax.engine.convergence import Plan
from slr_jax.engine.programs import Program
from slr_jax.engine.sampling import sample
from slr_jax.models.base import Model
from slr_jax.results.forecast import Forecast
from slr_kernels.backend.variates import uniform
from slr_kernels.mcmc.blocks import LocalBlock
from slr_kernels.mcmc.sweep import ChainSampler

ROOT = Path(__file__).parents[2]
PLAN = Plan(warmup=100, width=4, rhat=1.05, ess=150, longest_thin=8)
QUICK, SLOW, STUCK = 0.0, 0.8, 1.0
PATIENCE = 900
"""Seconds after which a test is taken to hang. No test that passes waits for it, however busy the machine."""


class Step(LocalBlock):
    """The clock counts sweeps, those of the warm-up, and retunings. The last are kept in the block's tuning."""

    sites = ("position", "clock")

    def start(self, key, values, data):
        return jnp.zeros(())

    def update(self, key, values, data, retunings, adapting):
        position = data * values["position"] + (1 - data) * uniform(key, (3,))
        clock = jnp.stack([values["clock"][0] + 1, values["clock"][1] + adapting, retunings])
        return {"position": position, "clock": clock}, retunings

    def retune(self, values, data, retunings):
        return retunings + 1


@dataclass(frozen=True)
class Walk(ChainSampler):
    """Three triangles, each an autoregression whose coefficient is its data."""

    @property
    def blocks(self):
        return [Step()]

    def initial(self, key, data):
        return {"position": uniform(key, (3,)), "clock": jnp.zeros(3)}

    def draw(self, key, values, data):
        return {"future": values["position"][:, None], "clock": values["clock"]}


def walk(coefficients, run, labels=None, plan=PLAN, present=None):
    data = np.array([np.broadcast_to(own, 3) for own in coefficients], float)
    return sample(Walk(), data, labels or [str(unit) for unit in range(len(data))], run, plan, present)


def shifted(key, data):
    return {"drawn": data + uniform(key), "positive": data > 0}


class Walking(Model):
    """For 3 × 3 triangles. Every second one needs a longer run, so that a fit has every kind of stage."""

    name: ClassVar[str] = "walking"
    level: float = 1.0

    def forecast(self, triangles, run):
        size = each(shifted, self.level * triangles.latest.sum(axis=1), triangles.labels, run, width=2)["drawn"]
        draws, convergence = walk(np.resize([QUICK, SLOW], len(triangles)), run, triangles.labels)
        future = draws["future"][..., 0] * size[:, None, None, None]
        print("draws", hashlib.sha256(future.tobytes()).hexdigest(), file=sys.stderr)
        return Forecast(future, convergence=convergence.at((slice(None), 0)))


def write_book(path, count=5, first=100):
    cells = [(origin, development) for origin in range(3) for development in range(3 - origin)]
    rows = [f"t{unit},{2001 + i},{j + 1},{first + unit + 10 * j}" for unit in range(count) for i, j in cells]
    path.write_text("\n".join(["triangle,origin,development,paid", *rows]))
    return path


@contextmanager
def watching(before):
    """Call `before(number)` ahead of each call that advances the chains, and yield the devices that they ran on."""
    original, numbers, devices = Program.__call__, itertools.count(1), []

    def call(program, *arguments):
        if program not in [programs(Walk(), False, low_optimisation).advance for low_optimisation in (False, True)]:
            return original(program, *arguments)
        before(next(numbers))
        result = original(program, *arguments)
        devices.append(jax.tree.leaves(result)[0].device.id)
        return result

    Program.__call__ = call
    try:
        yield devices
    finally:
        Program.__call__ = original


def start(book, *flags, **environment):
    """`slr fit` of the walking model, in a process of its own."""
    form = ["--cumulative"] if isinstance(book, Path) else []
    command = [sys.executable, "-m", "tests.engine.walking", "fit", book, *form, "--format", "csv", *flags]
    inherited = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    variables = inherited | {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(list(map(str, command)), cwd=ROOT, env=variables, text=True, **pipes)


def flags(address, process):
    return ["--coordinator", address, "--processes", "2", "--process-id", str(process)]


def ended(*processes):
    """The output, messages and exit code of each. One that hangs fails the test, and none is left running."""
    try:
        return [(*process.communicate(timeout=PATIENCE), process.returncode) for process in processes]
    finally:
        for process in processes:
            process.kill()


def reported(messages, name):
    return next(line.split()[1:] for line in messages.splitlines() if line.startswith(f"{name} "))


def _main():
    from slr_jax.cli import cluster
    from slr_jax.cli.main import main
    from slr_jax.models import registry

    started, all_started = set(), threading.Event()

    def as_told(number):
        if "WAIT_FOR_DEVICES" in os.environ:
            # Or one thread could finish every chunk before another is scheduled.
            started.add(jax.config.jax_default_device)
            if len(started) == jax.local_device_count():
                all_started.set()
            all_started.wait()
        if number == int(os.environ.get("DIE_AT_CALL", 0)):
            os.kill(os.getpid(), signal.SIGKILL)

    registry.model_class = lambda name: Walking
    stages.SECONDS_BETWEEN_SAVES = stages.WORK_PER_SAVE = 0
    # A busy machine can hold up a heartbeat, so only a test of dying listens for one.
    cluster.SILENCE_SECONDS = 10 if "DIE_AT_CALL" in os.environ else PATIENCE
    with watching(as_told) as devices:
        code = main(sys.argv[1:])
    print("devices", *devices, file=sys.stderr)
    return code


if __name__ == "__main__":
    sys.exit(_main())
