"""Telling tables of amounts from someone's workings, by their words and their figures together."""

import re
from dataclasses import replace

from slr_jax.data.reading.layout.parts import Part
from slr_jax.data.reading.layout.source import Source
from slr_jax.data.reading.layout.workings import are_close, grows_like_paid, holds_factors, stops_at_a_diagonal
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.captions import (
    caption_measure,
    caption_topic,
    names_recoveries,
    only_hints_at_workings,
    own_words,
)
from slr_jax.data.reading.words.headings import role_of
from slr_jax.data.reading.words.vocabulary import phrase, says

_NO_NAME = r"<ratios>|<counts>|<not_amounts>|<seldom_amounts>|<other_measure>|<other_view>|<step>|<sheet>|\d+"


def without_workings(parts: list[Part]) -> list[Part]:
    """The tables of paid, reported, case reserves and premium. The others are listed."""
    paid = [part for part in parts if part.measure == "paid"]
    parts = [replace(part, measure="paid", stated=False) if _is_misnamed(part, paid) else part for part in parts]
    if plain := [part for part in parts if part.measure == "paid" and not _is_restated(part)]:
        restated = [_is_restated(part) and not _is_own_book(part, plain) for part in parts]
        parts = [
            replace(part, measure="other") if is_restated else part
            for part, is_restated in zip(parts, restated, strict=True)
        ]
    with_amounts = {part.source for part in parts if part.measure == "paid"}
    parts = [_as_loss_ratios(part) if _may_use_ratios(part, with_amounts) else part for part in parts]
    parts = [_as_other_measure(part, parts) for part in parts]
    paid = [part for part in parts if part.measure == "paid"]
    for part in (part for part in parts if part.measure in ("other", "ignore")):
        remark, advice = f"left out {part.name}", f"pass {part.advice('paid')}"
        if part.measure == "ignore":
            say(part.table.place, f"{remark}, as asked.")
        elif _has_own_name(part, paid) and not only_hints_at_workings(f"{part.caption}, {part.source.stem}"):
            part.source.remarks.doubt(f"{remark}, which is not paid losses by its name: if it is a book, {advice}")
        elif holds_factors(part.table) or says("ratios", own_words(part.caption)):
            say(part.table.place, f"{remark}, which does not hold amounts.")
        else:
            part.source.remarks.infer(f"{remark}, which is not paid losses", f"To read it, {advice}.")
    return [part for part in parts if part.measure not in ("other", "ignore")]


def _is_misnamed(part: Part, paid: list[Part]) -> bool:
    """Whether a mere hint, as in "Index-linked annuities", would lose a book."""
    if part.measure in ("case", "premium") and not part.asked and not any(book.stated for book in paid):
        return _has_own_name(part, paid)
    if part.measure != "other" or holds_factors(part.table):
        return False
    against = [text for text in (part.caption, *part.table.title) if caption_measure(text, part.options) == "other"]
    hinted = bool(against) and all(map(only_hints_at_workings, against))
    return (hinted and _has_own_figures(part, paid)) or _is_no_projection(part, paid)


def _has_own_name(part: Part, paid: list[Part]) -> bool:
    """Whether it is like "Case Western" or "Factor Mutual" among other named books, and its rows rise as theirs do."""
    name = phrase(_NO_NAME).sub("", " ".join(sorted(part.wider_topic))).strip()
    apart = all(book.wider_topic - part.wider_topic for book in paid)
    return bool(paid and name) and apart and grows_like_paid(part.table)


def _is_no_projection(part: Part, paid: list[Part]) -> bool:
    """A table that is called "Projected" but has no cell in the future is a book, unless it bears another's name."""
    rest, found = phrase("<projected>").subn("", _title_words(part))
    if not found or caption_measure(rest, part.options) == "other" or says("modelled", rest):
        return False
    return stops_at_a_diagonal(part.table) and not any(book.topic <= part.topic for book in paid if book is not part)


def _is_restated(part: Part) -> bool:
    named = part.asked or {*part.options.columns.values()} & {part.table.sheet.name, *part.table.title}
    return not named and bool(phrase("<adjusted>|<modelled>").search(_title_words(part)))


def _is_own_book(part: Part, plain: list[Part]) -> bool:
    """Whether a table that is called adjusted has a name and figures unlike those of any that it could restate."""
    if says("modelled", _title_words(part)):
        return _is_no_projection(part, plain)
    if part.lines and all(other.lines and not other.lines & part.lines for other in plain):
        return part.measure != "paid" or _has_own_figures(part, plain) or part.source is not plain[0].source
    topic = {word for word in part.wider_topic if not phrase("<adjusted>|inflation|cpi|for").fullmatch(word)}
    return bool(topic) and _has_own_figures(part, plain) and not any(topic >= other.wider_topic for other in plain)


def _has_own_figures(part: Part, others: list[Part]) -> bool:
    return grows_like_paid(part.table) and not any(are_close(part.table, other.table) for other in others)


def _title_words(part: Part) -> str:
    return " ".join(map(own_words, [part.caption, *part.table.title[-1:]]))


def _may_use_ratios(part: Part, with_amounts: set[Source]) -> bool:
    """Loss ratios count where there are no paid amounts, or in a file of their own that has their premium."""
    priced = any(role_of(column.heading, part.options) == "premium" for column in part.table.columns)
    return part.measure == "other" and (not with_amounts or (priced and part.source not in with_amounts))


def _as_loss_ratios(part: Part) -> Part:
    caption = " ".join(map(own_words, [part.table.sheet.name, *part.table.title]))
    if not says("loss_ratios", caption):
        return part
    measure = caption_measure(phrase("<loss_ratios>").sub("", caption), part.options) or "paid"
    subject = re.sub(r"(?i)\s*\b(?:ratios?|lrs?)\b", "", part.subject).strip("/ ")
    return replace(part, measure=measure, subject=subject)


def _holds_recoveries(part: Part) -> bool:
    return not part.asked and any(map(names_recoveries, [part.caption, part.title, part.source.stem]))


def _as_other_measure(part: Part, parts: list[Part]) -> Part:
    """Beside "Motor paid", "Motor reserves" are its case reserves, and "Motor recoveries" are no book."""
    if part.measure != "paid" or part.asked:
        return part
    if _holds_recoveries(part):
        topic = part.wider_topic | caption_topic(part.title)
        books = [other for other in parts if other.measure == "paid" and not _holds_recoveries(other)]
        # "Breakdown recovery" is a line of business, so under another name it is only not known.
        of_a_book = any(book.wider_topic < topic for book in books)
        return replace(part, measure="other") if of_a_book else replace(part, stated=False)
    marks = [word for word in part.wider_topic if phrase("<reserves>|<other_measure>").fullmatch(word)]
    if not marks or (part.stated and not part.shared_by):
        return part
    rest = part.wider_topic - {*marks}
    book = [other for other in parts if other is not part and other.wider_topic == rest]
    if not rest and sum(other.measure == "paid" for other in parts) == 2:  # The name can only be of the one other book.
        book = [other for other in parts if other is not part]
    if not any(other.measure == "paid" for other in book):
        return part
    is_case = all(says("reserves", word) for word in marks) and not grows_like_paid(part.table)
    if not is_case or any(other.measure in ("reported", "case") for other in book):
        return replace(part, measure="other")
    advice = f"If it holds IBNR, pass {part.advice('ignore')}."
    part.source.remarks.infer(f"{part.name} is read as case reserves", advice)
    return replace(part, measure="case", stated=True)
