"""A file, frame or array whose tables are read together with those of the others."""

from dataclasses import dataclass

from slr_jax.data.reading.formats.cells import Sheet
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks


@dataclass(frozen=True, eq=False)
class Source:
    sheets: list[Sheet]
    place: str
    path: tuple[str, ...]
    """Its folders and its stem."""
    options: Options
    remarks: Remarks
    file: str = ""
    """Its line in `Triangles.sources`. A frame has none."""
    stem: str = ""
    """Its file's name, if there are other sources to tell it from."""
    folder: str = ""
    """The name of its folder, if other files lie elsewhere."""

    @property
    def label(self) -> str:
        return self.path[-1]

    @property
    def names(self) -> list[str]:
        """What the user may call it."""
        folders = self.place.replace("\\", "/").split("/")
        return [self.label, "/".join(self.path[-2:]), *("/".join(folders[at:]) for at in range(len(folders)))]
