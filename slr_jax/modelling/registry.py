"""Finding a model by its name. A model is registered by having a module in `slr_jax.models`."""

import importlib
import pkgutil
from collections.abc import Iterable
from typing import Any

from slr_jax.errors import InputError
from slr_jax.garbage import not_collecting
from slr_jax.modelling.base import Model

PACKAGE = "slr_jax.models"
DEFAULT_MODEL = "auto"


def model_names() -> list[str]:
    modules = pkgutil.iter_modules(importlib.import_module(PACKAGE).__path__)
    return sorted(module.name.replace("_", "-") for module in modules if not module.name.startswith("_"))


def model_class(name: str) -> type[Model]:
    if name not in model_names():
        raise InputError(f"Unknown model {name!r}. Choose one of {', '.join(model_names())}.")
    with not_collecting():
        members = vars(importlib.import_module(f"{PACKAGE}.{name.replace('-', '_')}")).values()
    models = (member for member in members if isinstance(member, type) and issubclass(member, Model))
    return next(model for model in models if getattr(model, "name", None) == name)


def build_model(name: str, settings: Iterable[str] = ()) -> Model:
    """A model from its name and KEY=VALUE texts. A value with commas is a list, and `none` is None."""
    model, options = model_class(name), dict[str, Any]()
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
