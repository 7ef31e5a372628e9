"""jDEsoo: steady-state jDE with three strategies and ageing."""

import math

import jax.numpy as jnp
from jax import Array

from jde._algorithm import Algorithm, Proposal, Run
from jde._options import real, size
from jde._random import Random
from jde._record import Record, choose
from jde.operators import crossover, donors
from jde.operators.adaptation import Controls
from jde.operators.population import Population, take

_BEST, _BIN, _SECOND = range(3)


class Search(Record):
    population: Population
    controls: Controls
    ages: Array
    expired: Array
    iteration: Array


class JDEsoo(Algorithm):
    """jDEsoo of Brest, Bošković, Zamuda, Fister and Mezura-Montes, CEC 2013 (Algorithm 1).

    READINGS

    Args:
        population_size: NP.
        max_age: the age above which a member may be drawn anew.
        ageing_period: itAge, the iterations between two tests of age.
        ageing_probability: the chance that an old member is drawn anew.
    """

    population_size: int = size(30, minimum=4)
    max_age: int = size(50, minimum=0)
    ageing_period: int = size(1000)
    ageing_probability: float = real(0.1, high=1)
    added: float = real(0.0)
    spare: float = real(1.0)
    ties: float = real(0.0)
    age_checks: float = real(0.0)
    own: float = real(1.0)

    def first_size(self, dim: int) -> int:
        return self.population_size

    def batch_size(self, dim: int) -> int:
        return 1

    def lanes(self, dim: int) -> int:
        return 17

    def start(self, run: Run, first: Population, random: Random) -> Search:
        ages = jnp.zeros(len(first), jnp.int32)
        controls = Controls.filled((3 * len(first),), 0.5, 0.9, first.x.dtype)
        return Search(first, controls, ages, ages > 0, jnp.zeros_like(run.evals))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        """Lines 13 to 33, or the new point of a member that has expired."""
        x, count = search.population.x, self.population_size
        i = (search.iteration % count).astype(jnp.int32)
        tries_best = (random.uniform() < 0.5) & (i < 0.1 * count)
        strategy = jnp.where(tries_best, _BEST, jnp.where(i < 0.9 * count, _BIN, _SECOND))
        slot = (strategy * count * (self.own > 0) + i).astype(jnp.int32)
        low, high = (limits[strategy] for limits in self._ranges(x.dtype))
        high = choose(
            self.added > 0,
            Controls(low.scale_factor + high.scale_factor, low.crossover_rate + high.crossover_rate),
            high,
        )
        controls = search.controls[slot].renew(random, Controls(0.1, 0.1), low, high)

        r1, r2, r3 = donors.distinct(random, i, [count] * 3)
        late = math.floor(0.7 * count) + random.integers((), count - math.floor(0.7 * count))
        best = jnp.argmin(search.population.fitness)
        base = jnp.where(strategy == _BEST, best, jnp.where(strategy == _BIN, r1, late))
        mutant = take(x, base) + controls.scale_factor * (take(x, r2) - take(x, r3))
        trial = crossover.binomial(random, take(x, i)[None], mutant[None], controls.crossover_rate)
        fresh = random.within(trial.shape, run.lower, run.upper)
        return Proposal(
            jnp.where(search.expired.any(), fresh, jnp.clip(trial, run.lower, run.upper)),
            notes=(slot, controls),
        )

    def update(
        self, run: Run, search: Search, trials: Population, notes: tuple[Array, Controls], random: Random
    ) -> Search:
        """Lines 35 to 40."""
        (slot, controls), rows, count = notes, jnp.arange(self.population_size), self.population_size
        renews = search.expired.any()
        is_target = rows == jnp.where(renews, jnp.argmax(search.expired), search.iteration % count)
        improved = is_target & (renews | (trials.fitness < search.population.fitness))
        replaced = improved | (is_target & (self.ties > 0) & (trials.fitness == search.population.fitness))
        population = search.population.where(replaced, trials)
        is_due = ~renews & (search.iteration % self.ageing_period == self.ageing_period - 1)
        ages = jnp.where(
            jnp.where(self.ties > 1, replaced, improved),
            0,
            search.ages + jnp.where(self.age_checks > 0, is_due, is_target),
        )
        is_old = (ages > self.max_age) & ((rows != jnp.argmin(population.fitness)) | (self.spare == 0))
        expires = is_due & is_old & (random.uniform(rows.shape) < self.ageing_probability)
        keeps = (jnp.arange(3 * count) == slot) & replaced.any() & ~renews
        return Search(
            population,
            choose(keeps, controls, search.controls),
            ages,
            search.expired & ~is_target | expires,
            search.iteration + ~renews,
        )

    def _ranges(self, dtype: jnp.dtype) -> tuple[Controls, Controls]:
        """Lines 19, 24 and 28: the lower and the upper ends of F and CR, for each strategy."""
        share = 1 / self.population_size
        low = Controls(
            jnp.array([0.1 + math.sqrt(share), 0.1, 0.8], dtype), jnp.array([0.7, 0.0, 0.8], dtype)
        )
        return low, Controls(jnp.ones(3, dtype), jnp.array([0.9, 1 - share, 1 - share], dtype))
