"""The options and set-up that every command which fits a model shares."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

set_option = click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="Set an option of the model; see `slr models NAME`."
)


def run_options(command: Command) -> Command:
    """Add --seed, --chains, --draws and --warmup, named as the arguments of `slr.fit`."""
    options = [
        click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same draws."),
        click.option("--chains", type=int, default=4, show_default=True, help="Chains for each triangle."),
        click.option("--draws", type=int, help="Draws a chain. By default 1,000, thinned from a run that converges."),
        click.option("--warmup", type=int, help="Sweeps of tuning. By default the model chooses."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def keep_compiled_programs() -> None:
    """Cache compiled programs in the user's cache folder, unless JAX is already loaded or told otherwise."""
    if "jax" not in sys.modules:
        from platformdirs import user_cache_dir

        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", user_cache_dir("slr"))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
