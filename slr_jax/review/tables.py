"""The tables of a review file, each of which knows its place and its comments. The file is data, and runs no code."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from slr_jax.errors import InputError
from slr_jax.review.syntax import advice

COMMENT = "comment"


@dataclass(frozen=True)
class Table:
    file: Path
    keys: tuple[str, ...]
    """The way to it from the top of the file."""
    content: Mapping[str, object]

    @classmethod
    def of_file(cls, file: Path) -> "Table":
        try:
            text = file.read_text(encoding="utf-8-sig")
            return cls(file, (), tomllib.loads(text))
        except OSError as error:
            raise InputError(f"Cannot open {file}: {error.strerror}. Give the path of a review file.") from error
        except UnicodeDecodeError as error:
            raise InputError(f"{file} is not UTF-8 text. Give a TOML file, saved as UTF-8.") from error
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{file} is not valid TOML: {error}. {advice(error, text)}") from error

    @property
    def settings(self) -> dict[str, object]:
        return {key: value for key, value in self.content.items() if key != COMMENT}

    def table(self, key: str) -> "Table":
        """The table under a key, or an empty one."""
        content = self.content.get(key, {})
        if not isinstance(content, Mapping):
            raise self.error(f"{key} must be a table, not {_as_toml(content)}.")
        return Table(self.file, (*self.keys, key), content)

    def tables(self) -> dict[str, "Table"]:
        if isinstance(self.content.get(COMMENT), str):
            raise self.error(
                "A comment cannot stand here. Put it in one of this table's own, or at the top of the file."
            )
        return {key: self.table(key) for key in self.content}

    def allow(self, known: Iterable[str]) -> None:
        choices = [*known, COMMENT]
        for key in self.content:
            if key not in choices:
                raise self.error(f"There is no key {key!r}. {suggestion(key, choices)}")

    def comments(self) -> Iterator[tuple[str, str]]:
        """Each judgement and its comment. A text is on the whole table, and a table of texts on each key."""
        comment, settings = self.content.get(COMMENT, {}), self.settings
        if isinstance(comment, str):
            yield ", ".join(_assignment(*setting) for setting in settings.items()), comment
            return
        if not isinstance(comment, Mapping) or not all(isinstance(text, str) for text in comment.values()):
            raise self.error('A comment is a text, or one for each key, as in comment.tail = "...".')
        for key in comment.keys() - settings.keys():
            raise self.error(f"There is a comment on {key!r}, which is not set here. Set it, or remove the comment.")
        yield from ((_assignment(key, value), comment.get(key, "")) for key, value in settings.items())

    def only(self, *keys: str) -> "Table":
        return Table(self.file, self.keys, {key: self.content[key] for key in keys if key in self.content})

    def path(self, text: str) -> Path:
        """A path is taken from the file's own folder, so the review gives the same figures wherever it is run."""
        return self.file.parent / Path(text).expanduser()

    def error(self, message: str) -> InputError:
        place = f", [{'.'.join(map(_as_key, self.keys))}]" if self.keys else ""
        return InputError(f"{self.file}{place}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this place in any error."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    names = list(choices)
    near = get_close_matches(wrong, names, 1)
    return f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(names[:20])}{', ...' * (len(names) > 20)}."


def _assignment(key: str, value: object) -> str:
    return f"{_as_key(key)} = {_as_toml(value)}"


def _as_key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key, ensure_ascii=False)


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(_assignment(*entry) for entry in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False, default=str)
