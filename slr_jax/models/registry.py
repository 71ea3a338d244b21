"""Finding a model by its name."""

import importlib
from collections.abc import Iterable

from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.names import BLEND, MODEL_NAMES


def model_names() -> list[str]:
    return list(MODEL_NAMES)


def model_class(name: str, *, or_blend: bool = False) -> type[Model]:
    """Only the model's own module is loaded. A blend has no default, so it must be allowed by name."""
    if name not in MODEL_NAMES and not (or_blend and name == BLEND):
        raise InputError(f"Unknown model {name!r}. Choose one of {', '.join(MODEL_NAMES)}.")
    # A blend's folder is read by the reports too, which must not load JAX with it.
    return model_in("blend.model" if name == BLEND else name.replace("-", "_"), name)


def model_in(module: str, name: str) -> type[Model]:
    members = vars(importlib.import_module(f"slr_jax.models.{module}")).values()
    models = (member for member in members if isinstance(member, type) and issubclass(member, Model))
    return next(model for model in models if getattr(model, "name", None) == name)


def build_model(name: str, settings: Iterable[str] = ()) -> Model:
    """A model from its name and KEY=VALUE texts. A value with commas is a list, and `none` is None."""
    model, options = model_class(name), dict[str, object]()
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"Cannot read --set {setting}. Write KEY=VALUE, as in --set preset=paper.")
        key = key.replace("-", "_")
        annotation = str(model.model_fields[key].annotation) if key in model.model_fields else ""
        if value.lower() == "none" and "'none'" not in annotation:
            options[key] = None
        else:
            options[key] = value.split(",") if "," in value and "tuple" in annotation else value
    return model(**options)
