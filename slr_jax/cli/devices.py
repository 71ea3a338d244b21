"""`slr devices`."""

import click

from slr_jax.cli.cluster import place_in_cluster
from slr_jax.cli.output import format_option, print_table
from slr_jax.errors import InputError


@click.command()
@format_option
def devices(style: str) -> int:
    """Show the devices that a fit on this machine will use."""
    import jax
    import pandas as pd

    from slr_jax.engine import hardware
    from slr_jax.engine.devices import on_cpu, workers

    try:
        found = jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        cause = str(error) or "JAX_PLATFORMS names none that is here"
        raise InputError(f"JAX cannot start a device: {cause}. Unset JAX_PLATFORMS to let it choose.") from error
    rows = [
        (device.id, device.platform, hardware.name_of(device), hardware.memory_of(device) / 1e9) for device in found
    ]
    print_table(pd.DataFrame(rows, columns=["device", "platform", "name", "memory_gb"]).round(1), style)
    click.echo(f"JAX {jax.__version__}. Chunks run {workers()} at a time.", err=True)
    if place := place_in_cluster():
        click.echo(f"Slurm task {place.process}: a fit will be shared between {place.processes} processes.", err=True)
    if on_cpu() and (warning := hardware.why_gpu_is_unused()):
        click.echo(warning, err=True)
    return 0
