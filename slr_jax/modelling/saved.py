"""What made a fit, from the settings that its file keeps."""

import importlib

from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.modelling.base import Model
from slr_jax.modelling.registry import model_class, model_names
from slr_jax.results.fit import Fit


def model_of(fit: Fit) -> Model:
    if isinstance(fit._model, Model):
        return fit._model
    name, options = fit.settings["model"], fit.settings["options"]
    if name == "blend":
        # It has no default, so it is not among the models that a name stands for.
        return importlib.import_module("slr_jax.blending.model").Blend(**options)
    if name not in model_names():
        raise InputError("A saved fit does not keep its model's function. Fit the model again, and use that fit.")
    return model_class(name)(**options)


def options_of(model: Model) -> dict[str, object]:
    """As JSON holds them. Of a function, only the name is kept."""
    return model.model_dump(mode="json", fallback=lambda value: getattr(value, "__name__", str(value)))


def run_of(fit: Fit) -> Run:
    return Run(**{name: fit.settings[name] for name in ("seed", "chains", "draws", "warmup", "until_converged")})
