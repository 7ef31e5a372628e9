"""MOEA/D-DE: a multi-objective evolutionary algorithm based on decomposition."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jde.core.arrays import first_true, take
from jde.core.options import real, size
from jde.core.population import Members
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Proposal, Run
from jde.multi import _weights
from jde.multi._algorithm import MOST_PAIRED, MultiAlgorithm
from jde.operators import crossover, donors, genetic, repair
from jde.operators.population import join

_LEAST_WEIGHT = 1e-4
_MOST_IN_MATRIX = 4096  # The most members for which a matrix says which are neighbours.


class Search(Record):
    """Member i solves the subproblem of weight i. `ideal` is z, the least value of each objective so far."""

    members: Members
    ideal: Array


class MOEAD(MultiAlgorithm):
    """MOEA/D-DE of Li and Zhang, IEEE Trans. Evolutionary Computation 13 (2009), with Tchebycheff's function.

    The paper makes one trial at a time. Here a step makes a few, for subproblems that lie far apart, and they
    then replace members one after another. A feasible point beats an infeasible one.

    Args:
        population_size: N, the number of subproblems.
        trials: of a step. More fill more workers, and converge in more evaluations.
        neighbours: T.
        neighbour_rate: delta, the probability that a trial mates and competes only among its neighbours.
        most_replaced: n_r.
        scale_factor: F.
        crossover_rate: CR.
        mutation_index: eta_m of the polynomial mutation, whose probability is 1 / D.
        most_skew: if the objectives' ranges among the members differ by more than this factor, each is
            measured by its range. The paper never does that, and has no objectives in different units.
    """

    trials: int = size(10, minimum=1)
    neighbours: int = size(20, minimum=3)
    neighbour_rate: float = real(0.9, high=1)
    most_replaced: int = size(2, minimum=1)
    scale_factor: float = real(0.5, high=2)
    crossover_rate: float = real(1.0, high=1)
    mutation_index: float = real(20.0)
    most_skew: float = real(10.0, low=1)

    _most_members = MOST_PAIRED

    def batch_size(self, dim: int) -> int:
        return min(self.trials, self.first_size(dim))

    def start(self, run: Run, first: Members, random: Random) -> Search:
        return Search(self.filled(first), _feasible(first, jnp.inf).min(axis=0))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        """Steps 2.1 to 2.3. The notes are the subproblems, and which of them keep to their neighbours."""
        members, near, box = search.members, jnp.asarray(self._near(search)), (run.lower, run.upper)
        count, trials = len(members), self.batch_size(run.dim)
        rows = (
            np.arange(trials, dtype=np.int32) * count // trials + (run.steps % count).astype(jnp.int32)
        ) % count
        is_local = random.uniform((trials,)) < self.neighbour_rate
        drawn = donors.distinct(
            random, jnp.where(is_local, 0, rows), [jnp.where(is_local, near.shape[1], count)] * 2
        )
        one, other = (take(members.x, jnp.where(is_local, near[rows, r % near.shape[1]], r)) for r in drawn)
        x = take(members.x, rows)
        y = crossover.binomial(random, x, x + self.scale_factor * (one - other), self.crossover_rate)
        y = genetic.polynomial(
            random, repair.bounce_back(random, y, x, *box), *box, 1 / run.dim, self.mutation_index
        )
        return Proposal(y, notes=(rows, is_local))

    def update(
        self, run: Run, search: Search, trials: Members, notes: tuple[Array, Array], random: Random
    ) -> Search:
        """Steps 2.4 and 2.5."""
        both, (count, objectives) = join(search.members, trials), search.members.fun.shape
        ideal = jnp.minimum(search.ideal, _feasible(trials, jnp.inf).min(axis=0))
        gaps, spans = both.fun - ideal, _feasible(search.members, -jnp.inf).max(axis=0) - ideal
        is_skew = (spans.min() > 0) & (spans.max() > self.most_skew * spans.min())
        gaps = jnp.nan_to_num(gaps / jnp.where(is_skew, spans, 1))
        weights = jnp.asarray(np.maximum(_weights.weights(objectives, count), _LEAST_WEIGHT).T, gaps.dtype)
        rows, luck = jnp.arange(count), random.integers((len(trials), count), 2**24)

        def competed(row: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            sources, values, violations = state
            own, violation = (
                jnp.max(weights * take(gaps, count + row)[:, None], axis=0),
                take(trials.violation, row),
            )
            wins = (violation < violations) | ((violation == 0) & (violations == 0) & (own <= values))
            wins &= _is_near(self._near(search), take(notes[0], row)) | ~take(notes[1], row)
            draws, is_replaced = jnp.where(wins, take(luck, row), -1), rows < 0
            for _ in range(self.most_replaced):
                draws = jnp.where(is_replaced, -1, draws)
                is_replaced |= wins & (rows == first_true(draws == draws.max()))
            new = (count + row).astype(sources.dtype), own, violation
            sources, values, violations = (
                jnp.where(is_replaced, *pair) for pair in zip(new, state, strict=True)
            )
            return sources, values, violations

        first = rows, jnp.max(weights * gaps[:count].T, axis=0), search.members.violation
        return Search(
            both.gather(lax.fori_loop(jnp.int32(0), jnp.int32(len(trials)), competed, first)[0]), ideal
        )

    def _near(self, search: Search) -> np.ndarray:
        count, objectives = search.members.fun.shape
        return _weights.neighbours(objectives, count, self.neighbours)


def _is_near(near: np.ndarray, member: Array) -> Array:
    """Returns which subproblems are among the member's neighbours."""
    if len(near) > _MOST_IN_MATRIX:
        return jnp.zeros(len(near), bool).at[take(jnp.asarray(near), member)].set(True)
    matrix = np.zeros((len(near), len(near)), bool)
    np.put_along_axis(matrix, near, True, axis=1)
    return take(jnp.asarray(matrix), member)


def _feasible(members: Members, other: float) -> Array:
    """Their finite values, and `other` in the place of the rest."""
    return jnp.where((members.violation == 0)[:, None] & jnp.isfinite(members.fun), members.fun, other)
