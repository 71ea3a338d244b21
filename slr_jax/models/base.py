"""The base class of every model."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial, update_wrapper
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Precision, Run
from slr_jax.errors import InputError
from slr_jax.models.shared.precision import suits_float32
from slr_jax.results.forecast import Forecast
from slr_jax.results.sense.slips import GivenFigures

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.joint import JointDistribution


class Model(BaseModel):
    """Immutable options, and the way from triangles to a `Forecast`. Only a model's options are public."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    name: ClassVar[str]
    presets: ClassVar[dict[str, dict[str, object]]] = {}
    """Named sets of options. A model that has any declares a `preset` field; options given outright win."""
    pooled: ClassVar[bool] = False
    """Whether `forecast` takes all triangles together, rather than those of one extent at a time."""
    needs_float64: ClassVar[str] = "no test shows that it gives the same posterior"
    """Why it cannot run in float32, or "" if tests hold its float32 posterior to its float64 one."""
    prefers_float32: ClassVar[bool] = False
    """Whether its sampler takes float32 unasked, on data that suit it."""

    def __init__(self, **options: object) -> None:
        preset = options.get("preset")
        try:
            super().__init__(**self.presets.get(preset, {}) | options if isinstance(preset, str) else options)
        except ValidationError as error:
            raise InputError(_explained(type(self), error)) from None

    @property
    def extra_copies(self) -> int:
        """How many more copies of the draws it holds at its peak than Mack does."""
        return 0

    @property
    def has_joint(self) -> bool:
        """Whether it samples a posterior, and so has a `joint` distribution."""
        return type(self).joint is not Model.joint

    def check(self, triangles: Triangles) -> None:
        """Raise `InputError` if the options or the file rule out every triangle."""

    def check_precision(self, precision: Precision | None) -> None:
        if precision == "float32" and (reason := self.why_float64()):
            raise InputError(f"{self.name} cannot run in float32: {reason}. Leave out the precision.")

    def why_float64(self) -> str:
        """`needs_float64`, or else what rules out float32 with these options."""
        return self.needs_float64

    def default_precision(self, triangles: Triangles) -> Precision:
        """For a caller who names none."""
        return "float32" if self.prefers_float32 and not self.why_float64() and suits_float32(triangles) else "float64"

    def screen(self, triangles: Triangles) -> list[str]:
        """For each triangle, the cause and remedy if this model cannot take it, or ""."""
        return [""] * len(triangles)

    def given_figures(self, triangles: Triangles) -> GivenFigures:
        """The tails, factors and loss ratios that the options give outright, to be checked for slips of scale."""
        return GivenFigures()

    def as_of(self, triangles: Triangles, copies: Mapping[str, Sequence[str]]) -> Self:
        """For a backtest: without the names in its options that these earlier triangles have yet to reach.

        `copies` gives the labels that each original triangle has among them. A name that is simply wrong is kept, for
        `check` to refuse.
        """
        return self

    def kept_apart(self, triangles: Triangles, valuations: Sequence[str]) -> "tuple[Triangles, Model] | None":
        """For a backtest: triangles and a model with which no pool of one fit holds two of these valuations.

        None if each valuation needs a fit of its own. A model that is not pooled gets one shape at a time.
        """
        return None if self.pooled else (triangles, self)

    def own_scale(self) -> dict[str, object] | None:
        """The options that fix the scale on which the model sees the cells, if `on_own_scale` can give it."""
        return None

    def on_own_scale(self, triangles: Triangles, forecast: Forecast) -> tuple[Triangles, Forecast]:
        """A fit's cells, draws and fitted moments on that scale."""
        return triangles, forecast

    @abstractmethod
    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        """Fit triangles that have losses and have passed `screen`."""

    def joint(self, triangles: Triangles) -> "JointDistribution":
        """The joint distribution of a batch such as `forecast` takes. Only a model that samples a posterior has one."""
        raise InputError(
            f"{self.name} has no joint density of its parameters and cells. Choose a model that has: auto, csr, "
            "dependent-gamma, dirichlet, lognormal, paid-reported, tweedie or a NumPyroModel."
        )


class SampledModel(Model):
    """A built-in model that samples a posterior, and is stated once as a NumPyro function."""

    @property
    @abstractmethod
    def function(self) -> "Callable[..., Array]":
        """The model as a NumPyro function with these options, to read or copy. A `Target` has its `arguments`."""

    @abstractmethod
    def joint(self, triangles: Triangles) -> "JointDistribution": ...


def with_options(function: "Callable[..., Array]", **options: object) -> "Callable[..., Array]":
    """`inspect.getsource` and `help` still show the function itself."""
    return update_wrapper(partial(function, **options), function)


def _explained(model: type[Model], error: ValidationError) -> str:
    problem = error.errors()[0]
    cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not problem["loc"]:
        return f"{model.name}: {cause}."
    option = problem["loc"][0]
    if problem["type"] == "extra_forbidden":
        return f"{model.name} has no option {option!r}. Its options are {', '.join(model.model_fields) or 'none'}."
    return f"{model.name} cannot take {option}={problem['input']!r}: {cause[0].lower()}{cause[1:]}."


def options_of(model: Model) -> dict[str, object]:
    """As JSON holds them. Of a function, only the name is kept."""
    return model.model_dump(mode="json", fallback=option_text)


def option_text(value: object) -> str:
    """A function's name, or a NumPyro distribution with its parameters."""
    if hasattr(value, "log_prob") and hasattr(value, "arg_constraints"):
        parts = [getattr(value, name, None) for name in ("base_dist", *value.arg_constraints)]
        return f"{type(value).__name__}({','.join(option_text(part) for part in parts if part is not None)})"
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return ",".join(f"{number:g}" for number in np.ravel(value))  # type: ignore[call-overload]
    return f"{value:g}" if isinstance(value, float) else getattr(value, "__name__", str(value))
