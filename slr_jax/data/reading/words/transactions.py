"""The types of transaction in a claims system's extract."""

import re
from typing import Literal

from slr_jax.data.reading.words.headings import names_a_party
from slr_jax.data.reading.words.vocabulary import says, words

Kind = Literal["reserve", "recovery", "expense", "void", "incurred", "premium", "payment"]

# The first that matches holds, so "expense reserve" is a reserve and "expense payment" an expense.
_KINDS: dict[Kind, str] = {
    "reserve": "reserve_type",
    "recovery": "recovery_type",
    "expense": "expense_type",
    "void": "void_type",
    "incurred": "incurred_type",
    "premium": "premium",
    "payment": "payment_type",
}
_SORT = "(?:type|kind|code|category|cat|class|cd|desc|description|indicator|flag)"
_NAMES_TYPE = re.compile(
    f"(?:transaction|trans|tran|txn|trx|tx|movement|entry|record|amount|financial|posting|cost|ledger){_SORT}"
    "|typeof(?:transaction|movement|amount|entry)|transaction|movement|drcr|debitcredit|sign|buchungsart"
)
_MAY_NAME_TYPE = re.compile("(?:payment|pay)?(?:type|kind|category|typ|art|tipo|nature|measure|component)")
_YES_OR_NO = re.compile("y|n|yes|no|true|false|0|1", re.IGNORECASE)
_METHOD = re.compile(
    r"(?:(?:bank|credit|debit|direct|electronic|funds|online|manual|bacs|chaps|eft|ach|sepa|swift|wire|transfer|card"
    r"|cash|chq|chk|draft|giro|fps) ?)+"
)
"""Only as a whole cell: a "portfolio transfer" is no payment."""
_COVERS = re.compile("bi|pd|um|uim|pip|ad|od|tp|eft|ach")


def kind_of(text: str) -> Kind | None:
    plain = words(text)
    if _METHOD.fullmatch(plain) and plain not in ("credit", "debit", "direct", "manual", "funds"):
        return "payment"
    return next((kind for kind, meaning in _KINDS.items() if says(meaning, plain)), None)


def is_movement(text: str) -> bool:
    """Whether a type of reserve says that it is a change, and so not a balance."""
    return bool(re.search(r"\b(?:changes?|chg|mov\w*|mvt|mvmt|adj\w*|increases?|decreases?|releases?)\b", words(text)))


def are_debit_and_credit(texts: list[str]) -> bool:
    return {*map(words, texts)} in ({"d", "c"}, {"dr", "cr"}, {"debit", "credit"})


def sorts_transactions(heading: str, texts: list[str]) -> bool:
    """Whether a column with these different cells tells payments from other amounts."""
    name, kinds = words(heading).replace(" ", ""), set(map(kind_of, texts))
    if _NAMES_TYPE.fullmatch(name):
        return True
    if names_a_party(heading) and not {"payment", "payments", "paid"} & {*map(words, texts)}:
        return False
    if _MAY_NAME_TYPE.fullmatch(name):
        coded = all(len(text) <= 3 and not _COVERS.fullmatch(text.casefold()) for text in texts)
        # One way of paying among others that are not known, such as "Voucher", marks no other kind of amount.
        telling = {kind_of(text) for text in texts if not _METHOD.fullmatch(words(text))}
        return coded or bool(telling - {None, "expense"}) or len(kinds - {None}) == len(kinds)
    if kind_of(heading) in ("reserve", "recovery", "expense", "void") and all(map(_YES_OR_NO.fullmatch, texts)):
        return len(texts) > 1
    return len(kinds - {None}) > 1 and "payment" in kinds and not re.search("payee|cause|peril|vendor", name)
