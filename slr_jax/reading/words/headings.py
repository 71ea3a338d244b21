"""The role of a column, from its heading."""

import re
import unicodedata
from functools import lru_cache

from slr_jax.reading.options import Options

TIME_ROLES = ("development", "valuation", "payment", "date")
KEY_ROLES = ("triangle", "line", "company", "key")
MEASURES = ("paid", "reported", "case", "bulk", "ibnr", "premium")

UNIT = "(?:years?|yrs?|halfyears?|half|quarters?|qtrs?|months?|mths?|periods?|dates?|dt)"
_BASIS = "(?:accident|acc|loss|occurrence|incident|injury|event|underwriting|uw|policy|origin|exposure|claim|treaty)"
RUNNING = "(?:cumulative|cumulated|cumul|cum|incremental|incr|inc)"
_MONEY = "(?:in)?(?:usd|eur|gbp|chf)|(?:before|after|pre|post|netof|grossof)(?:ri|reinsurance)"
_FILLER = f"(?:{RUNNING}|total|gross|net|direct|claims?|loss(?:es)?|amounts?|amt|values?|todate|{_MONEY})*"
_CODE = "(?:code|id|no|number|key)?"
_WEAK_ORIGIN = (
    f"(?:{_BASIS}?period|{_BASIS}{UNIT}?)(?:start|begin|from)(?:date)?|(?:service|treatment|admission|contract)(?:from)?{UNIT}"
    f"|{UNIT}ofservice|dos|(?:policy)?(?:effective|inception)(?:date)?"
)

# The first pattern that matches a whole heading, with everything but its letters and digits removed, gives its role.
ROLES = {
    "origin": f"origin|cohort|(?:fiscal|financial)?{_BASIS}{UNIT}+"
    f"|{UNIT}(?:of|inwhichlosseswere)?(?:{_BASIS}|account|incurred)"
    f"|accident|incurred{UNIT}|incurral{UNIT}|ay|aq|uy|uwy|py|yoa|dol|(?:annee|exercice|date)?(?:de)?survenance"
    "|(?:anfall|schaden|zeichnungs)(?:jahr|datum)|schadejaar|(?:ano|fecha)(?:de)?ocurrencia"
    f"|{_WEAK_ORIGIN}",
    "development": f"(?:development|develop|devt?|lag|age|maturity|delay|duration|elapsed)+(?:in)?{UNIT}?(?:lag|index)?"
    f"|{UNIT}(?:of)?(?:development|dev|maturity|lag)|dy|dq|months|(?:annee|periode)?(?:de)?developpement"
    "|(?:abwicklungs|entwicklungs)jahr|(?:ano)?(?:de)?desarrollo",
    "payment": "(?:payment|paid|pay|transaction|trans|txn|settlement|posting|booking|check|cheque)(?:date|dt)"
    "|date(?:of)?(?:payment|paid|transaction)|paidon|date(?:de)?(?:paiement|reglement)|zahlungsdatum|fecha(?:de)?pago",
    "valuation": f"(?:valuation|val|evaluation|eval|calendar|cal|statement|asat|asof|snapshot){UNIT}?(?:end)?|cy|cq"
    f"|(?:payment|paid|transaction|accounting){UNIT}|{UNIT}(?:of)?(?:payment|valuation)|kalenderjahr|stichtag"
    "|(?:valued|evaluated)(?:as)?(?:of|at|on)(?:date)?|(?:run|extract)date|(?:month|quarter)end",
    "date": "date",
    "year": "(?:fiscal|financial)?year|yr|period|quarter|month|annee|jahr|ano|anno",
    "paid": f"{_FILLER}(?:paid|payments?){_FILLER}|paiements?|reglements?|zahlung(?:en)?|bezahlt|pagos?|pagado",
    "reported": f"{_FILLER}(?:case)?(?:reported|incurred|incur){_FILLER}",
    "case": f"{_FILLER}(?:case|outstanding|os|caseoutstanding|(?:case|outstanding)?reserves?){_FILLER}",
    "bulk": "bulk(?:loss)?",
    "ibnr": ".*(?:ibnr|incurredbutnot(?:yet)?reported|bulk(?:loss)?(?:reserve|provision)).*",
    "premium": f"(?:gross|net|direct|earned|written|{_MONEY})*(?:premiums?|prem|(?:n|g)?ep|gwp)"
    f"(?:earned|written|net|dir|direct|gross|amount|{_MONEY})*|primes?(?:acquises?)?|pramien?|primas?",
    "amount": f"(?=.)(?!claim$){_FILLER}|(?:check|cheque|transaction|trans|txn)(?:amount|amt|value)"
    "|montant|betrag|importe",
    "triangle": "triangle(?:id|name|key|label)?|label",
    "line": "(?:line|lob|lineofbusiness|businessline|class|classofbusiness|reservingclass|branche?|sparte|ramo)"
    "(?:name|code)?",
    "company": f"(?:company|insurer|carrier|entity|group|gr|naic|syndicate){_CODE}",
    "name": "(?:company|insurer|carrier|entity|group|gr)name",
    "key": "(?:segment|portfolio|product|coverage|cover|peril|region|state|country|territory|scenario|book|key)"
    "(?:name|code|id)?",
    "currency": "currency|ccy",
    "claim": "claim(?:id|no|nr|num|number|key|ref|reference)?",
}


def words(text: str) -> str:
    """Lower-case words with no accents or punctuation, split at camelCase."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain))).casefold()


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
    squashed = words(re.sub(r"[(\[].*?[)\]]|['’]?000s?\b", "", heading[:100])).replace(" ", "")
    return next((role for role, pattern in ROLES.items() if re.fullmatch(pattern, squashed)), None)


def is_weak_origin(heading: str) -> bool:
    """Whether it names the origin only in a table that has no plainer column for it."""
    return bool(re.fullmatch(_WEAK_ORIGIN, words(heading).replace(" ", "")))


def is_qualified(heading: str) -> bool:
    """Whether it is like "Premium USD" or "Paid after RI", which restate a plain column if there is one."""
    return bool(re.search(_MONEY, words(re.sub(r"[(\[].*?[)\]]", "", heading)).replace(" ", "")))


def names_a_party(heading: str) -> bool:
    """Whether its cells are the names of people or firms, whose words mean nothing."""
    text = words(heading)
    parties = (
        r"\b(?:\w*name|handler|adjust[eo]r|examiner|claimant|insured|policyholder|payee|vendor|supplier|solicitor"
        r"|broker|user|by|company|insurer|carrier|entity|cedant|cedent|client|syndicate)\b"
    )
    sorts = r"\b(?:type|kind|category|status|transaction|trans|txn|movement|measure|basis|account|scenario)\b"
    return bool(re.search(parties, text)) and not re.search(sorts, text)
