"""A model's own tables. Most are never read, so each is worked out only when it is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import pandas as pd

Recipe = Callable[[], pd.DataFrame]


class Tables(Mapping[str, pd.DataFrame]):
    """A recipe keeps alive whatever it reads, so it should read only what the fit keeps anyway, or little else."""

    def __init__(self, *parts: Mapping[str, pd.DataFrame | Recipe]) -> None:
        """The tables of all the parts, in order, with none of them worked out."""
        self._tables: dict[str, pd.DataFrame | Recipe] = {}
        for part in parts:
            self._tables |= part._tables if isinstance(part, Tables) else part

    def __getitem__(self, name: str) -> pd.DataFrame:
        table = self._tables[name]
        if not isinstance(table, pd.DataFrame):
            table = self._tables[name] = table()
        return table

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __or__(self, other: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {**other, **self}

    def __repr__(self) -> str:
        return f"<Tables: {', '.join(self)}>"

    def __reduce__(self) -> tuple[type, tuple[dict[str, pd.DataFrame]]]:
        """A recipe cannot be pickled, so a copy is a plain dict."""
        return dict, (dict(self),)


def stacked(parts: Sequence[Mapping[str, pd.DataFrame]]) -> Tables:
    """Each table with the rows of every part that has it."""

    def rows(name: str, holders: list[Mapping[str, pd.DataFrame]]) -> pd.DataFrame:
        return pd.concat([part[name] for part in holders], ignore_index=True)

    names = dict.fromkeys(name for part in parts for name in part)
    return Tables({name: partial(rows, name, [part for part in parts if name in part]) for name in names})
