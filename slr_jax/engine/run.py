"""The settings of one fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal, get_args

from slr_jax.engine.context import RunContext
from slr_jax.engine.progress import Progress
from slr_jax.errors import InputError

Precision = Literal["float64", "float32"]
Device = Literal["cpu", "gpu"]

DEFAULT_CHAINS, DEFAULT_DRAWS = 4, 1000
LIMITS = {"seed": (0, 2**63 - 1), "chains": (1, 4096), "draws": (1, 10**7), "warmup": (0, 10**8)}


@dataclass(frozen=True)
class Run:
    seed: int = 0
    chains: int = DEFAULT_CHAINS
    draws: int = DEFAULT_DRAWS
    """Kept draws of each chain."""
    warmup: int | None = None
    """Sweeps of tuning, or None for the model's own choice."""
    until_converged: bool = True
    """Whether a sampler may extend its run, thinning more, until R-hat and ESS are met."""
    log_likelihood: bool = False
    """Whether to keep the pointwise log-likelihood, which is as large as the draws."""
    progress: Progress = field(default_factory=Progress, compare=False)
    precision: Precision = "float64"
    context: RunContext = field(default_factory=RunContext, compare=False)
    model_chooses_precision: bool = False
    """Whether the caller named no precision, so that each model takes its own default in place of `precision`."""

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Run":
        """The run that made a fit with these settings."""
        return cls(**{name: settings[name] for name in ("seed", "chains", "draws", "warmup", "until_converged")})

    def __post_init__(self) -> None:
        if self.precision not in get_args(Precision):
            raise InputError(f"precision must be 'float64' or 'float32', not {self.precision!r}.")
        for name, (least, most) in LIMITS.items():
            value = getattr(self, name)
            if name == "warmup" and value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
                raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
            object.__setattr__(self, name, int(value))
