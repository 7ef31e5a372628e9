"""Reductions and matrix products, written out in forms that XLA vectorises inside a CPU's kernel."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jde._xla.nodes import bind
from jde._xla.unstable import set_xla_metadata

MAX_UNROLLED = 50
REDUCERS = {"reduce_sum": lax.add, "reduce_prod": lax.mul, "reduce_min": lax.min, "reduce_max": lax.max}
_TERMS_A_PASS, _TERMS_A_SHORT_PASS, _SHORT_ROW = 10, 4, 32
# XLA splits a reduction of over 32 numbers into windows, and leaves those scalar.
_FOLDED_LENGTHS, _STRIP = range(33, 257), 16


def vectorised(equation: Any, *operands: Any) -> Any:
    """The result of a `dot_general`, or of one of the `REDUCERS`."""
    name, shape = equation.primitive.name, equation.invars[0].aval.shape
    if name == "dot_general":
        return store(_unrolled_product(equation, *operands))
    [rows], axes = operands, equation.params["axes"]
    if is_unrolled_reduction(equation):
        return store(_by_halves(REDUCERS[name], rows, axes[0]))
    if axes == (len(shape) - 1,) and shape[-1] in _FOLDED_LENGTHS:
        rows = store(_folded(name, rows))
    return bind(equation, [rows])[0]


@jax.jit
def _identity(value: Any, *_: Any) -> Any:
    return value


def store(value: Any, *before: Any) -> Any:
    """`value`, written to memory. XLA fuses nothing across a call that it may not inline.

    A loop writes into an array, and not into a copy, only if its readers are known to come `before`.
    """
    return set_xla_metadata(_identity(value, *before), inlineable="false")


def is_unrolled_reduction(equation: Any) -> bool:
    """Whether it runs across a few long rows, so that adding row to row vectorises."""
    shape, axes = equation.invars[0].aval.shape, equation.params["axes"]
    return len(axes) == 1 and 1 < shape[axes[0]] <= MAX_UNROLLED and math.prod(shape[axes[0] + 1 :]) >= 8


def _by_halves(reducer: Callable[[Any, Any], Any], rows: Any, axis: int) -> Any:
    """A reduction in a few operations. XLA's time to compile grows with their number."""
    odd = []
    while half := rows.shape[axis] // 2:
        if rows.shape[axis] % 2:
            odd.append(lax.slice_in_dim(rows, 2 * half, None, axis=axis))
        rows = reducer(*(lax.slice_in_dim(rows, start, start + half, axis=axis) for start in (0, half)))
    return lax.squeeze(functools.reduce(reducer, odd, rows), (axis,))


def _unrolled_product(equation: Any, left: Any, right: Any) -> Any:
    """A `dot_general` as a sum of outer products."""
    (contracted, batch), out = equation.params["dimension_numbers"], equation.outvars[0].aval
    left, right = (
        jnp.moveaxis(jnp.asarray(side, out.dtype), (*axis, *shared), tuple(range(1 + len(shared))))
        for side, axis, shared in zip((left, right), contracted, batch, strict=True)
    )
    left = lax.expand_dims(left, range(left.ndim, 1 + out.ndim))
    right = lax.expand_dims(right, range(1 + len(batch[0]), 2 + len(batch[0]) + out.ndim - right.ndim))
    terms = [
        lax.mul(lax.slice_in_dim(left, k, k + 1), lax.slice_in_dim(right, k, k + 1)) for k in range(len(left))
    ]
    # A pass over a few terms keeps their factors in registers, and its chain of additions short.
    # If the rows are only a few vectors long, a shorter pass keeps them in registers too.
    count = _TERMS_A_SHORT_PASS if out.ndim and out.shape[-1] == _SHORT_ROW else _TERMS_A_PASS
    total = functools.reduce(lax.add, terms[:count])
    for first in range(count, len(terms), count):
        total = functools.reduce(lax.add, terms[first : first + count], store(total))
    return lax.squeeze(total, (0,))


def _folded(name: str, rows: Any) -> Any:
    """Short rows that have the same reduction as the long `rows`."""
    length, axis = rows.shape[-1], rows.ndim - 1
    starts = range(0, length - _STRIP + 1, _STRIP)
    strips = [lax.slice_in_dim(rows, start, start + _STRIP, axis=axis) for start in starts]
    if rest := length % _STRIP:  # The last strip overlaps the one before, which a sum must not count twice.
        last = lax.slice_in_dim(rows, length - _STRIP, length, axis=axis)
        if name in ("reduce_sum", "reduce_prod"):
            last = jnp.where(np.arange(_STRIP) < _STRIP - rest, int(name == "reduce_prod"), last)
        strips.append(last)
    while len(strips) > 1:
        strips = [functools.reduce(REDUCERS[name], strips[at : at + 2]) for at in range(0, len(strips), 2)]
    return strips[0]
