"""Joining the other processes of a cluster, from flags or from Slurm, for the length of one command."""

import ipaddress
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import click

from slr_jax.errors import InputError

CLUSTER_FAILED = 1
JOINING_SECONDS = 300
SILENCE_SECONDS = 30
"""A process that sends no heartbeat for this long is taken for dead."""
SLURM_STEP = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")


class Place(NamedTuple):
    """A process's place in a cluster."""

    process: int
    processes: int
    coordinator: str | None
    """HOST:PORT, or None to take it from Slurm."""
    by_slurm: bool


def place_in_cluster(
    coordinator: str | None = None, processes: int | None = None, process_id: int | None = None
) -> Place | None:
    """None for a process that works alone."""
    if processes == 1 and not process_id:
        return None
    if coordinator is not None:
        host, _, port = coordinator.rpartition(":")
        if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
            raise InputError(f"Cannot read --coordinator {coordinator}. Write HOST:PORT, as in 10.0.0.1:7700.")
    if processes is None and process_id is None and all(name in os.environ for name in SLURM_STEP):
        tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS") or os.environ["SLURM_NTASKS"])
        return Place(int(os.environ["SLURM_PROCID"]), tasks, coordinator, True) if tasks > 1 else None
    if coordinator is None and processes is None and process_id is None:
        return None
    if coordinator is None or processes is None or process_id is None:
        raise InputError("A cluster needs all of --coordinator, --processes and --process-id. Give those missing.")
    if process_id >= processes:
        raise InputError(f"--process-id counts from 0, so with --processes {processes} it must be below {processes}.")
    return Place(process_id, processes, coordinator, False)


@contextmanager
def in_cluster(coordinator: str | None, processes: int | None, process_id: int | None) -> Iterator[None]:
    """Share the block's fits with the cluster, if there is one. Only process 0 goes on past the block."""
    place = place_in_cluster(coordinator, processes, process_id)
    if place is None:
        yield
        return
    import jax

    from slr_jax.engine.cluster import ClusterError, LostProcessError

    _join(place)
    _connect()
    try:
        yield
    except ClusterError as error:
        click.echo(f"Error: {error}", err=True)
        if isinstance(error, LostProcessError):
            # On a normal exit JAX would wait for the lost process, and then abort.
            os._exit(CLUSTER_FAILED)
        raise click.exceptions.Exit(CLUSTER_FAILED) from error
    jax.distributed.shutdown()
    if place.process:
        raise click.exceptions.Exit


def _join(place: Place) -> None:
    import jax

    # The preemption service would swallow SIGTERM.
    jax.config.update("jax_enable_preemption_service", False)
    click.echo(f"Process {place.process} of {place.processes}: waiting for the others.", err=True)
    jax.distributed.initialize(
        place.coordinator,
        place.processes,
        place.process,
        local_device_ids=_own_gpus() if place.by_slurm else None,
        cluster_detection_method="slurm" if place.by_slurm else "deactivate",
        initialization_timeout=JOINING_SECONDS,
        heartbeat_timeout_seconds=SILENCE_SECONDS,
        coordinator_bind_address=None if place.process else _listening_address(place.coordinator),
    )


def _connect() -> None:
    """Make the first gather while the processes are in step."""
    import numpy as np

    from slr_jax.engine.cluster import all_gather, connecting

    try:
        with connecting():
            all_gather(np.zeros(16, np.uint8))
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"The processes have joined but cannot reach each other: {error}. Each machine's host name must resolve "
            "to an address that the others can reach, on any port."
        ) from error


def _own_gpus() -> list[int] | None:
    """All that the task sees, if Slurm has bound them to it. JAX would take number SLURM_LOCALID, which it may lack."""
    visible = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]
    for_each_task = os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]
    bound = len(visible) == 1 or (visible and for_each_task == str(len(visible)))
    return list(range(len(visible))) if bound and not os.environ.get("JAX_LOCAL_DEVICE_IDS") else None


def _listening_address(coordinator: str | None) -> str | None:
    """A numeric address or localhost is listened on alone. A host's name may mean loopback only to the host itself."""
    if coordinator is None or "JAX_COORDINATOR_BIND_ADDRESS" in os.environ:
        return None
    host, _, port = coordinator.rpartition(":")
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        return None
    try:
        family = socket.AF_INET if address.version == 4 else socket.AF_INET6
        socket.create_server((str(address), int(port)), family=family).close()
    except OSError as error:
        raise InputError(
            f"Process 0 cannot listen on {coordinator}: {os.strerror(error.errno or 0)}. Give --coordinator an address "
            "of its machine and a free port."
        ) from error
    return coordinator
