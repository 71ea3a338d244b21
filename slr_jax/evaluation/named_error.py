"""The model error that a command line or a review file names."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

from slr_jax.errors import InputError
from slr_jax.models.model_error.sizes import NAIC, ModelError, check

BACKTEST_FILE = "backtest.nc"


class NamedError(NamedTuple):
    size: ModelError
    files: tuple[Path, ...] = ()
    """Those that were read for it."""


def named_error(given: object, folder: Path = Path()) -> NamedError:
    """A text is a number, "naic", or the path from the folder of a saved backtest or of the folder that holds one."""
    if isinstance(given, str):
        with suppress(ValueError):
            given = float(given)
    if not isinstance(given, str) or given == NAIC:
        check(given)
        return NamedError(cast(ModelError, given))
    from slr_jax.evaluation.backtesting import Backtest

    path = folder / Path(given).expanduser()
    path = path / BACKTEST_FILE if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"The model error {given!r} is not {NAIC} or a number such as 0.2, and there is no backtest at {path}."
        )
    return NamedError(Backtest.load(path), (path,))
