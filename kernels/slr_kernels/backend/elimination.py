"""A small factorisation in elementwise operations. Batched LAPACK is no faster, and keeps to one core."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax.lax import rsqrt
from jaxtyping import Array, Float

from slr_kernels.backend.platform import repeated, stored


def inverse_cholesky(matrix: Float[Array, "n n"], unrolled: bool = False) -> Float[Array, "n n"]:
    """The inverse of the Cholesky factor, by Gaussian elimination that writes the inverse where it clears the matrix.

    Unrolled, it runs faster and compiles more slowly.
    """
    index = np.arange(len(matrix))

    def cleared(k: Array | int, matrix: Array) -> Array:
        factor = stored(jnp.where(index > k, matrix[:, k] / matrix[k, k], 0))
        return stored(matrix - factor[:, None] * (matrix[k] + (index == k))[None, :])

    if unrolled:
        matrix = reduce(lambda matrix, k: cleared(k, matrix), range(len(matrix) - 1), matrix)
    else:
        matrix = repeated(len(matrix) - 1, cleared, matrix)
    return (jnp.tril(matrix, -1) + jnp.eye(len(matrix))) * stored(rsqrt(jnp.diag(matrix)))[:, None]
