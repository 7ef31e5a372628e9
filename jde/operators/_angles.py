"""Trigonometry in float32 by polynomials. XLA's CPU backend would call the C library for each element."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial


def _odd_fit(
    function: Callable[[np.ndarray], np.ndarray], limit: float, terms: int
) -> Callable[[Array], Array]:
    """An odd polynomial that is within float32's resolution of `function` up to `limit`."""
    fit = Chebyshev.interpolate(lambda square: function(square**0.5) / square**0.5, terms - 1, [0, limit**2])
    *lower, highest = fit.convert(kind=Polynomial).coef.astype(float).tolist()

    def evaluate(x: Array) -> Array:
        value, square = highest, x * x
        for coefficient in reversed(lower):
            value = value * square + coefficient
        return value * x

    return evaluate


_sine = _odd_fit(lambda x: np.sin(np.pi * x), 0.5, 5)
_arctangent = _odd_fit(lambda x: np.arctan(x) / np.pi, 1, 9)


def _reduced(x: Array) -> Array:
    return (x - jnp.round(x)).astype(jnp.float32)


def sin_pi(x: Array) -> Array:
    """sin(pi x)."""
    turns = _reduced(x / 2)
    return 2 * _sine(turns) * _sine(0.5 - jnp.abs(turns))


def tan_pi(x: Array) -> Array:
    """tan(pi x), finite at the poles too."""
    return _sine(_reduced(x)) / _sine(jnp.maximum(0.5 - jnp.abs(_reduced(x)), 1e-9))


def arctan_over_pi(rise: Array, run: Array) -> Array:
    """arctan(rise / run) / pi, for a run that is not negative."""
    height = jnp.abs(rise)
    angle = _arctangent(jnp.minimum(height, run) / jnp.maximum(jnp.maximum(height, run), 1e-30))
    return jnp.sign(rise) * jnp.where(height > run, 0.5 - angle, angle)


def arcsin(x: Array) -> Array:
    return math.pi * arctan_over_pi(x, jnp.sqrt((1 - x) * (1 + x)))
