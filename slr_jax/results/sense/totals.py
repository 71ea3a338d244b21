"""A total that adds one book twice, or books valued at different dates."""

from collections.abc import Sequence

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.data.triangles.totals import copies
from slr_jax.results.remarks import Remark, Remarks

TWICE = Remark(
    "counted_twice",
    "{first} and {second} have the same payments{more}, so the total adds one book twice: keep one with --select",
)
VALUATIONS = Remark(
    "valuations_differ",
    "the total adds reserves valued at different dates, from {first} to {last}: cut them to one with --valuation",
)


def total_sense(triangles: Triangles, members: Sequence[int], reserves: Amounts) -> Remarks:
    """`members` are the positions of the triangles that are added, and `reserves` has each triangle's mean."""
    found, labels = [], triangles.labels
    if pairs := sorted(copies(triangles, members), key=lambda pair: -abs(reserves[pair[1]])):
        more = f", as do {len(pairs) - 1:,} more pairs" if len(pairs) > 2 else ", as does one more pair"
        twice = TWICE.with_figures(first=labels[pairs[0][0]], second=labels[pairs[0][1]], more=more * (len(pairs) > 1))
        found.append(twice.about(stake=sum(abs(reserves[second]) for _, second in pairs)))
    valuations = triangles.valuation[list(members)]
    if len(set(valuations.tolist())) > 1:
        first, last = (valuation_label(int(instant)) for instant in (valuations.min(), valuations.max()))
        stale = reserves[list(members)][valuations < valuations.max()].sum()
        found.append(VALUATIONS.with_figures(first=first, last=last).about(stake=stale))
    return tuple(found)
