"""The Tweedie law as a NumPyro distribution."""

from typing import ClassVar, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import biject_to
from numpyro.distributions.util import promote_shapes, validate_sample

from slr_jax.errors import InputError
from slr_kernels.tweedie_family import any_power
from slr_kernels.tweedie_family.family import LARGEST_POWER


class _WithAtom(constraints.Constraint):
    """The support where zero has a probability of its own, or may have."""

    def __init__(self, power: Array) -> None:
        self.power = power

    def __call__(self, value: Array) -> Array:
        return (value > 0) | ((value == 0) & (self.power < 2)) | ((value < 0) & (self.power == 0))

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.ones_like(prototype)

    def tree_flatten(self) -> tuple[tuple[Array], tuple[tuple[str], dict[str, object]]]:
        return (self.power,), (("power",), {})


@biject_to.register(_WithAtom)
def _refuse_a_latent_site(_: _WithAtom) -> NoReturn:
    raise InputError(
        "A TweedieDistribution whose power may be from 1 to below 2 has an atom at zero, which a gradient sampler "
        "cannot reach. Observe the site with obs=, or draw from it with .sample(numpyro.prng_key())."
    )


class TweedieDistribution(Distribution):
    """The Tweedie law with mean μ and variance φ μ^p, as a NumPyro distribution.

    The power p is 0 (normal), 1 (φ times a Poisson count), between 1 and 2 (a Poisson sum of gammas, with an atom at
    zero), 2 (gamma) or from 2 to 10 (3 is the inverse Gaussian). The three parameters broadcast, and each may be
    traced. It works in float64 inside, so in float32 only its arguments and results are rounded.

    Args:
        mean: μ, which is positive unless the power is 0.
        dispersion: φ, which is positive.
        power: p. A Python or NumPy value compiles sooner than a traced one.
        validate_args: Whether to check the mean, the dispersion and the values. By default NumPyro's setting decides.

    Raises:
        InputError: If the shapes do not broadcast, or a parameter is out of range. A traced one gives NaN instead.
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {  # type: ignore[misc]
        "mean": constraints.dependent,
        "dispersion": constraints.positive,
        "power": constraints.dependent,
    }
    pytree_data_fields = ("_mean", "dispersion", "power")
    pytree_aux_fields = ("_families", "_has_atom")

    def __init__(
        self, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        shapes = [np.shape(array) for array in (mean, dispersion, power)]
        try:
            batch_shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(
                f"The mean, dispersion and power of a TweedieDistribution have the shapes {shapes}. "
                "Give shapes that broadcast."
            ) from None
        # Under `jit` a constant would become traced, and could no longer be checked.
        with jax.ensure_compile_time_eval():
            mean, dispersion, self.power = (jnp.asarray(array, float) for array in (mean, dispersion, power))
            self._mean, self.dispersion = promote_shapes(mean, dispersion, shape=batch_shape)
        self._families, self._has_atom = any_power.FAMILIES, True
        if not isinstance(self.power, jax.core.Tracer):
            self._read_power(np.asarray(self.power, float))
        super().__init__(batch_shape, validate_args=validate_args)

    def _read_power(self, power: np.ndarray) -> None:
        members = any_power.members(power)  # type: ignore[arg-type]
        _require(np.any(list(members.values()), axis=0), power, "power", f"0, or from 1 to {LARGEST_POWER}")
        self._families = tuple(family for family, chosen in members.items() if chosen.any())
        self._has_atom = not ((power == 0).all() or (power >= 2).all())

    def validate_args(self, strict: bool = True) -> None:
        """Check the mean and the dispersion, unless they are traced.

        Args:
            strict: NumPyro's flag, which changes nothing here.
        """
        if not isinstance(self.dispersion, jax.core.Tracer):
            dispersion = np.asarray(self.dispersion)
            _require((dispersion > 0) & (dispersion < np.inf), dispersion, "dispersion", "positive and finite")
        if not any(isinstance(array, jax.core.Tracer) for array in (self._mean, self.power)):
            mean, power = np.broadcast_arrays(self._mean, self.power)
            _require(np.isfinite(mean) & ((mean > 0) | (power == 0)), mean, "mean", "finite, and positive unless p = 0")

    @property
    def support(self) -> constraints.Constraint:
        """The real line at p = 0, zero and above for p below 2, and the positive numbers from 2 on."""
        if self._has_atom:
            return _WithAtom(self.power)
        return constraints.real if self._families == ("normal",) else constraints.positive

    @property
    def mean(self) -> Array:
        """μ, in the batch's shape."""
        return jnp.broadcast_to(self._mean, self.batch_shape)

    @property
    def variance(self) -> Array:
        """φ μ^p, in the batch's shape."""
        return self.dispersion * self.mean**self.power

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        """The log density, which has gradients in the value and in all three parameters.

        At p = 1 a positive value has the Poisson mass of value/φ over φ, continued between whole counts by the gamma
        function, which is a quasi-likelihood. At p = 0 and p = 1 there is no derivative in p, and it is given as zero.

        Args:
            value: Values that broadcast with the parameters.

        Returns:
            The log density of each value, or for a zero the log probability of zero. It is −∞ outside the support.
        """
        return any_power.log_density(jnp.asarray(value, float), self._mean, self.dispersion, self.power, self._families)

    def sample(self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact variates. They are not reparametrised, so no gradient passes through them.

        Args:
            key: A JAX random key.
            sample_shape: The leading axes of independent draws.

        Returns:
            Draws of shape `sample_shape + batch_shape`.
        """
        if key is None:
            raise InputError("A TweedieDistribution needs a random key to sample. Pass one, or seed the model.")
        parameters = jax.lax.stop_gradient((self._mean, self.dispersion, self.power))
        return any_power.tweedie(key, *parameters, self._families, self.shape(tuple(sample_shape)))


def _require(valid: np.ndarray, values: np.ndarray, name: str, allowed: str) -> None:
    if not valid.all():
        raise InputError(f"The {name} of a TweedieDistribution must be {allowed}, not {values[~valid].flat[0]:g}.")
