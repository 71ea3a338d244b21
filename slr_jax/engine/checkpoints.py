"""A folder that holds each chunk's progress, so that a run which was killed can go on. It holds no code."""

import json
import logging
import threading
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from slr_jax.errors import InputError
from slr_jax.files import replacing, writable_folder

Snapshot = list[NDArray[np.generic]]
"""How far one chunk has come, as plain arrays."""

MANIFEST = "checkpoint.json"
AFRESH = "give another folder to start afresh."
# NumPy parses each array's header with `ast`, which Python 3.11 cannot safely run in two threads at once.
_reading = threading.Lock()


class Checkpoint:
    def __init__(self, folder: str | Path, fit: Mapping[str, object]) -> None:
        """Begin a checkpoint of the fit described, or take up one of that very fit."""
        self.folder = writable_folder(folder)
        manifest, described = self.folder / MANIFEST, json.dumps(fit, indent=1)
        if not manifest.exists():
            if any(self.folder.glob("chunk-*.npz")):
                raise InputError(f"The checkpoint in {folder} has lost its {MANIFEST}. Restore that, or {AFRESH}")
            with replacing(manifest) as scratch:
                scratch.write_text(described, encoding="utf-8")
        elif changed := differences(_read_manifest(manifest), json.loads(described)):
            raise InputError(
                f"The checkpoint in {folder} is of another run: it has {changed}. Repeat that run, or {AFRESH}"
            )
        else:
            logging.getLogger(__name__).warning("Resuming from the checkpoint in %s.", folder)

    def save(self, chunk: str, digest: str, snapshot: Snapshot) -> None:
        with replacing(self._path(chunk)) as scratch, scratch.open("wb") as file:
            write_snapshot(file, [np.array(digest), *snapshot])

    def load(self, chunk: str, digest: str) -> Snapshot | None:
        """What was saved of a chunk, if anything. `digest` stands for the compiled work that it must come from."""
        try:
            with self._path(chunk).open("rb") as file:
                made_by, *snapshot = read_snapshot(file)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            logging.getLogger(__name__).warning("%s is damaged, so its work is done again.", self._path(chunk))
            return None
        if str(made_by) != digest:
            raise InputError(
                f"The checkpoint in {self.folder} was made on other devices, or the model's code has changed since. "
                f"Resume it as it was made, or {AFRESH}"
            )
        return snapshot

    def _path(self, chunk: str) -> Path:
        return self.folder / f"chunk-{chunk}.npz"


def write_snapshot(file: IO[bytes], snapshot: Snapshot) -> None:
    np.savez(file, *snapshot)


def read_snapshot(file: IO[bytes]) -> Snapshot:
    with _reading, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        return [arrays[f"arr_{number}"] for number in range(len(arrays))]


def differences(theirs: dict[str, object], ours: dict[str, object]) -> str:
    """How another fit's description differs from ours, as in "seed=1, not 0", or "" if it does not."""
    found = []
    for name in ours | theirs:
        their, our = theirs.get(name), ours.get(name)
        if their == our:
            continue
        if isinstance(their, dict) and isinstance(our, dict):
            found.append(differences(their, our) if theirs.get("model") == ours.get("model") else "")
        else:
            found.append("other data" if name == "data" else f"{name}={their}, not {our}")
    return "; ".join(filter(None, found))


def _read_manifest(path: Path) -> dict[str, object]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path}: it is damaged, or is not SLR's. Restore it, or {AFRESH}") from error
