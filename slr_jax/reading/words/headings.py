"""What a heading, a title or a sheet's name says."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from slr_jax.reading.options import Options
from slr_jax.triangles.spellings import Period, parse_period

TIME_ROLES = ("development", "valuation", "payment", "date")
KEY_ROLES = ("triangle", "line", "company", "key")
MEASURES = ("paid", "reported", "case", "bulk", "premium")

UNIT = "(?:years?|yrs?|halfyears?|half|quarters?|qtrs?|months?|mths?|periods?|dates?|dt)"
_BASIS = "(?:accident|acc|loss|occurrence|incident|injury|event|underwriting|uw|policy|origin|exposure|claim)"
_RUNNING = "(?:cumulative|cumulated|cumul|cum|incremental|incr|inc)"
_FILLER = f"(?:{_RUNNING}|total|gross|net|direct|claims?|loss(?:es)?|amounts?|amt|values?|todate|usd|eur|gbp)*"
_CODE = "(?:code|id|no|number|key)?"

# The first pattern that matches a whole heading, with everything but its letters and digits removed, gives its role.
ROLES = {
    "origin": f"origin|cohort|{_BASIS}{UNIT}+|{UNIT}(?:of|inwhichlosseswere)?(?:{_BASIS}|account|incurred)|accident"
    f"|incurred{UNIT}|incurral{UNIT}|ay|aq|uy|uwy|py|yoa|dol|(?:annee|exercice|date)?(?:de)?survenance"
    "|(?:anfall|schaden|zeichnungs)(?:jahr|datum)|schadejaar|(?:ano|fecha)(?:de)?ocurrencia",
    "development": f"(?:development|develop|devt?|lag|age|maturity|delay|duration|elapsed)+(?:in)?{UNIT}?(?:lag|index)?"
    f"|{UNIT}(?:of)?(?:development|dev|maturity|lag)|dy|dq|months|(?:annee|periode)?(?:de)?developpement"
    "|(?:abwicklungs|entwicklungs)jahr|(?:ano)?(?:de)?desarrollo",
    "payment": "(?:payment|paid|pay|transaction|trans|txn|settlement|posting|booking|check|cheque)(?:date|dt)"
    "|date(?:of)?(?:payment|paid|transaction)|paidon|date(?:de)?(?:paiement|reglement)|zahlungsdatum|fecha(?:de)?pago",
    "valuation": f"(?:valuation|val|evaluation|eval|calendar|cal|statement|asat|asof){UNIT}?(?:end)?|cy"
    f"|(?:payment|paid|transaction|accounting){UNIT}|{UNIT}(?:of)?(?:payment|valuation)|kalenderjahr|stichtag",
    "date": "date",
    "year": "year|yr|period|quarter|month|annee|jahr|ano|anno",
    "paid": f"{_FILLER}(?:paid|payments?){_FILLER}|paiements?|reglements?|zahlung(?:en)?|bezahlt|pagos?|pagado",
    "reported": f"{_FILLER}(?:case)?(?:reported|incurred|incur){_FILLER}",
    "case": f"{_FILLER}(?:case|outstanding|os|caseoutstanding|(?:case|outstanding)?reserves?){_FILLER}",
    "bulk": "bulk(?:loss)?",
    "premium": "(?:gross|net|direct|earned|written)*(?:premiums?|prem)(?:earned|written|net|dir|gross|amount)*"
    "|n?ep|gep|gwp|primes?(?:acquises?)?|pramien?|primas?",
    "amount": f"(?=.)(?!claim$){_FILLER}|montant|betrag|importe",
    "triangle": "triangle(?:id|name|key|label)?|label",
    "line": "(?:line|lob|lineofbusiness|businessline|class|classofbusiness|reservingclass|branche?|sparte|ramo)"
    "(?:name|code)?",
    "company": f"(?:company|insurer|carrier|entity|group|gr|naic|syndicate){_CODE}",
    "name": "(?:company|insurer|carrier|entity|group|gr)name",
    "key": "(?:segment|portfolio|product|coverage|cover|peril|region|state|country|territory|scenario|book|key)"
    "(?:name|code|id)?",
    "currency": "currency|ccy",
}
UNIT_WORDS = {6: "halfyears?|half|hy|h", 12: "years?|yrs?|y|dy", 3: "quarters?|qtrs?|q|dq", 1: "months?|mths?|mos?|m"}

_AGE_WORDS = (
    f"(?:{'|'.join(UNIT_WORDS.values())}|development|devt?|lag|age|periods?|maturity|at|d|t|p|x|v|cy|"
    f"{_RUNNING}|paid|amount|values?|jahr|annee|mois|n|[\\s_.:+()])*"
)
_AGE = re.compile(rf"{_AGE_WORDS}(?:(?<=[a-z])-|\d+ ?(?:-|–|to) ?)?(-?\d+(?:[.,]\d+)?)(?:st|nd|rd|th)?{_AGE_WORDS}")
_TOTAL = "(?:(?:grand|sub)[ -]?)?totals?|sum|summe|gesamt|totaal|totale|totaux|total general|итого|合计|合計"
_SUMMARY = re.compile(rf"\b(?:{_TOTAL}|all|average|mean|check|ldfs?|cdfs?|factors?|ratios?|selected)\b")
_PRIOR = re.compile(r"\b(?:prior|earlier|before|older|pre)\b|^<")
_NOT_AMOUNTS = re.compile(r"\b(?:factors?|ratios?|ldfs?|counts?|number of|ultimates?|averages?|severity|age to age)\b")
_CAPTION_MEASURES = {
    "paid": "paid|payments?",
    "reported": "(?:case[ _-]?)?(?:reported|incurred)",
    "case": "case(?:[ _-]?reserves?)?|outstanding",
    "premium": "(?:earned[ _-]?)?premiums?",
}
_CAPTION_FILLER = f"{'|'.join(_CAPTION_MEASURES.values())}|{_RUNNING}|claims?|loss(?:es)?|triangles?|amounts?"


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


def says_cumulative(text: str) -> bool | None:
    cumulative = re.search(r"\b(?:cum|cumul\w*|kumul\w*|acumul\w*|cumpaid\w*|to date)\b", words(text))
    incremental = re.search(r"\b(?:incr|increment\w*|inkrement\w*|(?:non|not) ?cumul\w*)\b", words(text))
    if incremental and incremental[0].startswith("no"):
        return False
    return None if bool(cumulative) == bool(incremental) else bool(cumulative)


def stated_unit(text: str) -> int | None:
    """The months in the one unit of time that a heading such as "Lag (quarters)" or "12m" names."""
    letters = re.sub(r"\d", " ", words(text)).replace("half year", "halfyear")
    units = [months for months, names in UNIT_WORDS.items() if re.search(rf"\b(?:dev)?(?:{names})\b", letters)]
    return units[0] if len(units) == 1 else None


def development_number(text: str) -> float | None:
    """The number in a development such as 3, "Dev 3", "36 months" or "24-36"."""
    match = _AGE.fullmatch(unicodedata.normalize("NFKC", text).casefold()) if len(text) < 40 else None
    return float(match[1].replace(",", ".")) if match else None


def calendar_period(text: str) -> Period | None:
    """The period or date that a text names, unless it is a small number that merely counts."""
    period = parse_period(text) or parse_period(text, day_first=False)
    if period is None and (number := development_number(text)) and number.is_integer() and number > 0:
        period = Period(12 * int(number), 12)
    return period if period and period.start >= 12 * 1800 else None


def development_positions(headings: Sequence[str]) -> list[int]:
    return [at for at, text in enumerate(headings) if development_number(text) is not None or calendar_period(text)]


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
    return _is_progression([cells[at] for at in positions]) or ("origin" in roles and len(positions) > 2)


def _is_progression(headings: Sequence[str]) -> bool:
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
        if _SUMMARY.search(words(cell)):
            return True
        if development_number(cell) is not None:
            break
    return False


def is_prior(text: str) -> bool:
    return bool(_PRIOR.search(text.casefold()))


def caption_measure(caption: str, options: Options) -> str | None:
    """What a title or a sheet's name says that its table holds: a measure, "other", or None if it does not say."""
    for role, name in options.columns.items():
        if role in MEASURES and same_name(caption, name):
            return role
    text = re.sub(r"years? incurred|were incurred", "", words(caption))
    if _NOT_AMOUNTS.search(text):
        return "other"
    return next((role for role, names in _CAPTION_MEASURES.items() if re.search(rf"\b(?:{names})\b", text)), None)


def caption_subject(caption: str) -> str:
    """A caption without the words for its measure: "Motor" from "Motor: cumulative paid"."""
    rest = re.sub(rf"(?<![^\W_])(?:{_CAPTION_FILLER})(?![^\W_])", " ", caption, flags=re.IGNORECASE)
    return " ".join(re.sub(r"\(\s*\)", "", rest).split()).strip(" _-–:,.")
