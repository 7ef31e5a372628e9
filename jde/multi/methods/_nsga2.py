"""NSGA-II: the non-dominated sorting genetic algorithm."""

import jax.numpy as jnp

from jde.core.arrays import take
from jde.core.options import real
from jde.core.population import Members
from jde.core.random import Random
from jde.core.state import Proposal, Run
from jde.multi._algorithm import MOST_PAIRED, MultiAlgorithm, by_rank_and_crowding
from jde.operators import donors, genetic
from jde.operators.population import join


class NSGA2(MultiAlgorithm):
    """NSGA-II of Deb, Pratap, Agarwal and Meyarivan, IEEE Trans. Evolutionary Computation 6 (2002).

    The population is kept in the order of the crowded comparison, so a binary tournament takes the earlier
    of two members. Its entrants are drawn anew each time, where the authors' code shuffles them.

    Args:
        population_size: N.
        crossover_rate: p_c, the probability that a pair is crossed.
        crossover_index: eta_c of the simulated binary crossover.
        mutation_index: eta_m of the polynomial mutation, whose probability is 1 / D.
    """

    crossover_rate: float = real(0.9, high=1)
    crossover_index: float = real(20.0)
    mutation_index: float = real(20.0)

    _most_members = MOST_PAIRED

    def start(self, run: Run, first: Members, random: Random) -> Members:
        return by_rank_and_crowding(self.filled(first))

    def propose(self, run: Run, search: Members, random: Random) -> Proposal:
        count, box = len(search), (run.lower, run.upper)
        mothers, fathers = (
            take(search.x, donors.tournament(random, -(-count // 2), count, 2)) for _ in range(2)
        )
        pairs = genetic.simulated_binary(
            random, mothers, fathers, *box, self.crossover_rate, self.crossover_index
        )
        children = jnp.concatenate(pairs)[:count]
        return Proposal(genetic.polynomial(random, children, *box, 1 / run.dim, self.mutation_index))

    def update(self, run: Run, search: Members, trials: Members, notes: None, random: Random) -> Members:
        return by_rank_and_crowding(join(search, trials))[: len(search)]
