import numpy as np

from slr_jax.modelling.heavy_tails import heavy_tail_notes


def test_only_a_mean_that_rests_on_few_draws_is_named():
    scores = np.random.default_rng(0).normal(size=(4, 1000, 1))
    notes = heavy_tail_notes(np.stack([scores, np.exp(0.8 * scores), 0 * scores, np.exp(1.5 * scores)]))
    assert notes[:3] == ["", "", ""]
    assert notes[3].startswith("heavy tail")
