"""Counting the launches, waits and bytes of an optimised GPU program, from its text."""

import math
import re
from typing import NamedTuple

FREE = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "add-dependency", "opt-barrier"),
    *("copy-done", "async-done"),
}
"""Instructions that only name memory, or end what another began."""
_INSTRUCTION = re.compile(
    r"\s+(?:ROOT )?%(?P<name>\S+) = (?P<shape>\(.*?\)|\S+) (?P<kind>[a-z-]+)\((?P<operands>.*?)\)(?:,|$)"
)


class Cost(NamedTuple):
    launches: int = 0
    waits: int = 0
    """Conditionals, and loops of unknown length. The device waits for the host at each, and at each turn."""
    moved: int = 0
    """The bytes of each launch's operands and results. Those that stay in the cache count too."""

    def plus(self, other: "Cost", times: int = 1) -> "Cost":
        return Cost(*(own + times * more for own, more in zip(self, other, strict=True)))


def cost_of(program: str) -> Cost:
    """A loop counts once for each turn, or once if its length is unknown. A conditional counts its longest branch."""
    found = re.findall(r"^(ENTRY )?%(\S+) \(.*\{\n((?:.*\n)*?)\}", program, re.MULTILINE)
    bodies = {name: body.splitlines() for _, name, body in found}

    def of_computation(name: str) -> Cost:
        cost, sizes = Cost(), dict[str, int]()
        for line in filter(str.strip, bodies[name]):
            instruction = _INSTRUCTION.match(line)
            if instruction is None:
                raise ValueError(f"Cannot read the instruction {line[:200]}")
            kind, sizes[instruction["name"]] = instruction["kind"], _bytes(instruction["shape"])
            if kind == "while":
                turns = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                body = of_computation(_called("body", line))
                cost = cost.plus(body, int(turns[1])) if turns else cost.plus(body).plus(Cost(waits=1))
            elif kind == "conditional":
                branches = re.findall(r"%([\w.-]+)", line[instruction.end() :].partition("metadata=")[0])
                cost = cost.plus(max(of_computation(own) for own in branches if own in bodies)).plus(Cost(waits=1))
            elif kind == "call":
                cost = cost.plus(of_computation(_called("to_apply", line)))
            elif kind not in FREE:
                read = sum(sizes.get(operand, 0) for operand in re.findall(r"%([\w.-]+)", instruction["operands"]))
                cost = cost.plus(Cost(launches=1, moved=read + sizes[instruction["name"]]))
        return cost

    return of_computation(next(name for entry, name, _ in found if entry))


def _called(role: str, line: str) -> str:
    return re.findall(rf"{role}=%([\w.-]+)", line)[0]


def _bytes(shape: str) -> int:
    arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, filter(None, sizes.split(",")))) for bits, sizes in arrays)
