"""The SOURCE argument and the reading options of every command that takes triangles."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

import slr_jax as slr


def reads_triangles(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command SOURCE... and the reading options, and call it with `triangles` in their place."""

    @click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
    @click.option("--cumulative/--incremental", default=None, help="What the files hold.")
    @wraps(command)
    def with_triangles(sources: tuple[str, ...], cumulative: bool | None, **options: Any) -> int:
        return command(triangles=slr.read(list(sources), cumulative=cumulative), **options)

    return with_triangles
