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

COMMENT = "comment"
QUOTE_KEY = 'Put quotes round a key that has anything but letters, digits, - and _, such as "a/1" or "2021..".'
CLOSE_TEXT = "Close the text with a quotation mark on the same line, or put three at each end of a longer one."
ONE_LINE = "Keep a table in braces on one line, with a comma between its entries and none after the last."
BY_LINE = {
    r"[“”‘’]": 'Use plain quotation marks (") in place of curly ones.',
    r"=\s*[-+]?[\d.]+\s*%": "Write a percentage as a decimal, such as 0.03 for 3 %.",
    r"=\s*[-+]?\d+,\d+(?![\d.]|\s*=)": "Write a number with a decimal point and no comma, such as 0.03 or 12500.",
    r"=\s*[-+]?(\.\d|\d+\.(?![\w.]))": "Put a digit on each side of a decimal point, as in 0.75.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*(#.*)?$": "Give a value after the =, or remove the line.",
    r"^\s*(//|;|--)": "Begin a comment with #.",
    r"^\s*\[[^\]]*$": "Close the table's name with ].",
    r"^\s*[\w-]+\s*:[^=]*$": "Put = between a key and its value, in place of the colon.",
}
"""Mistakes that the parser gives no words of their own."""
BY_MESSAGE = {
    "Unescaped|Invalid hex|Escaped character": "A backslash is special in double quotes. Write a path with /, or put "
    "it in single quotes.",
    "Cannot overwrite|Cannot declare|Cannot redefine|Cannot mutate|Duplicate": "That key or table is given twice. "
    "Keep one.",
    "Illegal character|Unterminated string|invalid character|Expected \"'": CLOSE_TEXT,
    "Unclosed array": "Put a comma between the items of a list and quotes round each text, and close it with ].",
}
OTHERWISE = {
    "Unclosed inline table": ONE_LINE,
    "Invalid value": 'Put quotes round a text, as in model = "mack".',
    "Expected newline": 'Give one setting a line, and put quotes round a text, as in "2021..2023".',
    "Expected ']|Expected '='|key part|Invalid statement": QUOTE_KEY,
}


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
            raise InputError(f"{file} is not valid TOML: {error}. {_advice(error, text)}") from error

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


def _advice(error: tomllib.TOMLDecodeError, text: str) -> str:
    """What to do about a mistake in TOML."""
    message, lines = str(error), text.split("\n")
    place = re.search(r"at line (\d+)", message)
    line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    # What is rightly in quotes or in a comment is no part of the mistake.
    code = re.sub(r"\"[^\"]*\"|'[^']*'", '""', line).partition("#")[0]
    if found := _first(BY_MESSAGE, message) or _first(BY_LINE, code):
        return found
    if "key part" in message and re.search(r"[{,]\s*(}|$)", code):
        return ONE_LINE
    if "Invalid value" not in message and not re.search(r"[=\[]", code):
        return "Write each setting as key = value, and begin a comment with #."
    return _first(OTHERWISE, message) or "Correct the file there."


def _first(remedies: dict[str, str], text: str) -> str:
    return next((remedy for pattern, remedy in remedies.items() if re.search(pattern, text)), "")
