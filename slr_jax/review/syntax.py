"""What to do about each kind of mistake in TOML."""

import re
from tomllib import TOMLDecodeError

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


def advice(error: TOMLDecodeError, text: str) -> str:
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
