"""Opening a saved fit, and what made it, from the settings that its file keeps."""

import warnings
from pathlib import Path

from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.names import BLEND, MODEL_NAMES
from slr_jax.models.registry import model_class
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Floats
from slr_jax.results.remarks import FITTED


class NoPredictiveWarning(UserWarning):
    """The known cells could not be simulated."""


def load(path: str | Path) -> Fit:
    """Open a saved fit.

    Args:
        path: A file that `Fit.save` or `slr fit --out` wrote.

    Returns:
        The fit, with all its draws.
    """
    return _opened(path, mapped=False)


def load_mapped(path: str | Path) -> Fit:
    """As `load`, but the draws stay in the file until they are read. It is for a command that ends soon.

    The file must not be written over in the meantime. SLR never does that: it puts a new file in the old one's place.
    """
    return _opened(path, mapped=True)


def model_of(fit: Fit) -> Model:
    if isinstance(fit._model, Model):
        return fit._model
    name, options = fit.settings["model"], fit.settings["options"]
    if name not in (*MODEL_NAMES, BLEND):
        raise InputError("A saved fit does not keep its model's function. Fit the model again, and use that fit.")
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


def _opened(path: str | Path, mapped: bool) -> Fit:
    from slr_jax.results.storage import opened

    triangles, status, settings, forecast, reporting = opened(path, mapped)
    return Fit(triangles, status, settings, forecast, None, reporting, replicated_grid)
