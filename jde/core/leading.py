"""Work on the first `count` rows of arrays. On a CPU its time follows the count, and not the shapes.

A population that shrinks from 18 D to 4 fills on average an eighth of its arrays in a generation.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from jde._xla.compiler import on_cpu
from jde._xla.fusion import in_kernels
from jde._xla.rows import assembled, block_size, in_blocks, split, window
from jde.core.arrays import order, pad, put, take

_Rows = TypeVar("_Rows")
_WIDTH = 8


def _chosen(flags: Array, rows: Array, others: Array) -> Array:
    return jnp.where(flags.reshape(-1, *[1] * (rows.ndim - 1)), rows, others)


def computed(function: Callable[[], _Rows], count: Array) -> _Rows:
    """The first `count` rows of each array that `function()` gives. Any other row may be 0."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)()
    leaves, structure = jax.tree.flatten(shapes)

    def by_blocks() -> list[Array]:
        size = len(leaves[0])
        _, block = split(program, [True] * len(leaves), block_size(size))
        return assembled(block, [0] * len(leaves), size, count)

    return jax.tree.unflatten(structure, in_kernels(by_blocks, elsewhere=jaxpr_as_fun(program))())


@jax.jit
def merged(keeps: Array, rows: Array, others: Array, count: Array) -> Array:
    """`rows` where `keeps`, and `others` elsewhere. Rows from `count` on may come from either."""

    def by_blocks(keeps: Array, rows: Array, others: Array, count: Array) -> Array:
        width = min(_WIDTH, len(rows))
        return in_blocks(
            lambda start, rows: _chosen(*(window(part, start, width) for part in (keeps, rows, others))),
            rows,
            count,
            width,
        )

    return on_cpu(by_blocks, elsewhere=lambda *parts: _chosen(*parts[:3]))(keeps, rows, others, count)


@jax.jit
def copied(into: _Rows, source: _Rows, count: Array) -> _Rows:
    """`source` in the first `count` rows. The other rows of `into` may come from either."""

    def by_blocks(into: _Rows, source: _Rows, count: Array) -> _Rows:
        width = min(_WIDTH, len(jax.tree.leaves(into)[0]))

        def block(start: Array, _: Any) -> Any:
            def flat(rows: Array) -> Array:
                length = rows.size // len(rows)
                return window(rows.ravel(), start * length, width * length)

            return jax.tree.map(flat, source)

        return in_blocks(block, into, count, width)

    def at_once(into: _Rows, source: _Rows, _: Array) -> _Rows:
        return jax.tree.map(lambda old, new: new[: len(old)], into, source)

    return on_cpu(by_blocks, elsewhere=at_once)(into, source, count)


@jax.jit
def gathered(into: _Rows, source: _Rows, index: Array, count: Array) -> _Rows:
    """`source[index]` in the first `count` rows, and `into` in the others."""

    def in_turn(into: _Rows, source: _Rows, index: Array, count: Array) -> _Rows:
        return _copy_in_turn(into, None, source, index, count)

    def at_once(into: _Rows, source: _Rows, index: Array, count: Array) -> _Rows:
        def write(old: Array, new: Array) -> Array:
            return _chosen(jnp.arange(len(old)) < count, take(new, pad(index, len(old))), old)

        return jax.tree.map(write, into, source)

    return on_cpu(in_turn, elsewhere=at_once)(into, source, index, count)


@jax.jit
def interleaved(values: Array, count: Array, more: Array) -> Array:
    """`order(values)` in the first `count` places.

    The first `count` values are in order, and so are the next `more`. Any others are infinite.
    """

    def in_turn(values: Array, count: Array, more: Array) -> Array:
        def choose(place: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            first, second = carry[0], count + place - carry[0]
            is_first = (second == count + more) | (take(values, first) <= take(values, second))
            return first + is_first, put(carry[1], place, jnp.where(is_first, first, second))

        start = jnp.int32(0), jnp.zeros(len(values), jnp.int32)
        return lax.fori_loop(jnp.int32(0), count, choose, start)[1]

    def at_once(values: Array, count: Array, more: Array) -> Array:
        return order(values, count + more)

    return on_cpu(in_turn, elsewhere=at_once)(values, count, more)


@jax.jit
def flagged(flags: Array, count: Array) -> tuple[Array, Array]:
    """The flagged rows among the first `count`, in order, and their number. Any row may follow them."""

    def in_turn(flags: Array, count: Array) -> tuple[Array, Array]:
        def note(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(carry[0], carry[1], row), carry[1] + take(flags, row)

        return lax.fori_loop(jnp.int32(0), count, note, (jnp.zeros(len(flags), jnp.int32), jnp.int32(0)))

    def at_once(flags: Array, count: Array) -> tuple[Array, Array]:
        rows = jnp.arange(len(flags), dtype=jnp.int32)
        flags &= rows < count
        places = jnp.where(flags, jnp.cumsum(flags, dtype=jnp.int32) - 1, len(rows))
        return jnp.zeros_like(rows).at[places].set(rows, mode="drop"), flags.sum(dtype=jnp.int32)

    return on_cpu(in_turn, elsewhere=at_once)(flags, count)


@jax.jit
def scattered(into: _Rows, places: Array, source: _Rows, index: Array, count: Array) -> _Rows:
    """`into`, with `source[index[i]]` at `places[i]` for each i below `count`. Those places must differ."""

    def at_once(into: Any, places: Array, source: Any, index: Array, count: Array) -> Any:
        def write(old: Array, new: Array) -> Array:
            wanted = jnp.where(jnp.arange(len(places)) < count, places, len(old))
            return old.at[wanted].set(take(new, index), mode="drop", wrap_negative_indices=False)

        return jax.tree.map(write, into, source)

    return on_cpu(_copy_in_turn, elsewhere=at_once)(into, places, source, index, count)


def _copy_in_turn(into: _Rows, places: Array | None, source: _Rows, index: Array, count: Array) -> _Rows:
    def write(row: Array, into: _Rows) -> _Rows:
        place, at = row if places is None else take(places, row), take(index, row)
        return jax.tree.map(lambda old, new: put(old, place, window(new, at, 1)), into, source)

    return lax.fori_loop(jnp.int32(0), count, write, into)
