"""What a triangle that does not state its basis or its unit may be, beside others that do."""

from collections import Counter
from dataclasses import replace

import numpy as np

from slr_jax.data.reading.words.bases import REINSURANCE, basis_of, name_stem
from slr_jax.data.reading.words.vocabulary import phrase, words
from slr_jax.data.triangles.arrays import noted
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import aspect_of, basis_words, counted_in_total, unit_of


def with_rival_bases(triangles: Triangles) -> Triangles:
    """One book as "Motor" or "Motor direct" and again as "Motor net" is on two bases, which no total may add."""
    labels = triangles.labels
    may_state = phrase("<gross>|<net>|<ceded>").search
    said = {at: basis_of(label).get(REINSURANCE) for at, label in enumerate(labels) if may_state(words(label))}
    stems = {name_stem(labels[at]) for at, word in said.items() if word}
    if not stems or len(labels) < 2:
        return triangles
    label_stems, bases = [name_stem(label) for label in labels], list(triangles.bases)
    counts = Counter(label_stems)
    for at, stem in enumerate(label_stems):
        # A triangle that is called only "Net" is the net of whatever else there is.
        rivalled = "" in stems or (stem in stems and counts[stem] > 1)
        if rivalled and REINSURANCE not in map(aspect_of, basis_words(bases[at])):
            bases[at] = ", ".join([*basis_words(bases[at]), said.get(at) or f"{REINSURANCE}: not stated"])
    return replace(triangles, bases=tuple(bases))


def with_unit_doubts(triangles: Triangles) -> Triangles:
    """A triangle that states no unit is taken to share the others', unless it is so large that it may be in ones."""
    units = np.array([unit_of(basis) or np.nan for basis in triangles.bases])
    scaled = (units > 1) & counted_in_total(triangles) if (units > 1).any() else units > 1
    if not scaled.any():
        return triangles
    sizes = np.nansum(np.abs(triangles.latest), axis=1)
    large = np.isnan(units) & (sizes > np.sqrt(units[scaled].min()) * sizes[scaled].max())
    other = triangles.labels[scaled.argmax()]
    return noted(
        triangles, np.where(large, f"states no unit, and may not be in that of {other} as a total takes it", "")
    )
