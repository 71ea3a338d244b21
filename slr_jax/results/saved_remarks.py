"""Remarks as a file keeps them, and as files of earlier formats do."""

import json
import math
import re
from dataclasses import replace

from slr_jax.results.notes import clauses, joined
from slr_jax.results.remarks import Remark, Remarks

EARLIER = "saved"
"""The kind of every remark from a file that kept only their text."""
FORMAT_1_DESCRIPTION = re.compile(
    r"paid-reported on payments|power \d|a lone line, so|no premium, so fitted to|no single cell is the most negative"
)


def to_json(remarks: Remarks) -> str:
    """With each one's text and not its wording, since a format string from a file is not safe to fill in."""
    fields = ("kind", "severity", "clause", "origins", "developments", "cells", "methods")
    return json.dumps(
        [
            {name: getattr(remark, name) for name in fields}
            | {"figures": dict(remark.figures), "stake": None if math.isnan(remark.stake) else remark.stake}
            for remark in remarks
        ]
    )


def from_json(text: str) -> Remarks:
    return tuple(
        replace(
            Remark.verbatim(saved["kind"], saved["clause"], saved["severity"]).with_figures(**saved["figures"]),
            origins=tuple(saved["origins"]),
            developments=tuple(saved["developments"]),
            cells=tuple(map(tuple, saved["cells"])),
            methods=tuple(saved["methods"]),
            stake=math.nan if saved["stake"] is None else saved["stake"],
        )
        for saved in json.loads(text)
    )


def from_note(status: str, note: str, description: str, read: str) -> Remarks:
    """From formats 1 and 2, whose notes hold the cause of the status, the model's remarks and then those `read`."""
    said, described = clauses(note), clauses(description)
    causes = said[: status != "ok"]
    return tuple(
        Remark.verbatim(
            EARLIER, clause, "failure" if clause in causes else "description" if clause in described else "attention"
        )
        for clause in said
        if clause in causes or clause not in clauses(read)
    )


def format_1_description(note: str) -> str:
    """Files of format 1 do not mark what only describes a fit, so it is known by its wording."""
    return joined(*filter(FORMAT_1_DESCRIPTION.match, clauses(note)))
