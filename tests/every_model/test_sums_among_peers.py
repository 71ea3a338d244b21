"""A sum of other triangles would count their payments twice in any pool that holds them both."""

from dataclasses import replace

import pytest

from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.dependent_gamma.preparation import prepare
from slr_jax.models.paid_reported.pools import pools
from slr_jax.models.shared.pools import pools_of
from slr_jax.models.tweedie.lines import insurers_of
from tests.books import book

POOLS = {
    "auto": lambda own: [members.triangles.labels for members in pools(own, "all", True, None)],
    "dependent-gamma": lambda own: labelled(own, prepare(own, 1.0, None, None, "all").pools.values()),
    "tweedie": lambda own: labelled(own, insurers_of(own, joint=True)),
    "numpyro": lambda own: labelled(own, pools_of(own, "all").values()),
}


def labelled(triangles, groups):
    return [tuple(triangles.labels[row] for row in rows) for rows in groups]


@pytest.mark.parametrize("model", POOLS)
def test_a_sum_is_not_pooled_with_its_parts(model):
    lines = book("2023")
    triangles = combined([lines, replace(lines.total("all"), summands=("\n".join(lines.labels),))])
    assert sorted(POOLS[model](triangles)) == [("all",), ("liab", "motor", "prop")]
    unrelated = combined([lines, replace(lines.total("all"), summands=("other\nbooks",))])
    assert len(POOLS[model](unrelated)) == 1
