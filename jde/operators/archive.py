"""The archive of beaten parents, from which a difference vector may start."""

import jax.numpy as jnp
from jax import Array

from jde._random import Random
from jde._record import Record
from jde.operators.population import take


class Archive(Record):
    """Rows of points, of which the first `count` are filled."""

    x: Array
    count: Array

    @classmethod
    def empty(cls, rows: int, like: Array) -> "Archive":
        return cls(jnp.zeros((max(rows, 1), like.shape[1]), like.dtype), jnp.int32(0))

    def add(
        self, random: Random, x: Array, entering: Array, limit: Array | int, *, evicts: bool
    ) -> "Archive":
        """Adds the `entering` rows of `x`, and keeps at most `limit` points.

        If `evicts`, a newcomer to a full archive always replaces a random point, as in the C++ releases.
        Otherwise all enter and a random excess leaves, as in the MATLAB ones (by reservoir sampling).
        """
        rows = jnp.arange(len(x), dtype=jnp.int32)
        arrival = self.count + jnp.cumsum(entering, dtype=jnp.int32) - 1
        drawn = random.integers(rows.shape, jnp.maximum(limit if evicts else arrival + 1, 1))
        slot = jnp.where(arrival < limit, arrival, drawn)
        slot = jnp.where(entering & (slot < limit), slot, len(self.x))
        # Of two rows bound for one slot the later one stays. A scatter alone would leave that open.
        owner = jnp.full(len(self.x), -1, jnp.int32).at[slot].max(rows, mode="drop")
        slot = jnp.where(take(owner, slot) == rows, slot, len(self.x))
        return Archive(self.x.at[slot].set(x, mode="drop"), jnp.minimum(arrival[-1] + 1, limit))

    def with_members(self, x: Array, size: Array | int, index: Array) -> Array:
        """The points at `index` in the first `size` rows of `x` followed by the archive."""
        archived = take(self.x, jnp.maximum(index - size, 0))
        return jnp.where((index < size)[:, None], take(x, index), archived)
