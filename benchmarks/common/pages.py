"""Markdown tables, and the marked sections of a page that hold them."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from slr_jax.errors import InputError
from slr_jax.files import replacing

LEADERBOARD = Path(__file__).parents[2] / "docs/leaderboard.md"


def fixed(values: pd.Series, decimals: int) -> pd.Series:
    return values.map(lambda value: "–" if pd.isna(value) else f"{value:z,.{decimals}f}")


def markdown(columns: Mapping[str, Iterable[object]], left: int = 1) -> str:
    """A table whose first `left` columns are set to the left, and the rest to the right."""
    rules = ["---"] * left + ["---:"] * (len(columns) - left)
    rows = [list(columns), rules, *zip(*columns.values(), strict=True)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def rewrite(page: Path, section: str, text: str) -> None:
    """Replace what stands between `<!-- section -->` and `<!-- end -->`."""
    marked = re.compile(rf"(?<=<!-- {section} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    updated, count = marked.subn(lambda _: text + "\n", page.read_text(encoding="utf-8"), count=1)
    if not count:
        raise InputError(f"{page} must mark a table with <!-- {section} --> and <!-- end -->.")
    with replacing(page) as scratch:
        scratch.write_text(updated, encoding="utf-8")
