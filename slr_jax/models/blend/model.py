"""The options of a blend, and the way from its methods' fits to one forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, field_serializer, model_validator

from slr_jax.data.triangles.arrays import Amounts, own_origins
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import Model, options_of
from slr_jax.models.blend import accounts, emergence
from slr_jax.models.blend.learning import learned
from slr_jax.models.blend.paths import blended
from slr_jax.models.blend.weights import Weights, check_origins, check_sums, normalised, on_origins, reached
from slr_jax.models.fitting import fit_with
from slr_jax.models.names import BLEND
from slr_jax.models.registry import model_class
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import FITTED, Remark, Remarks, none_for, together

UNLEARNED = Remark("unlearned", "too few diagonals to learn weights from, so the methods count equally")
UNWEIGHTED = Remark("unweighted", "no weight for {names}, which could not be fitted or tested")


class Blend(Model):
    """A weighted sum of models by origin. Their whole paths are added in order of size, so no spread is lost."""

    name: ClassVar[str] = BLEND
    pooled: ClassVar[bool] = True

    models: dict[str, Model] = Field(description="The methods, each under a name of your own.")
    weights: Weights = Field(
        description='By method, as in `{"paid": 0.5, "bf": 0.5}`; by origin or range of origins too, as in '
        '`{"..1995": {"paid": 1}, "1996..": {"bf": 1}}` or a DataFrame; or `"learned"` from held-out diagonals. '
        "Without any, the methods count equally."
    )
    by_triangle: dict[str, Weights] = Field({}, description="Other weights for the triangles with these labels.")

    def __init__(self, models: Mapping[str, Model | str], weights: object = None, **options: object) -> None:
        super().__init__(models=models, weights=weights, **options)

    @model_validator(mode="before")
    @classmethod
    def _normalised(cls, options: dict[str, object]) -> dict[str, object]:
        models, others = options["models"], options.get("by_triangle", {})
        if not isinstance(models, Mapping) or not models or not all(isinstance(name, str) for name in models):
            raise ValueError('give the models by name, as in {"paid": slr.Mack(), "bf": slr.BornhuetterFerguson()}')
        if accounts.SELECTED in models:
            raise ValueError(f"the name {accounts.SELECTED!r} is kept for the blend itself: choose another")
        if not isinstance(others, Mapping):
            raise ValueError("by_triangle must give weights under each triangle's label")
        return options | {
            "models": {name: _as_model(model) for name, model in models.items()},
            "weights": normalised(options["weights"], list(models)),
            "by_triangle": {label: normalised(given, list(models)) for label, given in others.items()},
        }

    @field_serializer("models")
    def _named_options(self, models: dict[str, Model]) -> dict[str, dict[str, object]]:
        return {name: {"model": model.name, **options_of(model)} for name, model in models.items()}

    @property
    def extra_copies(self) -> int:
        return len(self.models) + max(model.extra_copies for model in self.models.values())

    def check(self, triangles: Triangles) -> None:
        for name, model in self.models.items():
            try:
                model.check(triangles)
            except InputError as error:
                raise InputError(f"In the method {name}: {error}") from None
        self.check_weights(triangles)

    def check_weights(self, triangles: Triangles) -> None:
        if self.by_triangle:
            triangles.select(list(self.by_triangle))
        for weights in (self.weights, *self.by_triangle.values()):
            if weights != "learned":
                check_origins(weights, triangles.periods)
        for label, table, is_held in zip(triangles.labels, self._given(triangles), own_origins(triangles), strict=True):
            if not np.isnan(table).any():
                check_sums(table, is_held, triangles.periods, label)

    def as_of(self, triangles: Triangles, copies: Mapping[str, Sequence[str]]) -> Self:
        periods = triangles.periods
        others = {copy: weights for label, weights in self.by_triangle.items() for copy in copies.get(label, [label])}
        earlier = {
            "models": {name: model.as_of(triangles, copies) for name, model in self.models.items()},
            "weights": reached(self.weights, periods),
            "by_triangle": {label: reached(weights, periods) for label, weights in others.items()},
        }
        return self.model_copy(update=earlier)

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        run = replace(run, log_likelihood=False)
        fits = {name: fit_with(triangles, model, run, check=False) for name, model in self.models.items()}
        fitted = np.array([np.isin(fit.status, FITTED) for fit in fits.values()]).T
        weights, remarks = self._weights(triangles, fitted, run)
        lacking = ((weights.sum(axis=1) > 0) | (weights.sum(axis=(1, 2))[:, None] == 0)) & ~fitted
        weights[lacking.any(axis=1)] = 0
        forecast = blended(list(fits.values()), weights)
        return replace(
            forecast,
            remarks=together(remarks, accounts.method_remarks(fits, weights)),
            unsupported=[_refusal(fits, row, absent) for row, absent in enumerate(lacking)],
            tables=accounts.tables(fits, weights, forecast) | emergence.tables(list(fits.values()), weights),
        )

    def _given(self, triangles: Triangles) -> Amounts:
        """By (triangle, origin, method), and NaN where they are to be learned."""
        methods, periods = list(self.models), triangles.periods

        def table(weights: Weights) -> Amounts:
            if weights == "learned":
                return np.full((len(periods.origin_starts), len(methods)), np.nan)
            return on_origins(weights, methods, periods)

        usual, others = table(self.weights), {label: table(given) for label, given in self.by_triangle.items()}
        return np.array([others.get(label, usual) for label in triangles.labels])

    def _weights(self, triangles: Triangles, fitted: np.ndarray, run: Run) -> tuple[Amounts, list[Remarks]]:
        """Adding to 1 at each of a triangle's own origins, and remarks on how they were learned."""
        weights, remarks = self._given(triangles), none_for(len(triangles))
        rows = np.flatnonzero(np.isnan(weights).any(axis=(1, 2)))
        merits = learned(triangles, self.models, run) * fitted[:, None, :] if len(rows) else weights
        for row in rows:
            scored = merits[row].any(axis=0)
            weights[row] = merits[row] if scored.any() else fitted[row]
            left_out = [name for name, counts in zip(self.models, weights[row].any(axis=0), strict=True) if not counts]
            remarks[row] = () if scored.any() else (UNLEARNED,)
            remarks[row] += (UNWEIGHTED.with_figures(names=", ".join(left_out)),) if left_out else ()
        totals = weights.sum(axis=2, keepdims=True)
        return weights / np.where(totals > 0, totals, 1) * own_origins(triangles)[..., None], remarks


def _as_model(given: object) -> Model:
    """A model, its name, or its name and options as a saved fit keeps them."""
    if isinstance(given, Model):
        return given
    options = {"model": given} if isinstance(given, str) else dict(given) if isinstance(given, Mapping) else {}
    if not isinstance(name := options.pop("model", None), str):
        raise ValueError(f"{given!r} is not a model. Pass one such as slr.Mack(), with the brackets")
    return model_class(name, or_blend=True)(**options)


def _refusal(fits: Mapping[str, Fit], row: int, lacking: np.ndarray) -> str:
    names = [name for name, is_lacking in zip(fits, lacking, strict=True) if is_lacking]
    return f"{names[0]} has weight, but cannot take it: {fits[names[0]]._forecast.unsupported[row]}" if names else ""
