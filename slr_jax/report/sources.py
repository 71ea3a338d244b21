"""The files that a report rests on."""

from typing import TYPE_CHECKING

from slr_jax.files import Source
from slr_jax.results.fit import Fit
from slr_jax.results.reporting import sources_of
from slr_jax.risk.basis import Basis

if TYPE_CHECKING:
    from slr_jax.evaluation.backtesting import Backtest


def all_sources(result: "Fit | Backtest", basis: Basis | None) -> list[Source]:
    kept = result._reporting.sources if isinstance(result, Fit) else ()
    return [*sources_of(result.triangles), *kept, *(basis._sources if basis else ())]
