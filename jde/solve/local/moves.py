"""The default's search among choices and permutations, by moves that assume no order of their values.

It is step counting hill climbing (Bykov and Petrovic, Journal of Scheduling, 2016): a move is taken if it is
no worse than the present point, or better than a bound that falls to the present value every `length` steps.
That only compares ranks, so it has no temperature to tune, and it suits constraints. The first climb starts
from the best point and takes no worse one. Each later one starts anywhere, and lowers its bound more slowly.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jde.core import transitions
from jde.core.arrays import first_true, take
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record, choose
from jde.core.state import Run
from jde.operators import repair
from jde.solve.problem.space import Space

_TWO_MOVES = 0.2  # The share of the neighbours that are two moves away.
_DECADES = 4  # Over which the length of a number's move is drawn.
_KINDS = ("number", "index", "scores", "keys")


class Climb(Record):
    """At `x`. Counts of evaluations are those of the whole run.

    Attributes:
        steps: of this climb, which `began` at some count and last moved down at `gained`.
        until: the count at which to end.
    """

    x: Array
    rank: Array
    bound: Array
    length: Array
    steps: Array
    began: Array
    gained: Array
    until: Array

    @classmethod
    def at(cls, x: Array, rank: Array, length: Any, evals: Array, until: Array) -> "Climb":
        rank = jnp.where(jnp.isnan(rank), jnp.inf, rank)
        return cls(x, rank, rank, jnp.int32(length), jnp.int32(0), evals, evals, until)

    def neighbours(self, space: Space, total: Run, count: int) -> Array:
        random = transitions.random_beside(total)
        once = _moved(space, total, jnp.broadcast_to(self.x, (count, len(self.x))), random)
        twice = _moved(space, total, once, random)
        return jnp.where(random.uniform((count, 1)) < _TWO_MOVES, twice, once)

    def update(self, space: Space, total: Run, trials: Population) -> "Climb":
        """`total` has counted the trials, which are rounded."""
        ranks = trials.fitness
        has_gained = ranks.min() < self.rank
        row = jnp.where(has_gained, trials.best_row, first_true((ranks <= self.rank) | (ranks < self.bound)))
        here = choose(row < len(ranks), (take(trials.x, row), take(ranks, row)), (self.x, self.rank))
        is_due = ((self.steps + 1) % self.length == 0) | (self.bound == jnp.inf)
        new = self.replace(
            x=here[0],
            rank=here[1],
            bound=jnp.where(is_due, here[1], self.bound),
            steps=self.steps + 1,
            gained=jnp.where(has_gained, total.evals, self.gained),
        )
        return choose(total.evals - new.gained > _patience(space), self._next(space, total), new)

    def _next(self, space: Space, total: Run) -> "Climb":
        """A climb takes about as many times longer as its `length` is, and should end within the budget."""
        left, spent = (
            jnp.asarray(count, self.x.dtype) for count in (self.until - total.evals, total.evals - self.began)
        )
        length = jnp.clip(self.length * jnp.minimum(4, left / (1.5 * spent)), 1, 2**20)
        x = transitions.random_beside(total).within(self.x.shape, total.lower, total.upper)
        return Climb.at(space.rounded(x), jnp.full_like(self.rank, jnp.inf), length, total.evals, self.until)


def share(space: Space) -> float:
    """Of the budget. The algorithms do well on a choice, and poorly on the keys of a permutation."""
    keys = sum(size for kind, _, size in space.unordered if kind == "keys")
    return 0.5 + 0.4 * keys / space.dim if keys else 0.15


def _patience(space: Space) -> int:
    """Evaluations without a gain after which most neighbours have been tried."""
    return min(
        20 * space.dim + sum(3 * size**2 for kind, _, size in space.unordered if kind == "keys"), 2**30
    )


def _moved(space: Space, total: Run, x: Array, random: Random) -> Array:
    """Each row with one variable changed. A permutation is drawn as often as it has items."""
    dim, shape = space.dim, (len(x), 1)
    kinds, starts, sizes = np.zeros(dim, np.int32), np.arange(dim, dtype=np.int32), np.ones(dim, np.int32)
    for kind, start, size in space.unordered:
        own = slice(start, start + size)
        kinds[own], starts[own], sizes[own] = _KINDS.index(kind), start, size
    drawn = np.flatnonzero((kinds != _KINDS.index("scores")) | (starts == np.arange(dim))).astype(np.int32)
    is_own = starts == take(jnp.asarray(starts[drawn]), random.integers((len(x),), len(drawn)))[:, None]
    first, second, third = (random.uniform(shape) for _ in range(3))

    # One of `count` places other than `now`, each as likely.
    def other(now: Array, count: Any) -> Array:
        return (now + 1 + jnp.floor(second * (count - 1))) % count

    lower, width, offsets = total.lower, total.upper - total.lower, np.arange(dim) - starts
    least = 0 if space.integers is None else space.integers * 1.0
    if space.log_integers is not None:
        least = jnp.where(space.log_integers, jnp.log1p(1 / jnp.maximum(jnp.exp(x) - 1, 1)), least)
    reach = jnp.maximum(width * 10 ** (-_DECADES * first) / 2, least).astype(x.dtype)
    number = repair.reflect(x + jnp.where(second < 0.5, reach, -reach), lower, total.upper)
    index = jnp.where(third < 0.5, number, other(x, jnp.maximum(jnp.round(width), 1)))
    scores = offsets == other(jnp.sum(is_own * x * offsets, axis=1, keepdims=True), sizes)
    place = jnp.floor(first * sizes)
    keys = (_reordered(jnp.floor(x * sizes), place, other(place, sizes), third, random) + 0.5) / sizes
    moved = jnp.where(kinds == 0, number, jnp.where(kinds == 1, index, jnp.where(kinds == 2, scores, keys)))
    return jnp.where(is_own, moved, x).astype(x.dtype)


def _reordered(places: Array, one: Array, other: Array, which: Array, random: Random) -> Array:
    """Each item's new place after a reversal, as suits a tour; an insertion, a schedule; or a swap."""
    first, last = jnp.minimum(one, other), jnp.maximum(one, other)
    block = jnp.minimum(1 + jnp.floor(3 * random.uniform(which.shape) ** 2), jnp.maximum(last - first, 1))
    inserted = first + (places - first + jnp.where(one < other, -block, block)) % (last - first + 1)
    swapped = jnp.where((places == first) | (places == last), first + last - places, places)
    moved = jnp.where(which < 0.4, first + last - places, jnp.where(which < 0.7, inserted, swapped))
    return jnp.where((first <= places) & (places <= last), moved, places)
