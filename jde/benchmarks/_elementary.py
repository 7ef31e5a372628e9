"""Sums, products and elementary functions, in forms that XLA vectorises on a CPU.

Points are columns: an array has shape (D, B), so every loop runs along the batch.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

from jde._xla.fusion import in_kernels
from jde._xla.sums import MAX_UNROLLED
from jde.core.arrays import product

TURN = 2 * math.pi


def column(values: np.ndarray, like: Array) -> np.ndarray:
    """One constant per coordinate, shaped and typed to combine with `like`."""
    return values.astype(like.dtype)[:, None]


def total(terms: Array, weights: np.ndarray | None = None) -> Array:
    """The sum over the coordinates, weighted if `weights` are given."""
    factors = (np.ones(len(terms)) if weights is None else weights).astype(terms.dtype)

    def plain(terms: Array) -> Array:
        return jnp.sum(terms if weights is None else factors[:, None] * terms, axis=0)

    # XLA fuses the terms into a `sum` and leaves that loop scalar; before a product they get a vectorised
    # loop of their own. One row of weights would be compiled, at 50 ms each, while two go to a library.
    # A few points do not repay that call, but a lone point is usually one lane of a wide `vmap`.
    def as_product(terms: Array) -> Array:
        return product(np.stack([factors, factors]), terms)[0]

    if 1 < terms.shape[1] < 10:
        return plain(terms)
    if terms.shape[1] == 1 or len(terms) > MAX_UNROLLED:
        return as_product(terms)
    return in_kernels(plain, elsewhere=as_product)(terms)


def _economise(series: Sequence[float], limit: float, terms: int) -> list[float]:
    """A polynomial of `terms` coefficients that stays close to a longer one on [0, limit]."""
    chebyshev = Polynomial(series).convert(kind=Chebyshev, domain=[0, limit])
    return chebyshev.truncate(terms).convert(kind=Polynomial).coef.astype(float).tolist()


def _sine_series(frequency: float) -> list[float]:
    return [(-1) ** k * frequency ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(16)]


# The coefficients of x, x^3, x^5, ... in sin(2 pi x), sin(pi x) and log((1 + x) / (1 - x)).
_SINE = _economise(_sine_series(TURN), 0.5**2, 11)
_HALF_SINE = _economise(_sine_series(math.pi), 0.5**2, 9)
_LOG_RATIO = _economise([2 / (2 * k + 1) for k in range(16)], (3 - math.sqrt(8)) ** 2, 8)


def _odd_polynomial(coefficients: Sequence[float], x: Array) -> Array:
    square = x * x
    value: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * square + coefficient
    return value * x


def nearest(x: Array) -> Array:
    """The nearest integer."""
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _fraction(x: Array) -> Array:
    """The signed distance from the nearest integer."""
    rest = x - nearest(x)
    # Beyond 2^53 a fused multiply-add leaves the rounding error of x here, which can be of any size.
    return jnp.where(jnp.abs(rest) > 0.5, 0, rest)


# In float64 XLA's sin, cos, log and pow call the C library once per element. These polynomials are within
# 1e-15 of them, and run a whole vector at a time.


@jax.jit
def sine(turns: Array) -> Array:
    """sin(2 pi turns)."""
    return _odd_polynomial(_SINE, _fraction(turns))


@jax.jit
def haversine(turns: Array) -> Array:
    """sin(pi turns)^2, which is (1 - cos(2 pi turns)) / 2."""
    return _odd_polynomial(_HALF_SINE, _fraction(turns)) ** 2


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The logarithm of x >= 0, where 0 counts as about the least positive number."""
    if x.dtype != jnp.float64:
        return jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - np.sqrt(0.5).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), x.dtype)  # From sqrt(1/2) to sqrt(2).
    rest = _odd_polynomial(_LOG_RATIO, (mantissa - 1) / (mantissa + 1))
    return jnp.where(x < jnp.inf, exponent.astype(x.dtype) * math.log(2) + rest, x)


log.defjvps(lambda tangent, _, x: tangent / jnp.where(x == 0, jnp.inf, x))


def power(x: Array, exponent: ArrayLike) -> Array:
    """x^exponent for x >= 0 and a positive exponent."""
    return jnp.exp(exponent * log(x))
