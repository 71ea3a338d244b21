"""What made a fit, from the settings that its file keeps."""

from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.modelling.base import Model
from slr_jax.modelling.registry import model_class, model_names
from slr_jax.results.fit import Fit


def model_of(fit: Fit) -> Model:
    if isinstance(fit._model, Model):
        return fit._model
    name, options = fit.settings["model"], fit.settings["options"]
    if name not in model_names():
        raise InputError("A saved fit does not keep its model's function. Fit the model again, and use that fit.")
    return model_class(name)(**options)


def run_of(fit: Fit) -> Run:
    return Run(**{name: fit.settings[name] for name in ("seed", "chains", "draws", "warmup", "until_converged")})
