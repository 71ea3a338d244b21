"""The labels, lines and companies of simulated triangles, which end in the number of their replicate."""

import re


def numbered(text: str, replicate: int) -> str:
    return f"{text} #{replicate + 1}".strip()


def unnumbered(text: str) -> str:
    return re.sub(r"( ?#\d+)+$", "", text)
