"""Random numbers for one step of a run: SplitMix64 (Steele, Lea and Flood, OOPSLA 2014).

Its n-th number is a short hash of n, which XLA fuses into the operator that uses it. `jax.random`
would add a loop of several kernels for each draw. The run's JAX key is the seed.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_GAMMA = 0x9E3779B97F4A7C15
_MAX_TABLE = 1024
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def checked_key(key: Any) -> Array:
    """Returns one JAX key, typed or as raw words. A whole number stands for `jax.random.key` of it."""
    dtype = getattr(key, "dtype", None)
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not -(2**63) <= key < 2**63:
            raise ValueError(f"key is {key}, and a seed must fit into 64 bits.")
        return jax.random.key(int(key))
    if dtype is not None and not key.shape and jnp.issubdtype(dtype, jnp.signedinteger):
        return jax.random.key(key)
    is_typed = dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key)
    if not is_typed and dtype != np.uint32:
        raise TypeError(f"key must be a whole number or a JAX key such as jax.random.key(0), not {key!r}.")
    if key.ndim != (0 if is_typed else 1):
        raise ValueError(
            f"key must be one key, and it has shape {key.shape}. Map over several with jax.vmap."
        )
    return key


def seed_of(key: Any) -> Array:
    """Two 32-bit words drawn from a JAX key of any kind."""
    return jax.random.bits(checked_key(key), (2,), jnp.uint32)


class Random:
    """Independent draws, in the order in which they are traced.

    A draw inside the body of a `lax` loop is traced once, so it repeats at each iteration.
    """

    def __init__(self, seed: Array, step: Array, dtype: Any, *, start: int = 0) -> None:
        self._seed, self._step, self._dtype, self._used = seed, step, dtype, start

    def uniform(self, shape: tuple[int, ...] = (), dtype: Any = None) -> Array:
        """Uniform on the open interval (0, 1)."""
        dtype = jnp.dtype(dtype or self._dtype)
        first = self._used
        self._used += math.prod(shape)
        # Random bits under the exponent of 1.0 give [1, 2); half a unit less than 1 is then taken off.
        if dtype == jnp.float64:
            bits = (_splitmix(self._seed, self._step, first, shape) >> 12) | np.uint64(0x3FF << 52)
        else:
            bits = (_high_word(self._seed, self._step, first, shape) >> 9) | np.uint32(0x7F << 23)
        return lax.bitcast_convert_type(bits, dtype) - (1 - float(jnp.finfo(dtype).epsneg))

    def normal(self, shape: tuple[int, ...] = ()) -> Array:
        """Standard normal, to float32 resolution, where the inverse CDF is vectorised."""
        return (math.sqrt(2) * lax.erf_inv(2 * self.uniform(shape, jnp.float32) - 1)).astype(self._dtype)

    def integers(self, shape: tuple[int, ...], stop: Array | int) -> Array:
        """Uniform on 0 to `stop` - 1."""
        stop = jnp.asarray(stop, jnp.int32)
        return jnp.minimum((self.uniform(shape) * stop).astype(jnp.int32), stop - 1)

    def within(self, shape: tuple[int, ...], low: Array | float, high: Array | float) -> Array:
        """Uniform between `low` and `high`."""
        return jnp.minimum(low + self.uniform(shape) * (high - low), high)


def _offsets(shape: tuple[int, ...], unit: int, dtype: Any) -> list[Array]:
    """For each axis its share of `unit` times the flat index. A row's share is then found once a row."""
    strides = (unit * math.prod(shape[axis + 1 :]) % 2 ** jnp.iinfo(dtype).bits for axis in range(len(shape)))
    offsets = [
        lax.broadcasted_iota(dtype, shape, axis) * dtype(stride) for axis, stride in enumerate(strides)
    ]
    if len(shape) > 1 and 1 < shape[-1] <= _MAX_TABLE:
        offsets[-1] = jnp.broadcast_to(np.arange(shape[-1], dtype=dtype) * dtype(unit), shape)
    return offsets


def _splitmix(seed: Array, step: Array, first: int, shape: tuple[int, ...]) -> Array:
    """The numbers of the stream from `step` * 2^32 + `first` on."""

    def join(high: Array, low: Array) -> Array:
        return (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)

    z = join(seed[0], seed[1]) + join(step, jnp.uint32(first)) * np.uint64(_GAMMA)
    z = functools.reduce(jnp.add, _offsets(shape, _GAMMA, np.uint64), z)
    for shift, factor in _ROUNDS:
        z = (z ^ (z >> shift)) * np.uint64(factor)
    return z ^ (z >> 31)


def _high_word(seed: Array, step: Array, first: int, shape: tuple[int, ...]) -> Array:
    """The high 32 bits of `_splitmix`, also where JAX has no 64-bit integers."""
    if jax.dtypes.canonicalize_dtype(np.uint64) == np.uint64:
        return (_splitmix(seed, step, first, shape) >> 32).astype(jnp.uint32)
    index = functools.reduce(jnp.add, _offsets(shape, 1, np.uint32), jnp.uint32(first))
    high, low = _multiply(step, index, _GAMMA)
    low = low + seed[1]
    high = high + seed[0] + (low < seed[1])
    for shift, factor in _ROUNDS:
        high, low = _multiply(high ^ (high >> shift), low ^ ((low >> shift) | (high << (32 - shift))), factor)
    return high ^ (high >> 31)


def _multiply(high: Array, low: Array, factor: int) -> tuple[Array, Array]:
    """A 64-bit product on pairs of 32-bit words."""
    factor_high, factor_low = map(np.uint32, divmod(factor, 1 << 32))
    return _high_product(low, factor_low) + low * factor_high + high * factor_low, low * factor_low


def _high_product(word: Array, factor: np.uint32) -> Array:
    """`lax.mulhi`, which XLA cannot compile for several devices at once."""
    if jax.local_device_count() == 1:
        return lax.mulhi(word, factor)
    (a, b), (c, d) = ((whole >> 16, whole & np.uint32(0xFFFF)) for whole in (word, factor))
    middle = a * d + ((b * d) >> 16)
    return jnp.asarray(a * c + (middle >> 16) + ((b * c + (middle & np.uint32(0xFFFF))) >> 16))
