"""Bytes to text."""

import codecs
import re

from slr_jax.data.reading.remarks import say
from slr_jax.errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
SAMPLE = 65_536
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
STRAY_BYTE = re.compile(r"[\udc80-\udcff]")


def decode(content: bytes, place: str, encoding: str | None) -> str:
    declared = encoding or _marked(content)
    try:
        text, guess = content.decode(declared or "utf-8"), None
    except (UnicodeError, LookupError) as error:
        if declared:
            row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{place}, row {row}: this is not {declared} text. Give the right --encoding.") from None
        text, guess = _legacy(content)
    start = text[:SAMPLE]
    if len(CONTROL.findall(start)) > max(2, len(start) // 100) or start.startswith("%PDF"):
        raise _binary_error(place)
    if guess:
        say(place, f"not valid UTF-8, so read as {guess}. If names look wrong, pass --encoding.")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    unpadded = re.sub(r"\x00+(?![\d\x00])", "", text) if "\x00" in text else text
    return unpadded.rstrip("\x1a").lstrip("\ufeff")


def _binary_error(place: str) -> InputError:
    return InputError(
        f"{place} is a binary file, not a table. Give a CSV, TSV, Excel or Parquet file; unpack it if it is compressed."
    )


def _marked(content: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the alternate zero bytes of UTF-16 give away."""
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:SAMPLE:2], content[1:SAMPLE:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _legacy(content: bytes) -> tuple[str, str]:
    """The text of a file that is not valid UTF-8, and the encoding that it was taken to have."""
    text = content.decode("utf-8", errors="surrogateescape")
    high = re.findall(r"[^\x00-\x7f]", text[: 16 * SAMPLE])
    if len(STRAY_BYTE.findall("".join(high))) < len(high) / 4:
        mended = STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)
        return mended, "UTF-8 with stray bytes of cp1252"
    guess = _code_page(content)
    return content.decode(guess, errors="replace"), guess


def _code_page(content: bytes) -> str:
    """Western text has lone accents; only other scripts have the runs of high bytes that a detector can judge."""
    words = re.findall(rb"[\x80-\xff][\x40-\xff]*", content[: 16 * SAMPLE])
    if not any(re.search(rb"[\x80-\xff]{3}", word) for word in words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words[:2000]), cp_isolation=OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"
