"""Some of a grid's cells along one axis, with static maps to their origins and developments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from slr_kernels.backend.platform import stored

Positions = NDArray[np.int32]


@dataclass(frozen=True)
class Packing:
    """Arrays are (cell, ...), (origin, ...) or (dev, ...). There is at least one cell."""

    origins: int
    developments: int
    cells: tuple[tuple[int, int], ...]
    """Each one's origin and development."""

    @classmethod
    def of(cls, mask: NDArray[np.bool_]) -> "Packing":
        """The cells of an (origin, development) mask, row by row."""
        origins, developments = mask.shape
        return cls(
            origins, developments, tuple((origin, development) for origin, development in np.argwhere(mask).tolist())
        )

    @cached_property
    def origin(self) -> Positions:
        return np.array([origin for origin, _ in self.cells], np.int32)

    @cached_property
    def development(self) -> Positions:
        return np.array([development for _, development in self.cells], np.int32)

    def of_origins(self, values: Float[Array, "origin ..."]) -> Float[Array, "cell ..."]:
        return _gathered(values, self.origin)

    def of_developments(self, values: Float[Array, "dev ..."]) -> Float[Array, "cell ..."]:
        return _gathered(values, self.development)

    def origin_sums(self, values: Float[Array, "cell ..."]) -> Float[Array, "origin ..."]:
        return _sums(values, self._places.T)

    def development_sums(self, values: Float[Array, "cell ..."]) -> Float[Array, "dev ..."]:
        return _sums(values, self._places)

    def earlier(self, values: Float[Array, "other ..."], by: int, source: "Packing | None" = None) -> Array:
        """For each cell, the value so many developments before it among the source's cells or these, or zero."""
        places = np.pad((source or self)._places, ((0, 0), (0, 1)), constant_values=-1)
        wanted = self.development - by
        taken = places[self.origin, np.where((wanted >= 0) & (wanted < self.developments), wanted, -1)]
        return _masked(values, taken, places[self.origin].max(axis=1))

    @cached_property
    def _places(self) -> Positions:
        """By (origin, development): each cell's position, or -1."""
        places = np.full((self.origins, self.developments), -1, np.int32)
        places[self.origin, self.development] = range(len(self.cells))
        return places


def _gathered(values: Array, places: Positions) -> Array:
    return stored(values).at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _masked(values: Array, places: Positions, stand_ins: Positions) -> Array:
    """The values at these places, and zero at -1.

    A product vectorises where a choice does not. Its other factor is a stand-in of the same row or column, so that a
    value which is not finite spoils no other.
    """
    present = (places >= 0).reshape(*places.shape, *[1] * (values.ndim - 1))
    return _gathered(values, np.where(places >= 0, places, np.maximum(stand_ins, 0))) * present.astype(values.dtype)


def _sums(values: Array, places: Positions) -> Array:
    """Down each column of `places`."""
    return stored(_masked(values, places, places.max(axis=0)).sum(axis=0))
