"""What the methods for several objectives share."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jde.core.algorithm import Algorithm
from jde.core.arrays import order, pad
from jde.core.objective import real
from jde.core.options import size, whole_number
from jde.core.population import Members
from jde.core.record import is_traced
from jde.core.state import Run, State
from jde.operators import pareto

_FOR_TWO, _FOR_MORE = 100, 120
MOST_PAIRED = 99_999
"""The most members of a method that compares all pairs. One generation then takes half a minute."""


class MultiAlgorithm(Algorithm):
    """A method whose `start` and `update` get `Members`. The first `Members` in its state hold the front.

    Args:
        population_size: by default 100 for two objectives, and 120 for more. The first population then has
            100 points, since only their values show how many objectives there are.
    """

    population_size: int | None = size(None, minimum=4)

    _is_multi = True
    _most_members: ClassVar[int | None] = None
    """The largest population of a method whose time or memory grows with the square of its size."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.constraint_handling != "deb":
            raise ValueError(f'With several objectives, {self._name()}\'s constraint_handling must be "deb".')

    def first_size(self, dim: int) -> int:
        return self.population_size or _FOR_TWO

    def batch_size(self, dim: int) -> int:
        return self.population_size or _FOR_MORE

    def check(self, dim: int, max_evals: int | None = None) -> None:
        if self._most_members and self.first_size(dim) > self._most_members:
            raise ValueError(
                f"{self._name()}'s population_size is {self.first_size(dim):,}, and the limit is "
                f"{self._most_members:,}: it compares all pairs of members. Lower population_size."
            )
        super().check(dim, max_evals)

    def filled(self, first: Members) -> Members:
        """The first population at the method's size. Added rows repeat a point, and rank last."""
        count = self.population_size or (_FOR_TWO if first.fun.shape[1] == 2 else _FOR_MORE)
        is_added = jnp.arange(count) >= len(first)
        members = jax.tree.map(lambda rows: jnp.concatenate([rows, rows[: count - len(rows)]]), first)
        void = members.replace(fitness=jnp.where(is_added, jnp.inf, pad(first.fitness, count)))
        return Members.of(void, members.fun, members.violation)

    def observe(self, run: Run, search: Any) -> dict[str, Any]:
        members = self.members(search)
        is_best = (pareto.dominators(members.fun, members.violation) == 0) & (members.violation == 0)
        return super().observe(run, search) | {"non_dominated": is_best.mean()}

    def members(self, state: Any) -> Members:
        """The population in an ask-and-tell state."""
        return members_in(state.search if isinstance(state, State) else state)

    def _population(self, search: Any) -> Members:
        return members_in(search)

    def init(self, key: Array, bounds: Any, max_evals: Any, x0: Any = None, *, objectives: int = 2) -> State:
        """The state before any evaluation, for that many `objectives`."""
        return self._initial(key, bounds, max_evals, x0, whole_number("objectives", objectives, 2))

    def tell(self, state: State, fitness: Any, violation: Any = 0.0) -> State:
        """The state after the values (B, M) and the violations (B,) of the last `ask`."""
        x, first = state.proposal.x, state.first
        assert isinstance(first, Members)
        fun = jnp.asarray(fitness if is_traced(fitness) else real(fitness, "real numbers"), x.dtype)
        if fun.shape != (shape := (len(x), first.fun.shape[1])):
            raise ValueError(
                f"The values have shape {fun.shape}, not {shape}. Give a row for each candidate, and give "
                "init the number of objectives."
            )
        violation = jnp.broadcast_to(jnp.asarray(violation, x.dtype), len(x))
        violation = jnp.where(jnp.isnan(violation), jnp.inf, jnp.maximum(violation, 0))
        return self._told(state, jnp.where(violation > 0, jnp.inf, fun.sum(axis=1)), fun, violation)


def members_in(search: Any) -> Members:
    for node in jax.tree.leaves(search, is_leaf=lambda node: isinstance(node, Members)):
        if isinstance(node, Members):
            return node
    raise TypeError(
        "The state of a method for several objectives must hold its population as jde.multi.Members."
    )


def by_rank_and_crowding(members: Members) -> Members:
    """In the order of NSGA-II's crowded comparison: by front, and within one the least crowded first."""
    fronts = pareto.ranks(members.fun, members.violation)
    ranking = order(fronts + 0.5 / (1 + pareto.crowding(members.fun, fronts)))
    return members.gather(ranking)


def scaled(members: Members, is_counted: Array) -> Array:
    """The values, from 0 to 1 over the counted members. Others may lie beyond, but are finite."""
    counts = is_counted[:, None] & jnp.isfinite(members.fun)
    low, high = (
        jnp.where(counts, members.fun, jnp.inf).min(axis=0),
        jnp.where(counts, members.fun, -jnp.inf).max(axis=0),
    )
    shares = (members.fun - low) / jnp.where(high > low, high - low, jnp.where(low != 0, jnp.abs(low), 1))
    return jnp.clip(jnp.nan_to_num(shares, nan=1e9), -1, 1e9)
