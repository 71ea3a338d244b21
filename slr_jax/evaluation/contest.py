"""Several models fitted to the same triangles: what backtests and comparisons share."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
from slr_jax.models.base import Model
from slr_jax.models.fitting import NoLikelihoodWarning, fit
from slr_jax.models.registry import build_model, model_class
from slr_jax.results.fit import Fit
from slr_jax.results.summary import FITTED

Models = Model | str | Iterable[Model | str] | Mapping[str, Model | str]
Kept = TypeVar("Kept")


def labelled(models: Models) -> dict[str, Model]:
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
    if not isinstance(triangles, Triangles):
        raise InputError(f"Cannot score a {type(triangles).__name__}. Make Triangles with slr.read or slr.datasets.")
    if diagonals is None:
        return triangles
    if isinstance(diagonals, bool) or not isinstance(diagonals, Integral) or diagonals < 1:
        raise InputError(f"Cannot hold out {diagonals!r} diagonals. Give a whole number from 1 upwards.")
    return hold_out(without_outcomes(triangles), diagonals)


def fit_each(
    triangles: Triangles,
    models: Mapping[str, Model],
    keep: Callable[[Fit], Kept],
    *,
    progress: bool,
    checkpoint: str | Path | None = None,
    **run: Any,
) -> tuple[dict[str, Kept], dict[str, float]]:
    """What `keep` takes from each model's fit, and the seconds of each. Only one fit is in memory at a time."""
    for model in models.values():
        check_fit(triangles, model, run.get("precision"))
    kept, seconds = {}, {}
    for label, folder in in_turn(list(models), progress, checkpoint):
        start = time.perf_counter()
        # A comparison asks every model for its likelihood, and its table says which have none.
        with warnings.catch_warnings(action="ignore", category=NoLikelihoodWarning):
            result = fit(triangles, models[label], progress=progress, checkpoint=folder, **run)
        seconds[label] = time.perf_counter() - start
        kept[label] = keep(result)
        del result
    return kept, seconds


def check_fit(triangles: Triangles, model: Model, precision: Precision | None) -> None:
    """A model that rules out the data says so before the others have spent their time."""
    model.check(without_outcomes(triangles))
    model.check_precision(precision)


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


def _as_model(model: object) -> Model:
    if not isinstance(model, Model | str):
        raise InputError(f"{model!r} is not a model. Pass one such as slr.Mack(), with the brackets.")
    return build_model(model) if isinstance(model, str) else model


def _label(model: Model, entries: list[Model]) -> str:
    namesakes = [other for other in entries if other.name == model.name]
    differing = [f"{key}={_text(value)}" for key, value in model if any(dict(m)[key] != value for m in namesakes)]
    return " ".join([model.name, *differing])


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else getattr(value, "__name__", str(value))
