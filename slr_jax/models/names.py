"""The models' names, for code that must not wait for the models and JAX to load."""

from collections.abc import Mapping

MODEL_NAMES = (
    *("auto", "bornhuetter-ferguson", "cape-cod", "clark", "csr", "dependent-gamma", "dirichlet", "glm"),
    *("lognormal", "mack", "odp-bootstrap", "paid-reported", "tweedie"),
)
"""Those that a name alone stands for. Each lives in the module of that name."""
BLEND = "blend"
DRAWS_MODEL = "draws"
"""Of a fit whose draws were made elsewhere."""
DEFAULT_MODEL = "auto"
EDITABLE_MODELS = ("csr", "dependent-gamma", "dirichlet", "lognormal", "tweedie")
QUICK_BENCH_MODELS = (DEFAULT_MODEL, "mack")
EXPECTED_LOSS_MODELS = ("bornhuetter-ferguson", "cape-cod")
SELECTING_MODELS = ("mack", "odp-bootstrap", *EXPECTED_LOSS_MODELS)
"""Those whose options include the chain ladder's `Selections`."""

Options = Mapping[str, object]


def blended_methods(model: str, options: Options) -> dict[str, Options]:
    """From a fit's settings: each method of a blend, with its `model` among its options. Other models have none."""
    methods = options.get("models")
    return dict(methods) if model == BLEND and isinstance(methods, Mapping) else {}
