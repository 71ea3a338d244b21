"""How large a model's error is: as given, as learned from a backtest, or as SLR learned it on NAIC."""

import json
from collections.abc import Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Final, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from slr_jax.errors import InputError
from slr_jax.models.model_error.drift import Drift
from slr_jax.models.names import blended_methods

RECORDS = Path(__file__).with_name("naic.json")
"""Written by `python -m benchmarks.model_error`."""
NAIC: Final = "naic"
LEARNED_AT, TESTED_AT, LAST_OUTCOME = 1997, 2007, 2006
LARGEST_SHARE = 1.0


class Size(NamedTuple):
    drift: Drift
    source: str
    """Where it comes from, as a fit's remark says it."""
    known_from: int | None = None
    """The instant of the last payment that it was learned from."""
    forecasts: int | None = None
    """How many it was learned from, if from a user's."""


@runtime_checkable
class Experience(Protocol):
    """A `Backtest`."""

    def _model_error(self, model: str, options: Mapping[str, object]) -> Size: ...


ModelError = Literal["naic"] | float | Experience | None


class Record(NamedTuple):
    """A built-in model on the NAIC panel."""

    size: float
    shared: float
    held: tuple[float, float]
    """The share of outcomes within its own 90 % intervals, at `LEARNED_AT` and at `TESTED_AT`."""


@cache
def records() -> dict[str, Record]:
    return {model: Record(**record) for model, record in json.loads(RECORDS.read_text(encoding="utf-8")).items()}


def usual_share() -> float:
    """Of the variance that triangles have in common, for a size that comes with no evidence of it."""
    return float(np.median([record.shared for record in records().values() if record.size]))


def check(given: object) -> None:
    is_number = isinstance(given, Real) and not isinstance(given, bool)
    if is_number and not 0 <= given <= LARGEST_SHARE:  # type: ignore[operator]
        raise InputError(
            f"model_error is an sd as a share of the reserve, from 0 to {LARGEST_SHARE:g}, and not {given}. "
            "Write 20 % as 0.2."
        )
    if not (is_number or given is None or isinstance(given, Experience) or (isinstance(given, str) and given == NAIC)):
        shown = repr(given) if isinstance(given, str | bool) else f"a {type(given).__name__}"
        raise InputError(
            f'model_error must be "{NAIC}", a share of the reserve such as 0.2, or a Backtest, and not {shown}.'
        )


def size_of(
    given: ModelError, model: str, options: Mapping[str, object], weights: Mapping[str, float] | None = None
) -> Size | None:
    """For the model of this name and options, as a fit's settings hold them. A blend's methods may have `weights`."""
    check(given)
    if given is None:
        return None
    if isinstance(given, Experience):
        return given._model_error(model, options)
    if not isinstance(given, str):
        return Size(Drift(float(given), usual_share(), of_reserve=True), "as given")
    known, parts = records(), _parts(model, options, weights)
    usual = np.mean([record.size for record in known.values()]), usual_share()
    sizes, shares = np.transpose([known[name][:2] if name in known else usual for name, _ in parts])
    sizes *= [weight for _, weight in parts]
    names = dict.fromkeys(name if name in known else "the built-in models" for name, _ in _parts(model, options, None))
    whose = "" if list(names) == [model] else f" for {' and '.join(names)}"
    drift = Drift(float(sizes.sum()), float(np.average(shares, weights=sizes)) if sizes.any() else 0.0)
    return Size(drift, f"as learned on NAIC at {LEARNED_AT}{whose}", 12 * (LAST_OUTCOME + 1))


def _parts(model: str, options: Mapping[str, object], weights: Mapping[str, float] | None) -> list[tuple[str, float]]:
    """Itself, the model that was edited, or a blend's methods, with weights that add up to 1."""
    methods = blended_methods(model, options)
    weights = weights if weights and sum(weights.values()) > 0 else dict.fromkeys(methods, 1.0)
    parts = [
        (name, inner * weights[label] / sum(weights.values()))
        for label, method in methods.items()
        for name, inner in _parts(str(method["model"]), method, None)
    ]
    return parts or [(model.removeprefix("edited-"), 1.0)]
