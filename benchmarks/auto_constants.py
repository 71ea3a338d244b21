"""Whether tuning the constants of paid-reported would help, cross-validated over the 1997 panel's companies."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import slr_jax as slr
from slr_jax.data.triangles.arrays import without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.paid_reported.constants import CONSTANTS, Constants
from slr_jax.models.paid_reported.forecasting import forecast_pools
from slr_jax.models.paid_reported.pools import pools
from slr_jax.models.shared.merging import merged
from slr_jax.results.scores import score

FOLDS = 5
RUN = Run(chains=1, draws=300, warmup=100, until_converged=False)


def candidates() -> Iterator[tuple[str, Constants]]:
    """The defaults, and each group of constants moved down and up."""
    yield "defaults", CONSTANTS
    for name in ("pattern_sd", "calendar_sd", "drift_per_noise"):
        for factor in (0.5, 2.0):
            both = {"paid": CONSTANTS.paid, "reported": CONSTANTS.reported}
            moved = {key: own._replace(**{name: factor * getattr(own, name)}) for key, own in both.items()}
            yield f"{name} x {factor}", CONSTANTS._replace(**moved)
    for name, values in {"drift_persistence": (0.7, 0.93), "slope_sd": (0.12, 0.5), "memory": (0.1, 0.6)}.items():
        for value in values:
            yield f"{name} = {value}", CONSTANTS._replace(**{name: value})


def scores(panel: Triangles, constants: Constants) -> pd.DataFrame:
    known = without_outcomes(panel)
    parts = list(forecast_pools(pools(known, "line", True, None), RUN, constants))
    reserves = merged(known, parts, RUN.chains, RUN.draws).future.sum(axis=-1, dtype=float)[:, 0]
    own = score(reserves, np.nansum(panel.outcomes, axis=(1, 2)))
    covered = np.abs(own["percentile"] - 0.5) < 0.45
    return pd.DataFrame({"crps": 100 * own["crps"] / panel.premium.sum(axis=1), "coverage90": covered})


def main() -> None:
    panel = slr.datasets.naic("panel", valuation=1997)
    results = {name: scores(panel, constants) for name, constants in candidates()}
    print(pd.DataFrame({name: own.mean() for name, own in results.items()}).T.round(3).to_string())

    # An insurer's lines stay in one fold.
    fold = np.unique(panel.companies, return_inverse=True)[1] % FOLDS
    crps = pd.DataFrame({name: own.crps for name, own in results.items()})
    chosen = [crps[fold != number].mean().idxmin() for number in range(FOLDS)]
    held_out = pd.concat(crps.loc[fold == number, name] for number, name in enumerate(chosen))
    gain = held_out - crps["defaults"]
    print(f"\nChosen without each fold: {', '.join(chosen)}")
    print(f"CRPS on the folds left out: {held_out.mean():.3f} %, {gain.mean():+.3f} ± {gain.sem():.3f} on the defaults")


if __name__ == "__main__":
    main()
