"""Points with their values."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jde.core.arrays import first_true, from_start, order, take
from jde.core.record import Record


class Population(Record):
    """Points `x` of shape (N, D) and their `fitness` of shape (N,), which holds no NaN."""

    x: Array
    fitness: Array

    def __getitem__(self, index: Any) -> "Population":
        """The members in a slice or at indices. A negative index counts from the end."""
        if isinstance(index, slice):
            return jax.tree.map(lambda rows: rows[index], self)
        return self.gather(from_start(index, len(self)))

    def gather(self, index: Any) -> "Population":
        """`self[index]` for indices that are not negative, without the cost of testing them."""
        return jax.tree.map(lambda rows: take(rows, index), self)

    def __len__(self) -> int:
        return len(self.fitness)

    @property
    def best_row(self) -> Array:
        """The first row with the least value."""
        return first_true(self.fitness == self.fitness.min())

    @property
    def best(self) -> Array:
        """The point in that row."""
        row = self.best_row
        return jax.tree.map(lambda rows: take(rows, row), self.x)

    def sorted(self) -> "Population":
        """Best first; equals keep their order."""
        return self.gather(order(self.fitness))

    def where(self, replaced: Array, others: "Population") -> "Population":
        """These members, with `others` in the rows that are `replaced`."""
        return Population(
            jnp.where(replaced[:, None], others.x, self.x), jnp.where(replaced, others.fitness, self.fitness)
        )
