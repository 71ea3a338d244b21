"""The words of `vocabulary.toml` as regular expressions, and text in the form that they match."""

import re
import tomllib
import unicodedata
from functools import cache
from importlib.resources import files

_MEANINGS: dict[str, dict[str, str]] = tomllib.loads(
    files("slr_jax.data.reading.words").joinpath("vocabulary.toml").read_text(encoding="utf-8")
)


def expanded(pattern: str) -> str:
    """A regular expression with each <meaning> in it replaced by its terms."""
    return re.sub(r"(?<!\?P)<(\w+)>", lambda found: _terms(found[1]), pattern)


@cache
def _terms(meaning: str) -> str:
    lists = (re.sub(r"\s*\n\s*", "", listing) for listing in _MEANINGS[meaning].values())
    terms = (term.strip().replace(" ", r"[\W_]*") for listing in lists for term in listing.split(","))
    return f"(?:{expanded('|'.join(terms))})"


@cache
def phrase(pattern: str) -> re.Pattern[str]:
    """Finds the pattern as whole words. It is compiled when first needed, as most files need few."""
    return re.compile(rf"(?<![^\W_])(?:{expanded(pattern)})(?![^\W_])")


def says(meaning: str, text: str) -> bool:
    """Whether a text, already in plain `words`, holds a term of this meaning."""
    return bool(phrase(f"<{meaning}>").search(text))


def unaccented(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))


def words(text: str) -> str:
    """Lower-case words with no accents or punctuation, split at camelCase."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented(text)))).casefold()
