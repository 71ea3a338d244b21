"""Random keys whose bits cost a few multiplications.

JAX's own generators are lowered to loops on a CPU, and then cost more than the arithmetic of a sweep. These keys work
with `jax.random`, except for its `poisson`. Word n of a key is the SplitMix64 finaliser (Steele, Lea and Flood, 2014)
applied twice, keyed by one 64-bit half each time, so that the streams of two keys never run into each other.
They enable 64-bit integers for themselves, so a float32 program can use them.
"""

import math
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl
from jaxtyping import Array, PRNGKeyArray, UInt32, UInt64

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Bits, split keys and folded keys count from different places, so none repeats another.
_SPLIT, _FOLD = np.uint64(1 << 62), np.uint64(1 << 63)


def _mix(z: UInt64[Array, "..."]) -> UInt64[Array, "..."]:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _hashed(key: UInt32[Array, "4"], counter: UInt64[Array, "..."]) -> UInt64[Array, "..."]:
    low, high = (key[half].astype(jnp.uint64) << 32 | key[half + 1].astype(jnp.uint64) for half in (0, 2))
    return _mix(_mix(low + counter * _GOLDEN) ^ high)


def _counter(shape: tuple[int, ...]) -> UInt64[Array, "..."]:
    return jnp.arange(math.prod(shape), dtype=jnp.uint64).reshape(shape)


@jax.enable_x64(True)
def raw_bits(key: UInt32[Array, "4"], width: int, shape: tuple[int, ...]) -> Array:
    return _hashed(key, _counter(shape)).astype(f"uint{width}")


@jax.enable_x64(True)
def _split(key: UInt32[Array, "4"], shape: tuple[int, ...]) -> UInt32[Array, "... 4"]:
    return _hashed(key, _SPLIT + _counter((*shape, 4))).astype(jnp.uint32)


@jax.enable_x64(True)
def _fold_in(key: UInt32[Array, "4"], data: UInt32[Array, ""]) -> UInt32[Array, "4"]:
    return _hashed(key, _FOLD + 4 * jnp.asarray(data, jnp.uint64) + _counter((4,))).astype(jnp.uint32)


@jax.enable_x64(True)
def _seed(seed: Array) -> UInt32[Array, "4"]:
    return _mix(_mix(seed.astype(jnp.uint64)) + (1 + _counter((4,))) * _GOLDEN).astype(jnp.uint32)


_SPLITMIX = define_prng_impl(
    key_shape=(4,), seed=_seed, split=_split, random_bits=raw_bits, fold_in=_fold_in, name="splitmix", tag="smx"
)


def key(seed: int) -> PRNGKeyArray:
    return jax.random.key(seed, impl=_SPLITMIX)


def wrap(key_data: UInt32[Array, "... 4"]) -> PRNGKeyArray:
    """Keys from raw words, which is how they travel between the host and a compiled call."""
    return jax.random.wrap_key_data(key_data, impl=_SPLITMIX)


def is_ours(key: PRNGKeyArray) -> bool:
    return jax.random.key_impl(key) == _SPLITMIX


class LaneKeys(NamedTuple):
    """A key for each lane of a last axis. Only `stream` is split, so a lane's numbers follow from its own word."""

    stream: PRNGKeyArray
    lanes: UInt64[Array, " lane"]


Key = PRNGKeyArray | LaneKeys
SomeKey = TypeVar("SomeKey", bound=Key)


@jax.enable_x64(True)
def for_lanes(stream: PRNGKeyArray, key_data: UInt32[Array, "... 4 lane"]) -> LaneKeys:
    return LaneKeys(stream, key_data[..., 0, :].astype(jnp.uint64) << 32 | key_data[..., 1, :].astype(jnp.uint64))


def split(key: Key, count: int = 2) -> list[Key]:
    if isinstance(key, LaneKeys):
        return [key._replace(stream=stream) for stream in jax.random.split(key.stream, count)]
    return list(jax.random.split(key, count))


def fold_in(key: SomeKey, number: Array | int) -> SomeKey:
    if isinstance(key, LaneKeys):
        return cast(SomeKey, key._replace(stream=jax.random.fold_in(key.stream, number)))
    return cast(SomeKey, jax.random.fold_in(key, number))


@jax.enable_x64(True)
def bits(key: Key, shape: tuple[int, ...], width: int) -> Array:
    """Random unsigned integers. With `LaneKeys`, the shape ends in the lanes."""
    if isinstance(key, LaneKeys):
        shared = jax.random.bits(key.stream, (*shape[:-1], 1), jnp.uint64)
        return _mix(shared ^ key.lanes).astype(f"uint{width}")
    return jax.random.bits(key, shape, f"uint{width}")
