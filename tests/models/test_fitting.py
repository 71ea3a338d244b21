import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.registry import build_model
from tests.toy import Counting, triangle


@pytest.mark.usefixtures("without_sense")
def test_each_triangle_gets_its_own_true_status():
    batch = combined([triangle(4, "a"), triangle(4, "nil", scale=0), triangle(4, "refused"), triangle(4, "overflow")])
    table = slr.fit(batch, Counting(), draws=5).summary()
    assert table["status"].tolist() == ["ok", "no_losses", "unsupported", "unsupported"]
    np.testing.assert_array_equal(table["mean"], [63, 0, np.nan, np.nan])
    assert table["note"].tolist()[:3] == ["counted", "nothing was ever paid", "refused by name"]
    assert "not finite" in table["note"][3]


def test_a_model_is_shown_no_outcomes_and_only_its_triangles_own_extent():
    seen = []

    class Watching(Counting):
        def forecast(self, triangles, run):
            seen.append((triangles.labels, triangles.incremental.shape, np.isnan(triangles.outcomes).all()))
            return super().forecast(triangles, run)

    slr.fit(combined([triangle(3, "a"), triangle(5, "b"), triangle(3, "c")]), Watching(), draws=1)
    assert seen == [(("a", "c"), (2, 3, 3), True), (("b",), (1, 5, 5), True)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chains": 0}, "chains must be"),
        ({"draws": 2.5}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"model": Counting}, "with the brackets"),
        ({"model": "chain-saw"}, "Unknown model 'chain-saw'"),
        ({"triangles": np.ones((3, 3))}, "slr.read"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(slr.InputError, match=message):
        slr.fit(**{"triangles": triangle(3), "model": Counting()} | arguments)


def test_options_given_outright_win_over_a_preset():
    assert (Counting(preset="paper", level=5).level, Counting(preset="paper", level=5).tail) == (5, True)


def test_settings_are_read_from_text():
    model = build_model("dependent-gamma", ["preset=paper", "alpha-prior=10,10", "floor=none", "pool=none"])
    assert model == slr.DependentGamma(preset="paper", alpha_prior=(10, 10), floor=None, pool="none")
