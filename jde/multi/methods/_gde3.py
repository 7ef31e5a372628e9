"""GDE3: the third evolution step of Generalized Differential Evolution."""

import jax.numpy as jnp

from jde.core.arrays import take
from jde.core.options import real
from jde.core.population import Members
from jde.core.random import Random
from jde.core.state import Proposal, Run
from jde.multi._algorithm import MOST_PAIRED, MultiAlgorithm, by_rank_and_crowding
from jde.operators import crossover, donors, pareto, repair
from jde.operators.population import join


class GDE3(MultiAlgorithm):
    """GDE3 of Kukkonen and Lampinen, IEEE CEC 2005.

    A trial of DE/rand/1/bin meets its target. If one dominates, only that stays, and otherwise both do.
    Non-dominated sorting and crowding then cut the population back. The paper sets F and CR for each
    problem and leaves the repair open, so those are pymoo's. Infeasible points are compared by their total
    violation, where the paper compares each constraint.

    Args:
        population_size: NP.
        scale_factor: F. From a pair `(low, high)` it is drawn for each trial.
        crossover_rate: CR.
    """

    scale_factor: float | tuple[float, float] = real((0.0, 1.0), high=2, pair=True)
    crossover_rate: float = real(0.5, high=1)

    _most_members = MOST_PAIRED

    def start(self, run: Run, first: Members, random: Random) -> Members:
        return self.filled(first)

    def propose(self, run: Run, search: Members, random: Random) -> Proposal:
        count, given = len(search), self.scale_factor
        f = random.within((count, 1), *given) if isinstance(given, tuple) else given
        base, one, other = (
            take(search.x, r) for r in donors.distinct(random, jnp.arange(count), [count] * 3)
        )
        mutants = repair.bounce_back(random, base + f * (one - other), base, run.lower, run.upper)
        return Proposal(crossover.binomial(random, search.x, mutants, self.crossover_rate))

    def update(self, run: Run, search: Members, trials: Members, notes: None, random: Random) -> Members:
        target_wins = pareto.dominates(search.fun, trials.fun, search.violation, trials.violation)
        trial_wins = pareto.dominates(trials.fun, search.fun, trials.violation, search.violation)
        is_tie = (trials.violation == search.violation) & jnp.all(trials.fun == search.fun, axis=1)
        both, loses = join(search, trials), jnp.concatenate([trial_wins | is_tie, target_wins])
        both = both.replace(violation=jnp.where(loses, jnp.inf, both.violation))
        return by_rank_and_crowding(both)[: len(search)]
