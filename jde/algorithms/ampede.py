"""AMPEDE: MPEDE with other strategies and groups that last."""

import jax.numpy as jnp
from jax import Array, lax

from jde.algorithms._ensemble import Ensemble, shuffled
from jde.core.arrays import first_largest, order, product, take
from jde.core.options import real, size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Proposal, Run
from jde.operators import crossover, donors, mutation, repair, selection
from jde.operators.adaptation import Controls


class Search(Record):
    population: Population
    centres: Controls
    gains: Array
    rewarded: Array
    generation: Array


class AMPEDE(Ensemble):
    """AMPEDE of Hezili and Talbi, TACC 2021 (Algorithm 1).

    Its strategies are rand/1, target-to-best/1 and current-to-mpbest/1, whose guide is the mean of the
    p-best members. All use binomial crossover and JADE's adaptation (Eqs. 13 to 17). Every ng generations
    the reward goes to the largest gain per evaluation (Eq. 12), and only then are the groups drawn anew.

    Where the paper is at odds with itself this follows Algorithm 1: the mean CR starts at 1, not at the 0.5
    of section 4.3; a tie keeps the parent, unlike Eq. 8; and the second strategy is not the conclusion's
    target-to-rand. Eq. 12 prints 1 < j, but the first strategy can win the reward too.

    Where it is silent: c is JADE's; CR is clipped to [0, 1]; a strategy without a success keeps its means;
    donors come from the member's own group, and the best and the p-best from the whole population; equal
    gains reward the earlier strategy; and the repair is MPEDE's midpoint.

    Args:
        population_size: NP.
        indicator_share: lambda_1 = lambda_2 = lambda_3.
        review_period: ng, in generations.
        learning_rate: c.
        p_best: p. The mean is over at least two members.
    """

    population_size: int = size(150, minimum=4)
    indicator_share: float = real(0.3, high=1 / 3, static=True)
    review_period: int = size(30)
    p_best: float = real(0.1, high=1)

    def start(self, run: Run, first: Population, random: Random) -> Search:
        centres, gains = Controls.filled((3,), 0.5, 1.0, first.x.dtype), jnp.zeros(3, first.x.dtype)
        return Search(first, centres, gains, random.integers((), 3), jnp.int32(0))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        """Lines 10 to 13."""
        population, strategy, x = search.population, self._strategies(search), search.population.x
        controls = search.centres.gather(strategy).draw(random)
        offset, count = (take(values, strategy) for values in self._groups(search.rewarded))
        indices = donors.distinct(random, jnp.arange(len(x)) - offset, [count] * 3)
        r1, r2, r3 = (take(x, offset + index) for index in indices)
        guide = jnp.where(strategy[:, None] == 1, population.best, self._mean_of_p_best(population))
        f = controls.scale_factor
        mutants = jnp.where(
            strategy[:, None] == 0, r1 + f[:, None] * (r2 - r3), mutation.current_to(x, guide, r1, r2, f)
        )
        trials = crossover.binomial(random, x, mutants, controls.crossover_rate)
        return Proposal(repair.midpoint(trials, x, run.lower, run.upper), notes=controls)

    def update(self, run: Run, search: Search, trials: Population, notes: Controls, random: Random) -> Search:
        """Lines 15 to 26."""
        gains = (jnp.arange(3)[:, None] == self._strategies(search)) * selection.gains(
            search.population, trials
        )
        search = search.replace(
            population=selection.greedy(search.population, trials, ties=False),
            centres=search.centres.follow(notes, gains > 0, self.learning_rate),
            gains=search.gains + gains.sum(axis=1),
            generation=search.generation + 1,
        )

        def regroup() -> Search:
            rewarded = first_largest(search.gains / self._groups(search.rewarded)[1])
            population = shuffled(random, search.population)
            return search.replace(
                population=population, gains=jnp.zeros_like(search.gains), rewarded=rewarded
            )

        return lax.cond(search.generation % self.review_period == 0, regroup, lambda: search)

    def _strategies(self, search: Search) -> Array:
        """The strategy of each member."""
        offsets, rows = self._groups(search.rewarded)[0], jnp.arange(self.population_size)
        return (rows >= offsets[1]).astype(jnp.int32) + (rows >= offsets[2])

    def _mean_of_p_best(self, population: Population) -> Array:
        count = donors.top_count(len(population), self.p_best)
        weights = (jnp.arange(len(population)) < count).astype(population.x.dtype)
        return product(weights, take(population.x, order(population.fitness))) / count
