"""Opening a saved fit, and what made it, from the settings that its file keeps."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from slr_jax.errors import InputError
from slr_jax.models.base import Model, options_of
from slr_jax.models.names import BLEND, DRAWS_MODEL, MODEL_NAMES
from slr_jax.models.registry import model_class, model_in
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Floats
from slr_jax.results.remarks import FITTED


class NoPredictiveWarning(UserWarning):
    """The known cells could not be simulated."""


def load(path: str | Path, model: Model | Callable[..., object] | None = None) -> Fit:
    """Open a saved fit.

    Args:
        path: A file that `Fit.save` or `slr fit --out` wrote.
        model: The `NumPyroModel` or edited model that made it, or a `NumPyroModel`'s function alone. A file holds no
            code, so such a fit needs this to simulate. Its names and options are checked, but its code cannot be.

    Returns:
        The fit, with all its draws.
    """
    fit = _opened(path, mapped=False)
    return fit if model is None else replace(fit, _model=_as_saved(model, fit))


def load_mapped(path: str | Path) -> Fit:
    """As `load`, but the draws stay in the file until they are read. It is for a command that ends soon.

    The file must not be written over in the meantime. SLR never does that: it puts a new file in the old one's place.
    """
    return _opened(path, mapped=True)


def model_of(fit: Fit) -> Model:
    if isinstance(fit._model, Model):
        return fit._model
    name, options = fit.settings["model"], fit.settings["options"]
    if name == DRAWS_MODEL:
        raise InputError("These draws were made elsewhere, so SLR has no model of them. Use a fit from slr.fit.")
    if name not in (*MODEL_NAMES, BLEND):
        raise InputError("A saved fit does not keep its model's function. Open it with slr.load(path, model).")
    return model_class(name, or_blend=True)(**options)


def replicated_grid(fit: Fit) -> Floats | None:
    """Every cell simulated from each draw in turn, or None if the model cannot."""
    from slr_jax.models.replicates import from_fit

    try:
        model = model_of(fit)
        if not model.has_joint or not set(fit.status) & set(FITTED):
            return None
        return from_fit(fit, model, None, fit.settings["seed"]).payments()
    except InputError as error:
        warnings.warn(f"There is no posterior_predictive group. {error}", NoPredictiveWarning, stacklevel=3)
        return None


def _as_saved(model: Model | Callable[..., object], fit: Fit) -> Model:
    """Another model would simulate from parameters that mean something else."""
    name, saved = fit.settings["model"], dict(fit.settings["options"])
    if not isinstance(model, Model) and callable(model) and not isinstance(model, type):
        kind = model_in("numpyro_model", "numpyro")
        # Only sampling needs the updates.
        saved["gibbs"] = {}
        options = {option: value for option, value in saved.items() if option in kind.model_fields}
        model = kind(**options | {"function": model})
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a model. Pass the one that made this fit.")
    if model.name != name:
        raise InputError(f"This is a fit of {name}, and not of {model.name}. Pass the model that made it.")
    given = options_of(model)
    for option in (option for option in saved if given.get(option) != saved[option]):
        raise InputError(
            f"This fit was made with {option}={saved[option]}, and the model has {option}={given.get(option)}. "
            "Pass the model that made it."
        )
    return model


def _opened(path: str | Path, mapped: bool) -> Fit:
    from slr_jax.results.storage import opened

    triangles, status, settings, forecast, reporting = opened(path, mapped)
    return Fit(triangles, status, settings, forecast, None, reporting, replicated_grid)
