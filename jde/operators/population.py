"""Points with their values, and their order."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jde._record import Record

_PACKED_SORT_FROM = 256


class Population(Record):
    """Points `x` of shape (N, D) and their `fitness` of shape (N,), which holds no NaN."""

    x: Array
    fitness: Array

    def __getitem__(self, index: Any) -> "Population":
        """The members in a slice, or at indices that are in range."""
        if isinstance(index, slice):
            return Population(self.x[index], self.fitness[index])
        return Population(take(self.x, index), take(self.fitness, index))

    def __len__(self) -> int:
        return len(self.fitness)

    @property
    def best(self) -> Array:
        """The first point with the least value."""
        return take(self.x, jnp.argmin(self.fitness))

    def sorted(self) -> "Population":
        """Best first; equals keep their order."""
        return self[order(self.fitness)]

    def where(self, replaced: Array, others: "Population") -> "Population":
        """These members, with `others` in the rows that are `replaced`."""
        return Population(
            jnp.where(replaced[:, None], others.x, self.x), jnp.where(replaced, others.fitness, self.fitness)
        )


def join(*populations: Population) -> Population:
    """One population after another."""
    return Population(
        jnp.concatenate([part.x for part in populations]),
        jnp.concatenate([part.fitness for part in populations]),
    )


def take(rows: Array, index: Any) -> Array:
    """`rows[index]` for indices that are not negative."""
    return jnp.asarray(rows).at[index].get(mode="clip", wrap_negative_indices=False)


def pad(rows: Array, size: int) -> Array:
    """The first `size` rows, followed by zeros if there are fewer."""
    return jnp.pad(rows[:size], [(0, max(0, size - len(rows)))] + [(0, 0)] * (rows.ndim - 1))


def order(values: Array) -> Array:
    """A stable `argsort` of values that are not NaN."""
    keys = _sort_keys(values)
    if len(values) < _PACKED_SORT_FROM or keys.dtype != jnp.int64:
        return _order_by_pairs(keys)
    return lax.platform_dependent(keys, cpu=_order_by_packing, default=_order_by_pairs)


def _sort_keys(values: Array) -> Array:
    """Integers in the order of the floats, which compare faster than XLA's total order does."""
    integers = jnp.int64 if values.dtype == jnp.float64 else jnp.int32
    magnitude = lax.bitcast_convert_type(jnp.abs(values), integers)
    return jnp.where(values < 0, -magnitude, magnitude)


def _order_by_pairs(keys: Array) -> Array:
    return lax.sort_key_val(keys, jnp.arange(len(keys), dtype=jnp.int32))[1]


def _order_by_packing(keys: Array) -> Array:
    # XLA sorts one integer array five times as fast as a pair, so the index replaces the key's last
    # bits. If those bits decided anything, the exact sort runs: as a loop, which vmap can skip too.
    mask = (1 << (len(keys) - 1).bit_length()) - 1
    index = (lax.sort((keys & ~mask) | jnp.arange(len(keys)), is_stable=False) & mask).astype(jnp.int32)
    is_wrong = jnp.any(take(keys, index[:-1]) > take(keys, index[1:]))

    def exactly(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # Starting from the last order ties the sort to the loop, so that XLA cannot hoist it.
        return take(carry[0], _order_by_pairs(take(keys, carry[0]))), jnp.bool_(False)

    return lax.while_loop(lambda carry: carry[1], exactly, (index, is_wrong))[0]


def product(a: Array, b: Array) -> Array:
    """The matrix product at full precision, which is not the default on a GPU or a TPU."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)
