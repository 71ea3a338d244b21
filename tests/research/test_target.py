from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from tests.research.conjugate import Level, exact_posterior, levels

TWO = levels([4, 4])


@pytest.fixture
def target(x64):
    return slr.target(TWO, Level())


def test_the_density_is_the_exact_one_with_its_jacobian(target):
    def exact(state):
        rate = np.exp(state["rate"])
        of_rate = stats.gamma(3, scale=1 / 2).logpdf(rate) + state["rate"] + stats.poisson(rate).logpmf(state["count"])
        return stats.norm(*exact_posterior(TWO)).logpdf(state["level"]).sum() + of_rate.sum()

    states = jax.vmap(target.initial)(jax.random.split(jax.random.key(0), 8))
    gaps = jax.jit(jax.vmap(target.log_density))(states) - np.array(
        [exact({name: own[index] for name, own in states.items()}) for index in range(8)]
    )
    assert np.ptp(gaps) < 1e-9
    assert target.discrete == ("count",)


def test_a_count_outside_its_support_has_no_density(target):
    state = target.initial(jax.random.key(0))
    assert (
        target.log_density(state | {"count": np.array([1, -1])})
        == target.conditionals["count"](state)(np.full(2, 0.5))
        == -np.inf
    )


def test_only_the_future_is_predicted(target):
    drawn = target.predict(jax.random.key(0), target.initial(jax.random.key(0)) | {"level": np.ones(2)})
    np.testing.assert_array_equal(drawn != 0, TWO.future)


def test_it_names_the_float64_setting_when_made_and_when_used():
    with pytest.raises(slr.InputError, match="jax_enable_x64"):
        slr.target(TWO, Level())
    with jax.enable_x64(True):
        target = slr.target(TWO, Level())
        state = target.initial(jax.random.key(0))
    with pytest.raises(slr.InputError, match="jax_enable_x64"):
        target.log_density(state)


def test_a_wrong_state_is_named(target):
    state = target.initial(jax.random.key(0))
    with pytest.raises(slr.InputError, match=r"lacks count, rate\. .* the sites count, level, rate"):
        target.log_density({"level": state["level"]})
    with pytest.raises(slr.InputError, match=r"'level' must have shape \(2,\), and was given \(3,\)\.$"):
        target.conditionals["level"](state)(np.zeros(3))


def test_an_unknown_conditional_is_named(target):
    with pytest.raises(KeyError, match=r"'levle'\. There are those of count, level, rate"):
        target.conditionals["levle"]


def test_a_continuous_site_is_taken_in_float64_whatever_it_is_given_in(target):
    state = target.initial(jax.random.key(0)) | {"level": np.ones(2, int)}
    assert target.parameters(state)["level"].dtype == np.float64


@pytest.mark.parametrize(
    ("triangles", "model", "message"),
    [
        (TWO, "mack", "mack has no joint density"),
        (levels([4, 3]), Level(), "a and b differ"),
        (replace(TWO, labels=("a", "refused")), Level(), "cannot take refused: refused by name"),
    ],
)
def test_what_has_no_target_is_refused(x64, triangles, model, message):
    with pytest.raises(slr.InputError, match=message):
        slr.target(triangles, model)
