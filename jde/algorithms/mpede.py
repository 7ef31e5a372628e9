"""MPEDE: three mutation strategies compete for a reward population."""

import jax.numpy as jnp
from jax import Array, lax

from jde.algorithms._ensemble import Ensemble, shuffled
from jde.core.arrays import first_largest, order, take
from jde.core.options import real
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record, choose
from jde.core.state import Proposal, Run
from jde.operators import crossover, donors, mutation, repair, selection
from jde.operators.adaptation import Controls
from jde.operators.archive import Archive


class Search(Record):
    population: Population
    archive: Archive
    centres: Controls
    gains: Array
    costs: Array
    rewarded: Array
    strategy: Array
    generation: Array


class MPEDE(Ensemble):
    """MPEDE of Wu, Mallipeddi, Suganthan, Wang and Chen, Information Sciences 329 (2016), as in the authors'
    MATLAB release.

    Each generation shuffles the members into groups for current-to-pbest/1/bin with an archive,
    current-to-rand/1 without crossover, and rand/1/bin, each with JADE's adaptation. One step is one
    group, whose worst member is for that step replaced by the best of all. The strategy with the largest
    gain per evaluation since the last review gets the reward population.

    Departures from the release: the first population counts against the budget, and is not shuffled, which
    matters only with `x0`; the archive is not searched for duplicates; and the donors of the last two
    strategies are drawn for each member, where the release shifts one permutation. As there, they differ
    from each other but may be the target. The release was not compared with the paper.

    Args:
        population_size: NP.
        indicator_share: lambda_1 = lambda_2 = lambda_3.
        review_period: ng, in generations.
        learning_rate: c.
        p_best: p, as a share of the first strategy's group. At least two members are p-best.
    """

    p_best: float = real(0.04, high=1)

    def batch_size(self, dim: int) -> int:
        return self.population_size - 2 * self._indicator_size

    def start(self, run: Run, first: Population, random: Random) -> Search:
        ones, zero = jnp.ones(3, first.x.dtype), jnp.int32(0)
        centres, archive = Controls(ones / 2, ones / 2), Archive.empty(len(first), first.x)
        return Search(first, archive, centres, ones, ones, zero, zero, jnp.int32(1))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        group, count, _ = self._working_copy(run, search)
        x, rows, strategy = group.x, jnp.arange(len(group)), search.strategy
        controls = search.centres.gather(jnp.full(len(x), strategy)).draw(random)

        def current_to_p_best() -> Array:
            guide = take(order(group.fitness), donors.p_best(random, rows, count, self.p_best))
            r1, r2 = donors.distinct(random, rows, [count, count + search.archive.count])
            archived = search.archive.with_members(x, count, r2)
            return mutation.current_to(x, take(x, guide), take(x, r1), archived, controls.scale_factor)

        def from_random_base() -> Array:
            base = random.integers(rows.shape, count)
            r1, r2, r3 = (take(x, index) for index in (base, *donors.distinct(random, base, [count] * 2)))
            start = jnp.where(strategy == 1, x + random.uniform((len(x), 1)) * (r1 - x), r1)
            return start + controls.scale_factor[:, None] * (r2 - r3)

        mutants = lax.cond(strategy == 0, current_to_p_best, from_random_base)
        trials = crossover.binomial(random, x, mutants, jnp.where(strategy == 1, 1, controls.crossover_rate))
        return Proposal(repair.midpoint(trials, x, run.lower, run.upper), count, controls)

    def update(self, run: Run, search: Search, trials: Population, notes: Controls, random: Random) -> Search:
        parents, count, offset = self._working_copy(run, search)
        won, current = trials.fitness < parents.fitness, jnp.arange(3) == search.strategy
        # Only winners are written back, so the lent slot returns to its owner unless the elite was beaten.
        place = (jnp.arange(self.population_size) - offset) % self.population_size
        search = search.replace(
            population=search.population.where((place < count) & take(won, place), trials.gather(place)),
            archive=search.archive.add(
                random, parents.x, won & current[0], self.population_size, evicts=False
            ),
            centres=search.centres.follow(notes, current[:, None] & won, self.learning_rate),
            gains=search.gains + current * selection.gains(parents, trials).sum(),
            costs=search.costs + current * count,
            strategy=(search.strategy + 1) % 3,
        )
        return lax.cond(current[2], lambda: self._next_generation(search, random), lambda: search)

    def _working_copy(self, run: Run, search: Search) -> tuple[Population, Array, Array]:
        """The current group with the elite in place of its worst member, its size, and its first row."""
        offset, count = (values[search.strategy] for values in self._groups(search.rewarded))
        rows, population = jnp.arange(self.batch_size(run.dim)), search.population
        worst = first_largest(jnp.where(rows < count, take(population.fitness, offset + rows), -jnp.inf))
        group = population.gather(jnp.where(rows == worst, population.best_row, offset + rows))
        return group.replace(fitness=jnp.where(rows < count, group.fitness, jnp.inf)), count, offset

    def _next_generation(self, search: Search, random: Random) -> Search:
        search = search.replace(
            population=shuffled(random, search.population), generation=search.generation + 1
        )
        rates, ones = search.gains / search.costs, jnp.ones_like(search.gains)
        best = jnp.where(rates.min() == rates.max(), random.integers((), 3), first_largest(rates))
        reviewed = search.replace(rewarded=best, gains=ones / 10, costs=ones)
        return choose(search.generation % self.review_period == 0, reviewed, search)
