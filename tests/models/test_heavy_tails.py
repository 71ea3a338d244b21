import numpy as np

from slr_jax.models.shared.heavy_tails import heavy_tail_remarks


def test_only_a_mean_that_rests_on_few_draws_is_named():
    scores = np.random.default_rng(0).normal(size=(4, 1000, 1))
    remarks = heavy_tail_remarks(np.stack([scores, np.exp(0.8 * scores), 0 * scores, np.exp(1.5 * scores)]))
    assert remarks[:3] == [(), (), ()]
    assert remarks[3][0].text.startswith("heavy tail")
