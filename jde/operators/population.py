"""Joining, indexing and ordering the rows of populations."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jde.core import arrays
from jde.core.arrays import first_true, order, pad, product
from jde.core.population import Population

__all__ = ["Population", "first_true", "join", "order", "pad", "product", "put", "take"]


def take(rows: Array, index: Any) -> Array:
    """`rows[index]`. A negative index counts from the end."""
    return arrays.take(rows, arrays.from_start(index, len(rows)))


def put(rows: Array, index: Any, row: Array) -> Array:
    """`rows` with one row replaced. A negative index counts from the end."""
    return arrays.put(rows, arrays.from_start(index, len(rows)), row)


def join(*populations: Population) -> Population:
    """One population after another."""
    return Population(
        jnp.concatenate([part.x for part in populations]),
        jnp.concatenate([part.fitness for part in populations]),
    )
