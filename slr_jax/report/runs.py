"""The review of a fit, with what its run has kept: its sources, its own basis, and the movement since the last."""

from functools import cached_property
from typing import TYPE_CHECKING

from slr_jax.files import Source
from slr_jax.report.movement import Movement
from slr_jax.report.parts import Finding, source_settings
from slr_jax.report.review import FitReview
from slr_jax.results.fit import Fit
from slr_jax.results.reporting import Comparison, sources_of
from slr_jax.risk.basis import Basis
from slr_jax.risk.kept_basis import basis_json

if TYPE_CHECKING:
    from slr_jax.evaluation.backtesting import Backtest

OTHER_BASIS = Finding(
    "warn",
    "The basis is not the review's",
    "These figures are on the basis stated beside them, and not on the one among the judgements. "
    "For that one, run slr report without --discount, --inflation, --tail, --correlation or --no-basis.",
)


class RunReview(FitReview):
    def __init__(self, fit: Fit, basis: Basis | None, previous: Fit | Comparison | None, margin: float | str) -> None:
        kept = fit._reporting.basis
        # Only a review that has kept no basis needs the warning that it must be run again.
        super().__init__(fit, Basis() if basis is None and kept else basis, None, margin)
        self.movement = None if previous is None else Movement(previous, fit)
        self._leaves_its_basis = self.judgements.has_basis and kept not in (None, basis_json(self.basis))

    @cached_property
    def findings(self) -> list[Finding]:
        return [OTHER_BASIS] * self._leaves_its_basis + super().findings

    @property
    def settings(self) -> dict[str, dict[str, object]]:
        return super().settings | source_settings(all_sources(self.fit, self.basis))


def all_sources(result: "Fit | Backtest", basis: Basis | None) -> list[Source]:
    kept = result._reporting.sources if isinstance(result, Fit) else ()
    return [*sources_of(result.triangles), *kept, *(basis._sources if basis else ())]
