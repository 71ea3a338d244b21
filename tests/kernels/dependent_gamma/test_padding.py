import numpy as np
import pytest

from slr_jax.engine.layouts import Layout
from slr_kernels.dependent_gamma.pool_moves import _taken_along


@pytest.mark.parametrize("rows", [(4,), (2, 4)], ids=["alpha", "columns"])
def test_a_pools_move_leaves_padding_where_it_is(rows):
    tiling = Layout([np.arange(2), np.arange(2, 5)], chains=1, width=3, tiles=2, pool_chains=2).tiling(np.arange(2))
    moved = np.asarray(_taken_along(np.broadcast_to([False, True], (*rows, 2)), tiling))
    assert moved.shape == (2, *rows, 3)
    assert (np.moveaxis(moved, 0, -2) == [[False, False, True], [True, True, False]]).all()
