"""Writing and opening the netCDF file of a fit or a backtest.

HDF5 is never given a path. It crashes when a write to one fails, and it takes locks that some disks do not have.
"""

import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import h5netcdf
import xarray as xr
from xarray.backends import H5netcdfBackendEntrypoint, H5NetCDFStore

from slr_jax.errors import InputError
from slr_jax.files import Source, check_no_source, replacing
from slr_jax.results.checksums import append_checksum, checksum_at, is_safe_to_parse, matches, stated_checksum

FIT_FORMAT, BACKTEST_FORMAT = "slr-fit", "slr-backtest"
WITHOUT_CHECKSUM = (1, 2)
"""The versions of both formats that had none."""
UNREADABLE = (OSError, KeyError, ValueError, TypeError, RuntimeError)
RESTORE = "Restore it from a copy, or make the run again."


def write_tree(groups: Mapping[str, xr.Dataset], path: str | Path, sources: Iterable[Source]) -> None:
    # A saved run is no source, and may be too large to read in passing.
    if not checksum_at(Path(path)):
        check_no_source(Path(path), sources)
    image = io.BytesIO()
    # Not by `to_netcdf`, which in xarray 2025.1 cannot write groups to memory.
    with h5netcdf.File(image, "w") as file:
        for name, group in groups.items():
            group.dump_to_store(H5NetCDFStore(file if name == "/" else file.create_group(name), mode="w"))
    append_checksum(image, groups["/"].attrs["format"])
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


@contextmanager
def opened_tree(path: str | Path, kind: str, newest: int) -> Iterator[tuple[xr.DataTree, BinaryIO]]:
    """The tree, still unread, and its file. Whatever is wrong with either, here or in the block, is an `InputError`."""
    noun = kind.removeprefix("slr-")
    remedy = f"Give the {noun}.nc that `slr {noun} --out` wrote."
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. {remedy}")
    unreadable = InputError(f"Cannot open {path}: it is not a saved {noun}, or it is cut short or damaged. {RESTORE}")
    try:
        with Path(path).open("rb") as file:
            if (checksum := stated_checksum(file)) and not matches(file, checksum):
                raise InputError(f"{path} is damaged: it does not match the checksum that it was saved with. {RESTORE}")
            if not checksum and not is_safe_to_parse(Path(path)):
                raise unreadable
            file.seek(0)
            # `xr.open_datatree` would index every axis of every group, and only a posterior needs that.
            with H5netcdfBackendEntrypoint().open_datatree(file, decode_times=False, decode_timedelta=False) as tree:
                if (found := str(tree.attrs.get("format"))) == BACKTEST_FORMAT != kind:
                    raise InputError(
                        f"{path} is a backtest, not a fit. Open it with slr.Backtest.load or `slr report`."
                    )
                if found != kind:
                    raise InputError(f"{path} is not a {noun} saved by SLR. {remedy}")
                _check_version(int(tree.attrs["format_version"]), newest, bool(checksum), path)
                yield tree, file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Ask its owner to let you read it.") from error
    except UNREADABLE as error:
        raise unreadable from error


def storable_names(dataset: xr.Dataset) -> dict[str, str]:
    """Another name for each variable or axis that has a slash in its own, which a tree would take for a group."""
    names = list(map(str, dict.fromkeys([*dataset.variables, *dataset.dims])))
    renamed: dict[str, str] = {}
    for name in (name for name in names if "/" in name):
        free = name.replace("/", ".")
        while free in (*names, *renamed.values(), "."):
            free += "_"
        renamed[name] = free
    return renamed


def _check_version(version: int, newest: int, has_checksum: bool, path: str | Path) -> None:
    if version > newest:
        raise InputError(f"{path} has format {version}, and this SLR reads up to {newest}. Upgrade slr-jax.")
    if not has_checksum and version not in WITHOUT_CHECKSUM:
        raise InputError(
            f"{path} has lost its checksum: it is cut short or damaged, or another program has changed it. {RESTORE}"
        )
