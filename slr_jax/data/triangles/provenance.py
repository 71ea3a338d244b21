"""The files that triangles were read from, as `Triangles.sources` lists them."""

import hashlib
import re
from collections.abc import Iterable

from slr_jax.data.triangles.arrays import TriangleArrays

_LINE = re.compile(r"(?:([0-9a-f]{64})  )?(.+)")


def source_line(name: str, content: bytes) -> str:
    """As `sha256sum` prints it, so that the file can be checked without SLR."""
    printable = " ".join(name.encode(errors="replace").decode().splitlines())
    return f"{hashlib.sha256(content).hexdigest()}  {printable}"


def merged_sources(texts: Iterable[str]) -> str:
    """The sources of a triangle that is made from those of several."""
    return "\n".join(dict.fromkeys(line for text in dict.fromkeys(texts) for line in text.splitlines()))


def source_names(text: str) -> str:
    """One triangle's sources, as a remark names them."""
    names = [found[2] for line in text.splitlines() if (found := _LINE.fullmatch(line))]
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 2 else " and ".join(names)


def source_files(triangles: TriangleArrays) -> list[tuple[str, str]]:
    """The distinct (name, checksum) pairs of a batch, in the order of reading. A `naic:` name has "" for a checksum."""
    lines = merged_sources(triangles.sources).splitlines()
    return [(found[2], found[1] or "") for line in lines if (found := _LINE.fullmatch(line))]
