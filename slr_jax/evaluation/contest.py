"""Several models fitted to the same triangles: what backtests and comparisons share."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import Mask, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.reshaping import hold_out
from slr_jax.engine.run import Precision
from slr_jax.errors import InputError
from slr_jax.models.base import Model, options_of
from slr_jax.models.fitting import NoLikelihoodWarning, fit
from slr_jax.models.model_error.adding import with_model_error
from slr_jax.models.model_error.sizes import ModelError, size_of
from slr_jax.models.registry import build_model, model_class
from slr_jax.results.fit import Fit
from slr_jax.results.summary import FITTED

Entry = Model | Fit
"""A model to fit, or a fit that exists."""
Models = Entry | str | Iterable[Entry | str] | Mapping[str, Entry | str]
Fits = MutableMapping[str, Fit]
Kept = TypeVar("Kept")


def labelled(models: Models) -> dict[str, Entry]:
    """Each model under its key in a mapping, or else its name and the options that tell it from its namesakes."""
    if isinstance(models, Mapping):
        labels, entries = list(map(str, models)), [_as_model(model) for model in models.values()]
    else:
        several = isinstance(models, Iterable) and not isinstance(models, Model | str)
        entries = [_as_model(model) for model in (models if several else [models])]  # type: ignore[union-attr]
        labels = [_label(model, entries) for model in entries]
    if not entries:
        raise InputError("No model was given. Give at least one, such as slr.Mack().")
    _refuse_repeats(labels)
    return dict(zip(labels, entries, strict=True))


def contestants(
    triangles: Triangles | Models, models: Models | None, keep: Fits | None
) -> tuple[Triangles, Models | None]:
    """Fits may stand in place of the triangles, and then bring their own."""
    if keep is not None and not isinstance(keep, MutableMapping):
        raise InputError(f"keep must be a dict for the fits to be put in, not {keep!r}.")
    if models is None and isinstance(triangles, Fit | Mapping | list | tuple):
        fits = [entry for entry in labelled(triangles).values() if isinstance(entry, Fit)]
        if fits:
            return fits[0].triangles, triangles
    if not isinstance(triangles, Triangles):
        raise InputError(f"Cannot score a {type(triangles).__name__}. Make Triangles with slr.read or slr.datasets.")
    return triangles, models


def described(entry: Entry) -> dict[str, object]:
    """Its model's name and options."""
    if isinstance(entry, Fit):
        return {"model": entry.settings["model"], **entry.settings["options"]}
    return {"model": entry.name, **options_of(entry)}


def specified(specifications: Sequence[str], settings: Sequence[str] = ()) -> dict[str, Model]:
    """Models from texts such as "mack average=simple", each labelled by its text.

    A setting KEY=VALUE goes to every model that has the option, and NAME.KEY=VALUE to the models of that name.
    """
    words = [text.split() or [""] for text in specifications]
    names = list(dict.fromkeys(name for name, *_ in words))
    options = {name: model_class(name).model_fields for name in names}
    shared: dict[str, list[str]] = {name: [] for name in names}
    for setting in settings:
        target, equals, value = setting.partition("=")
        owner, _, key = target.strip().rpartition(".")
        if owner and owner not in names:
            raise InputError(f"--set {setting} is for {owner}, which is not among the models. Add --model {owner}.")
        takers = [owner] if owner else [name for name in names if key.replace("-", "_") in options[name]]
        # An option that no model has goes to the first, whose error lists those that it does have.
        for name in takers or names[:1]:
            shared[name].append(key + equals + value)
    _refuse_repeats([" ".join(specification) for specification in words])
    return {" ".join([name, *overrides]): build_model(name, [*shared[name], *overrides]) for name, *overrides in words}


def held_out(triangles: Triangles, diagonals: int | None) -> Triangles:
    """The triangles with their last diagonals as their only outcomes, or as they are if none is held out."""
    if diagonals is None:
        return triangles
    if isinstance(diagonals, bool) or not isinstance(diagonals, Integral) or diagonals < 1:
        raise InputError(f"Cannot hold out {diagonals!r} diagonals. Give a whole number from 1 upwards.")
    return hold_out(without_outcomes(triangles), diagonals)


def fit_each(
    triangles: Triangles,
    entries: Mapping[str, Entry],
    measure: Callable[[Fit], Kept],
    keep: Fits | None,
    *,
    progress: bool,
    checkpoint: str | Path | None = None,
    **run: Any,
) -> tuple[dict[str, Kept], dict[str, float]]:
    """What `measure` takes from each fit, and the seconds of each. Unless they are kept, one is in memory at a time."""
    for label, entry in entries.items():
        check_fit(triangles, entry, run.get("precision"), label)
    measured, seconds = {}, {}
    for label, folder in in_turn(list(entries), progress, checkpoint):
        # A comparison asks every model for its likelihood, and its table says which have none.
        with warnings.catch_warnings(action="ignore", category=NoLikelihoodWarning):
            result, seconds[label] = timed_fit(triangles, entries[label], progress=progress, checkpoint=folder, **run)
        if keep is not None:
            keep[label] = result
        measured[label] = measure(result)
        del result
    return measured, seconds


def timed_fit(triangles: Triangles, entry: Entry, **run: Any) -> tuple[Fit, float]:
    """A fit that exists is given these triangles' outcomes, and has no seconds."""
    if isinstance(entry, Fit):
        fitted, model_error = replace(entry, triangles=triangles), run.get("model_error")
        return fitted if model_error is None else with_model_error(fitted, model_error), np.nan
    start = time.perf_counter()
    return fit(triangles, entry, **run), time.perf_counter() - start


def check_fit(triangles: Triangles, entry: Entry, precision: Precision | None, label: str) -> None:
    """A model that rules out the data says so before the others have spent their time."""
    if isinstance(entry, Model):
        entry.check(without_outcomes(triangles))
        entry.check_precision(precision)
        return
    seen, arrays = entry.triangles, ("cumulative", "incremental", "reported", "premium", "valuation")
    alike = (seen.labels, seen.periods) == (triangles.labels, triangles.periods)
    if not alike or not all(
        np.array_equal(getattr(seen, name), getattr(triangles, name), equal_nan=True) for name in arrays
    ):
        raise InputError(
            f"The fit {label} was made from other known cells than these, and may have seen those that it would be "
            "scored on. Give the triangles that it was fitted to, with no holdout or valuations, or give its model."
        )


def check_model_error(entry: Entry, model_error: ModelError, label: str) -> None:
    options = described(entry)
    size_of(model_error, str(options.pop("model")), options)
    if model_error is not None and isinstance(entry, Fit) and "model_error" in entry.settings:
        raise InputError(f"The fit {label} has model error already, and more would count it twice. Leave one out.")


def in_turn(labels: Sequence[str], progress: bool, checkpoint: str | Path | None) -> Iterator[tuple[str, Path | None]]:
    """Announce each model, and give it a folder of its own within the checkpoint."""
    if not isinstance(checkpoint, str | PathLike | None) or checkpoint == "":
        raise InputError(f"checkpoint must be the path of a folder, not {checkpoint!r}.")
    for number, label in enumerate(labels, 1):
        if progress:
            print(f"Fitting {label} ({number} of {len(labels)})", file=sys.stderr, flush=True)
        yield label, None if checkpoint is None else Path(checkpoint) / f"model-{number}"


def fitted_by_all(statuses: Iterable[ArrayLike]) -> Mask:
    """The triangles that every model fitted. A model that fitted none drops out, rather than empty the contest."""
    fitted = np.array([np.isin(status, FITTED) for status in statuses])
    return np.logical_and(fitted[fitted.any(axis=1)].all(axis=0), fitted.any(axis=0))


def _refuse_repeats(labels: list[str]) -> None:
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"The model {label} is given twice. Give it once, or change one of its options.")


def _as_model(model: object) -> Entry:
    if not isinstance(model, Model | Fit | str):
        raise InputError(f"{model!r} is not a model. Pass one such as slr.Mack(), with the brackets.")
    return build_model(model) if isinstance(model, str) else model


def _label(entry: Entry, entries: list[Entry]) -> str:
    (_, name), *options = described(entry).items()
    namesakes = [other for other in map(described, entries) if other["model"] == name]
    differing = [f"{key}={_text(value)}" for key, value in options if any(m.get(key) != value for m in namesakes)]
    return " ".join([str(name), *differing])


def _text(value: object) -> str:
    """Of an option as JSON holds it."""
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    if isinstance(value, Mapping):
        return ",".join(f"{key}:{_text(part)}" for key, part in value.items()) or "None"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
