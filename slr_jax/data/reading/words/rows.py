"""What a row of a sheet is: a header, a total, or the origins before the first."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.headings import TIME_ROLES, role_of
from slr_jax.data.reading.words.periods import calendar_period, development_number, development_positions
from slr_jax.data.reading.words.vocabulary import expanded, says, unaccented, words

_TOTAL = expanded("<total>")
_BOOK = (
    "(?:lines?(?: of business)?|lobs?|class(?:es)?|segments?|claims|business|book|account|portfolios?|company|group)"
)
_WHOLE = re.compile(
    rf"(?:{_BOOK} )?(?:{_TOTAL}|all|whole|combined|consolidated|overall)(?: all)?(?: {_BOOK})?(?: combined)?|aggregate"
)
_TOTAL_OF = re.compile(rf"\b(?:(?:{_TOTAL})(?! loss| perm| disab)|all {_BOOK}|all$)\b")


def is_header(cells: Sequence[str], options: Options) -> bool:
    roles = {role_of(cell, options) for cell in cells}
    timed = roles & {*TIME_ROLES} or roles >= {"origin", "year"}
    if roles & {"origin", "year"} and ("premium" in roles or (timed and sum(map(bool, cells)) > 2)):
        return True
    positions = development_positions(cells)
    if not positions or (positions[0] == 0 and "origin" not in roles) or is_summary(cells) or is_prior(cells[0]):
        return False
    if len(positions) == 1:
        return "origin" in roles and development_number(cells[positions[0]]) in (0, 1, 12)
    return is_progression([cells[at] for at in positions]) or ("origin" in roles and len(positions) > 2)


def is_progression(headings: Sequence[str]) -> bool:
    """Whether these count developments or calendar periods, as a row of amounts would not."""
    periods = [period.start for text in headings if (period := calendar_period(text))]
    dated = len(periods) > len(headings) / 2
    values = sorted({*periods} if dated else {development_number(text) or 0 for text in headings})
    steps = Counter(later - earlier for earlier, later in pairwise(values))
    if not steps or (not dated and values[0] > 36):
        return False
    step, count = steps.most_common(1)[0]
    # The serial number of a date is taken for a year here, so its steps are days times twelve.
    serial = dated and values[0] > 12 * 25_000 and all(28 * 12 <= step <= 366 * 12 for step in steps)
    return serial or (step <= 12 and count >= steps.total() / 2)


def is_total(text: str) -> bool:
    return bool(re.fullmatch(_TOTAL, words(text)))


def is_summary(cells: Sequence[str]) -> bool:
    """Whether a row's first words call it a total or the like. A "Total" that follows its numbers heads a column."""
    for cell in cells:
        if says("summary", words(cell)):
            return True
        if development_number(cell) is not None or calendar_period(cell):
            break
    return False


def is_prior(text: str) -> bool:
    return text.startswith("<") or says("prior", unaccented(text).casefold())


def total_scope(label: str) -> set[str] | None:
    """If a triangle is named as a total, the words for what it totals: none in "All lines", "motor" in "Motor total".

    "All risks", "Commercial combined" and "Total loss" are kinds of business.
    """
    keys = [words(key) for key in label.split("/")]
    rest = ["" if _WHOLE.fullmatch(key) else _TOTAL_OF.sub("", key) for key in keys]
    return None if rest == keys else set(" ".join(rest).split())
