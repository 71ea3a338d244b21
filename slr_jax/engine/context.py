"""Where a fit's finished work goes besides memory: to a checkpoint, and to the other processes of a cluster."""

import hashlib
import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path

import numpy as np

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.checkpoints import Checkpoint
from slr_jax.engine.cluster import Cluster, joined_cluster
from slr_jax.engine.interrupts import interruptible
from slr_jax.errors import InputError


@dataclass(frozen=True)
class RunContext:
    checkpoint: Checkpoint | None = None
    cluster: Cluster | None = None
    _stages: Iterator[int] = field(default_factory=itertools.count)

    def next_stage(self) -> str:
        """A fit goes through the same stages whenever and wherever it runs, so their order can name them."""
        return str(next(self._stages))


@contextmanager
def opened(triangles: Triangles, settings: Mapping[str, object], folder: str | Path | None) -> Iterator[RunContext]:
    """The ledger of a fit, which Ctrl-C closes. A checkpoint or a process that belongs to any other fit is refused."""
    if not isinstance(folder, str | PathLike | None) or folder == "":
        raise InputError(f"checkpoint must be the path of a folder, not {folder!r}.")
    cluster = joined_cluster()
    if cluster is None and folder is None:
        with interruptible():
            yield RunContext()
        return
    fit = {"data": _digest(triangles), **settings}
    with nullcontext() if cluster is None else cluster.telling_failure(), interruptible():
        if cluster is not None:
            cluster.agree(fit)
        yield RunContext(None if folder is None else Checkpoint(folder, fit), cluster)


def _digest(triangles: Triangles) -> str:
    digest = hashlib.sha256()
    for name in sorted({column.name for column in fields(triangles)} - {"names", "notes", "inferences", "sources"}):
        values = getattr(triangles, name)
        if isinstance(values, np.ndarray):
            # The sign of a NaN depends on the processor that made it.
            digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
        else:
            digest.update(repr(values).encode())
    return digest.hexdigest()
