"""`lanes_last` against `jax.vmap`, for each of its rules and for operations that have none."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from slr_kernels.backend import keys, special, variates
from slr_kernels.backend.lanes_last import lanes_last
from slr_kernels.backend.platform import stored

TABLE = np.arange(12, dtype=np.float32).reshape(4, 3)


def key_of(x):
    return jax.random.fold_in(keys.key(0), (1000 * jnp.abs(x[0, 0])).astype(jnp.uint32))


def counted(x, v):
    def step(carry, row):
        count, total, late = carry
        return (count + 1, total + row * v[count % 3], late + total.sum()), (total, count)

    return lax.scan(step, (0, jnp.zeros(3), 0.0), x, reverse=True)


FUNCTIONS = {
    "broadcasts": lambda x, v: (x * v + TABLE - v[0], jnp.where(v[0] > 0, x, 1.0), x[:, :1] / v[None], jnp.ones(2)),
    "types": lambda x, v: (
        (x > 0).sum(axis=0),
        x.astype(jnp.float32).view(jnp.uint8),
        x.astype(jnp.float32).view(jnp.int32),
    ),
    "reshapes": lambda x, v: (
        x.T.reshape(2, 6),
        lax.reshape(x, (12,), (1, 0)),
        x[::-1, ::2],
        x[1:3, 1],
        x[None].squeeze(0),
    ),
    "joins": lambda x, v: (
        jnp.vstack([x, TABLE, v]),
        jnp.stack([v, v**2], axis=-1),
        jnp.split(x, [1]),
        jnp.unstack(x, axis=1),
    ),
    "pads": lambda x, v: (jnp.pad(x, ((1, 0), (0, 2))), lax.pad(v, v[0], [(1, 1, 1)])),
    "sums": lambda x, v: (
        x.sum(),
        x.sum(axis=1),
        x.max(axis=0),
        jnp.cumsum(x, axis=1),
        jnp.tile(v, 20).sum(),
        x[:0].sum(),
    ),
    "products": lambda x, v: (
        x @ v,
        TABLE @ v,
        x.T @ TABLE,
        v @ v,
        jnp.einsum("ij,ik->ikj", x, x),
        jnp.einsum("ij,ij", x, x),
    ),
    "large products": lambda x, v: jnp.tile(x, (9, 9)) @ jnp.tile(x, (9, 9)).T,
    "gathers": lambda x, v: (
        x[np.array([3, 0]), np.array([1, 1])],
        x[:, np.array([2, 0])],
        x[jnp.argmax(v)],
        jnp.take(v, np.array([5])),
    ),
    "updates": lambda x, v: (x.at[1].set(v), x.at[jnp.argmin(v), 0].add(1), jnp.sort(v), jnp.diag(v)),
    "branches": lambda x, v: (
        lax.cond(v[0] > 0, lambda: x, lambda: jnp.ones_like(x)),
        lax.switch(jnp.int32(1), [jnp.sin, jnp.cos], v),
    ),
    "scans": counted,
    "loops": lambda x, v: lax.while_loop(
        lambda own: own[0] < 9 * jnp.abs(v[0]), lambda own: (own[0] + 1, own[1] * v), (0, x)
    ),
    "gradients": jax.grad(lambda x, v: jnp.sum(stored(special.lgamma(jnp.exp(x))) @ jax.nn.softmax(v)), (0, 1)),
    "matrices": lambda x, v: jnp.linalg.solve(x.T @ x + jnp.eye(3), v),
    "our keys": lambda x, v: (variates.normal(key_of(x), (2, 5)), variates.gamma(key_of(x), jnp.exp(x))),
    "several keys": lambda x, v: jax.vmap(lambda key: variates.uniform(key, (2,)))(jax.random.split(key_of(x), 3)),
    "stock keys": lambda x, v: jax.random.normal(jax.random.key((v[0] > 0).astype(int)), (3,)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("lanes", "x64"), [(3, True), (5, False)], ids=["as many lanes as columns", "float32"])
def test_it_gives_what_vmap_does(name, lanes, x64):
    rng = np.random.default_rng(0)
    arguments = rng.normal(size=(4, 3, lanes)), rng.normal(size=(3, lanes))
    with jax.enable_x64(x64):
        ours = jax.jit(lambda *given: lanes_last(FUNCTIONS[name], *given))(*arguments)
        theirs = jax.jit(jax.vmap(FUNCTIONS[name], -1, -1))(*arguments)
    tolerance = 1e-12 if x64 else 1e-4
    for own, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(np.asarray(own), np.asarray(other), rtol=tolerance, atol=tolerance, strict=True)


def test_the_lanes_stay_innermost():
    program = jax.make_jaxpr(lambda *given: lanes_last(FUNCTIONS["products"], *given))(
        np.ones((4, 3, 7)), np.ones((3, 7))
    )
    shapes = [own.aval.shape for equation in program.eqns for own in equation.outvars]
    assert {shape.index(7) - len(shape) for shape in shapes if 7 in shape} == {-1}
