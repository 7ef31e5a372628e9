"""Guarded derivatives, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jde._xla.guards import guarded

T = np.array([0.0, 4.0])


def in_a_loop(k):
    return jax.lax.scan(lambda total, t: (total + jax.checkpoint(jnp.sqrt)(k * t), None), 0.0, T)[0]


@pytest.mark.parametrize(
    ("function", "first", "second"),
    [
        (lambda k: jnp.sum((k * T) ** 1.5), 12, 6),
        (lambda k: jnp.sum(1 / (1 + k / T)), -4 / 25, 8 / 125),
        (lambda k: jnp.sum(jnp.where(T > 1, jnp.sqrt(k * (T - 3)), k)), 1.5, -0.25),
        (lambda k: k / (1 + jnp.exp(-800 * k)) + 1 / (1 + jnp.exp(800 * k)), 1, 0),
        (in_a_loop, 1, -0.5),
    ],
)
def test_two_derivatives_in_both_modes(function, first, second):
    assert np.isnan(jax.jit(jax.hessian(function))(1.0))
    for mode in (jax.jacfwd, jax.jacrev):
        slope = mode(guarded(function))
        assert jax.jit(lambda k, slope=slope: (slope(k), jax.grad(slope)(k)))(1.0) == pytest.approx(
            (first, second)
        )
