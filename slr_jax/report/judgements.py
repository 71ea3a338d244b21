"""What was chosen in a review, and why, in its author's words."""

from slr_jax.report.columns import Column
from slr_jax.report.parts import Finding, Record, Sheet, Table, laid_out, own_table
from slr_jax.results.fit import Fit
from slr_jax.risk.basis import Basis
from slr_jax.risk.kept_basis import basis_json

NAME = "judgements"
COLUMNS = {
    "triangle": Column("Applies to", "text"),
    "subject": Column("Subject", "text"),
    "setting": Column("Setting", "prose"),
    "comment": Column("Comment", "prose"),
}
NO_BASIS = Finding(
    "warn",
    "The review's basis is not applied",
    "This run was saved by a release that kept no basis. For these figures on the one among its judgements, run "
    "slr review again.",
)
OTHER_BASIS = Finding(
    "warn",
    "The basis is not the review's",
    "These figures are on the basis stated beside them, and not on the one among the judgements. "
    "For that one, run slr report without --discount, --inflation, --tail, --correlation or --no-basis.",
)


class Judgements:
    def __init__(self, fit: Fit) -> None:
        frame = own_table(fit, NAME, " ".join(COLUMNS))
        self.present = frame is not None
        self._positions = {label: position for position, label in enumerate(fit.triangles.labels)}
        self._records: list[Record] = [] if frame is None else frame.fillna("").to_dict("records")

    @property
    def table(self) -> Table:
        records = [
            record | {"triangle": record["triangle"] or "All", "position": self._positions.get(record["triangle"])}
            for record in self._records
        ]
        return laid_out(records, COLUMNS)

    @property
    def has_basis(self) -> bool:
        return any(record["subject"] == "basis" for record in self._records)

    def view(self, label: str) -> Table:
        """Those on one triangle alone."""
        records = [record for record in self._records if record["triangle"] == label]
        return laid_out(records, {name: column for name, column in COLUMNS.items() if name != "triangle"})

    def on_basis(self, kept: str | None, given: Basis | None) -> list[Finding]:
        """A warning if the figures are not on the review's own basis, which its run has `kept` as JSON."""
        if not self.has_basis:
            return []
        if kept is None:
            return [NO_BASIS] * (given is None)
        return [OTHER_BASIS] * (kept != basis_json(given or Basis()))

    def sheet(self) -> Sheet:
        return Sheet("Judgements", "What was chosen, and why.", self.table)
