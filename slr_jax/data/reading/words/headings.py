"""The role of a column, from its heading."""

import re
from functools import lru_cache

from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.vocabulary import phrase, words

TIME_ROLES = ("development", "valuation", "payment", "date")
KEY_ROLES = ("triangle", "line", "company", "key")
MEASURES = ("paid", "reported", "case", "bulk", "ibnr", "premium")

# The first pattern that matches a whole heading, with everything but its letters and digits removed, gives its role.
ROLES = {
    "origin": "<origin_heading>",
    "development": "<development_heading>",
    "payment": "<payment_heading>",
    "valuation": "<valuation_heading>",
    "date": "date|datum|fecha",
    "year": "<year_heading>",
    "paid": "(?:<triangle><of>?)?<measure_filler>*<paid><of>?<measure_filler>*",
    "reported": "(?:<triangle><of>?)?<measure_filler>*(?:<reported>|incur)<measure_filler>*",
    "case": "(?:<triangle><of>?)?<measure_filler>*(?:<case>|<reserves><of>?)<measure_filler>*",
    "bulk": "bulk(?:loss)?",
    "ibnr": ".*<ibnr>.*",
    "premium": "<premium_heading>",
    "claim": "<claim_heading>",
    "amount": "<measure_filler>+|(?:check|cheque|transaction|trans|txn)(?:amount|amt|value)",
    "triangle": "triangle(?:id|name|key|label)?|label",
    "line": "<line_heading>(?:name|code)?",
    "company": "<company_heading>(?:code|id|no|number|key)?",
    "name": "(?:company|insurer|carrier|entity|group|gr)name",
    "key": "<key_heading>(?:name|code|id)?",
    "currency": "<currency>",
}


def same_name(heading: str, name: str) -> bool:
    return heading == name or words(heading) == words(name) != ""


def role_of(heading: str, options: Options) -> str | None:
    """A column named outright has its role, and displaces those that are recognised for it."""
    for role, name in options.columns.items():
        if same_name(heading, name):
            return role
    if any(same_name(heading, key) for key in options.keys):
        return usual if (usual := _usual_role(heading)) in KEY_ROLES else "key"
    usual = _usual_role(heading)
    rivals = next((group for group in (TIME_ROLES, ("paid", "amount")) if usual in group), (usual,))
    return None if any(rival in options.columns for rival in rivals) else usual


@lru_cache(maxsize=4096)
def _usual_role(heading: str) -> str | None:
    text = _squashed(re.sub(r"['’]?000s?\b", "", heading[:100]))
    if not re.search("[a-z]", text):
        return None
    return next((role for role, pattern in ROLES.items() if phrase(pattern).fullmatch(text)), None)


def _squashed(heading: str) -> str:
    return words(re.sub(r"[(\[].*?[)\]]", "", heading)).replace(" ", "")


def is_heading(meaning: str, heading: str) -> bool:
    """Whether a whole heading is one of the vocabulary's, such as a "weak_origin_heading"."""
    return bool(phrase(f"<{meaning}>").fullmatch(_squashed(heading)))


def is_qualified(heading: str) -> bool:
    """Whether it is like "Premium USD" or "Paid after RI", which restate a plain column if there is one."""
    return bool(phrase(".*<money>.*").fullmatch(_squashed(heading)))


def names_a_party(heading: str) -> bool:
    """Whether its cells are the names of people or firms, whose words mean nothing."""
    text = words(heading)
    parties = (
        r"\b(?:\w*name|handler|adjust[eo]r|examiner|claimant|insured|policyholder|payee|vendor|supplier|solicitor"
        r"|broker|user|by|company|insurer|carrier|entity|cedant|cedent|client|syndicate)\b"
    )
    sorts = r"\b(?:type|kind|category|status|transaction|trans|txn|movement|measure|basis|account|scenario)\b"
    return bool(re.search(parties, text)) and not re.search(sorts, text)
