"""Indexing, ordering and products, in the forms that compile best."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jde._xla.compiler import on_cpu
from jde._xla.rows import in_blocks, unsigned, window

_MERGED_ABOVE = 600
_PACKED_ABOVE = 1500
_MAX_COUNTED = 2048
_MAX_PAIRED = 20
_BLOCK = 8
_TILE_BYTES = 256
_MOST_COUNTED = 63  # A sum over all pairs of more would not fit a kernel either.


def from_start(index: Any, size: int) -> Any:
    """`index`, with each negative one counted from the end of `size` rows."""
    if isinstance(index, int | np.integer):
        if not -size <= index < size:
            raise IndexError(f"index {index} is out of range for {size} rows")
        return int(index) % size
    if isinstance(index, Array | np.ndarray) and jnp.issubdtype(index.dtype, jnp.signedinteger):
        wide = index.astype(np.promote_types(index.dtype, np.int32))
        return wide + size * (wide < 0).astype(wide.dtype)
    return index


def take(rows: Array, index: Any) -> Array:
    """`rows[index]` for indices that are not negative."""
    if jnp.ndim(index) == 0:
        return lax.dynamic_index_in_dim(rows, unsigned(index), keepdims=False, allow_negative_indices=False)
    return jnp.asarray(rows).at[index].get(mode="clip", wrap_negative_indices=False)


def first_true(flags: Array) -> Array:
    """The first flagged row, or the number of rows. Unlike `argmax`, this vectorises on a CPU."""
    return jnp.where(flags, jnp.arange(len(flags), dtype=jnp.int32), len(flags)).min()


def first_largest(values: Array, axis: int = -1) -> Array:
    """Returns `argmax` in int32. JAX cannot compile its own in float64 inside a `jit` that has no x64."""
    size = values.shape[axis]
    is_largest = (values == values.max(axis, keepdims=True)) | jnp.isnan(values)
    places = lax.broadcasted_iota(jnp.int32, values.shape, axis % values.ndim)
    return jnp.where(is_largest, places, size).min(axis)


def pad(rows: Array, size: int) -> Array:
    """The first `size` rows, followed by zeros if there are fewer."""
    if size <= len(rows):
        return jnp.asarray(rows[:size])
    return jnp.pad(rows, [(0, size - len(rows))] + [(0, 0)] * (rows.ndim - 1))


@jax.jit
def order(values: Array, count: Array | None = None) -> Array:
    """A stable `argsort` of values that are not NaN. Those from `count` on, if given, must be infinite."""
    # Integers in the order of the floats compare faster, and can take a tie-break.
    magnitudes = lax.bitcast_convert_type(jnp.abs(values), f"int{8 * values.dtype.itemsize}")
    keys = jnp.where(values < 0, -magnitudes, magnitudes)
    if len(keys) <= _MAX_PAIRED:
        return _order_by_pairs(keys)
    if count is None and _MERGED_ABOVE < len(keys) <= _PACKED_ABOVE:
        return on_cpu(_order_by_merging, elsewhere=_order_by_sorting)(keys)
    if keys.dtype == jnp.int64 and len(keys) > _PACKED_ABOVE and (count is None or len(keys) > _MAX_COUNTED):
        return on_cpu(_order_by_packing, elsewhere=_order_by_sorting)(keys)
    if len(keys) <= _MAX_COUNTED:
        count = jnp.asarray(len(keys) if count is None else count, jnp.int32)
        return on_cpu(_order_by_counting, elsewhere=lambda keys, _: _order_by_sorting(keys))(keys, count)
    return _order_by_sorting(keys)


def _order_by_sorting(keys: Array) -> Array:
    return lax.sort_key_val(keys, jnp.arange(len(keys), dtype=jnp.int32))[1]


def _order_by_pairs(keys: Array) -> Array:
    # For a few keys: no loop to compile.
    rows = jnp.arange(len(keys), dtype=jnp.int32)
    ranks = jnp.sum(keys < keys[:, None] + (rows < rows[:, None]), axis=1, dtype=jnp.int32)
    return jnp.where(ranks == rows[:, None], rows, 0).sum(axis=1, dtype=jnp.int32)


def _order_by_packing(keys: Array) -> Array:
    # XLA sorts one integer array five times as fast as a pair, so the index replaces the key's last
    # bits. If those bits decided anything, the pairs are sorted after all.
    mask = (1 << (len(keys) - 1).bit_length()) - 1
    index = (lax.sort((keys & ~mask) | jnp.arange(len(keys)), is_stable=False) & mask).astype(jnp.int32)
    in_order = take(keys, index)
    return lax.cond(jnp.all(in_order[:-1] <= in_order[1:]), lambda: index, lambda: _order_by_sorting(keys))


def _order_by_merging(keys: Array) -> Array:
    # Counting takes time with the square of the size, so it orders each third, and a loop merges those.
    width, last = -(-len(keys) // 3), jnp.iinfo(keys.dtype).max
    thirds = jnp.pad(keys, (0, -len(keys) % 3), constant_values=last).reshape(3, width)

    def counted(keys: Array, unless_ordered: Array) -> Array:
        is_done = jnp.all(unless_ordered[:-1] <= unless_ordered[1:])
        return _order_by_counting(keys, jnp.where(is_done, 0, jnp.int32(width)))

    def ordered(third: Array) -> tuple[Array, Array]:
        # Keys of half the width count twice as fast, and mostly settle the order.
        excess = (third - third.min()).astype(f"uint{8 * keys.dtype.itemsize}").astype(jnp.float32)
        rough = counted(lax.bitcast_convert_type(excess, jnp.int32), third)
        third = take(third, rough)
        exact = counted(third, third)
        return pad(take(rough, exact), width + 1), jnp.pad(take(third, exact), (0, 1), constant_values=last)

    index, in_order = lax.map(ordered, thirds)
    index, in_order = (index + width * jnp.arange(3, dtype=jnp.int32)[:, None]).ravel(), in_order.ravel()

    def merge(place: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, j, ranking = carry
        k = place - i - j + 3 * (width + 1)
        a, b, c = (take(in_order, head) for head in (i, j, k))
        from_a, from_b = (a <= b) & (a <= c), (b < a) & (b <= c)
        return i + from_a, j + from_b, put(ranking, place, k + from_a * (i - k) + from_b * (j - k))

    start = jnp.int32(0), jnp.int32(width + 1), jnp.zeros(len(keys), jnp.int32)
    return take(index, lax.fori_loop(jnp.int32(0), jnp.int32(len(keys)), merge, start)[2])


def _order_by_counting(keys: Array, count: Array) -> Array:
    # A sort mispredicts a branch at every other comparison. Counting each key's betters has no branch and
    # vectorises, which is several times as fast for a few hundred. Equal keys then take their places in turn.
    rows = jnp.arange(len(keys), dtype=jnp.int32)
    keys = jnp.pad(keys, (0, -len(keys) % _BLOCK), constant_values=jnp.iinfo(keys.dtype).max)
    width = min(len(keys), _TILE_BYTES // keys.dtype.itemsize)

    def betters(start: Array, _: Array) -> Array:
        def meet(block: Array, ranks: Array) -> Array:
            own = window(keys, start, width)
            return functools.reduce(
                jnp.add, (key < own for key in window(keys, block * _BLOCK, _BLOCK)), ranks
            )

        blocks = lax.div(count + (_BLOCK - 1), jnp.int32(_BLOCK))
        return lax.fori_loop(jnp.int32(0), blocks, meet, jnp.zeros(width, keys.dtype)).astype(jnp.int32)

    ranks = in_blocks(betters, jnp.zeros(len(keys), jnp.int32), count, width)

    def place(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (free, ranking), rank = carry, take(ranks, row)
        # Read after it is written: XLA would copy an array that is read beside its update.
        free = put(free, rank, take(free, rank) + 1)
        return free, put(ranking, take(free, rank) - 1, row)

    return lax.fori_loop(jnp.int32(0), count, place, (rows, rows))[1]


def put(rows: Array, index: Array, row: Array) -> Array:
    """`rows` with one row replaced, at an index that is not negative."""
    return lax.dynamic_update_index_in_dim(rows, row, unsigned(index), 0, allow_negative_indices=False)


def product(a: ArrayLike, b: Array) -> Array:
    """The matrix product at full precision, which is not the default on a GPU or a TPU."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def running_count(flags: Array) -> Array:
    """How many flags are set up to each one. A `cumsum` would cut a CPU's kernel in two."""
    if len(flags) > _MOST_COUNTED:
        return jnp.cumsum(flags, dtype=jnp.int32)
    rows = jnp.arange(len(flags))
    return jnp.sum(flags & (rows <= rows[:, None]), axis=1, dtype=jnp.int32)
