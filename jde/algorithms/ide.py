"""IDE: the best of five mutants, then the best of four crossovers, for one member at a time."""

import jax.numpy as jnp
from jax import Array

from jde.core.algorithm import Algorithm
from jde.core.arrays import pad, take
from jde.core.options import real, size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Proposal, Run
from jde.operators import donors
from jde.operators.mutation import STRATEGIES

_MUTATIONS = ("rand/1", "best/1", "rand/2", "best/2", "current-to-best/1")


class Search(Record):
    population: Population
    target: Array
    mutant: Array
    is_crossing: Array


class IDE(Algorithm):
    """Improved DE of Araújo, Vasconcelos and Ferreira, "Improved Differential Evolution for Single Objective
    Optimization Problems".

    A generation is two steps and nine evaluations. The five mutants share one draw of r1 to r5, and are
    clipped to the box (section 2.2.1). Only the best child can replace the target, if it is strictly
    better (Eq. 4); a mutant never does. Eq. 17 pulls toward the centre of the box: results on problems
    whose optimum lies there do not carry over to others.

    Departures from the paper: Eq. 8 needs the optimum and only orders points, so objective values are
    compared; the run ends at a budget of evaluations, not of generations; and it reports the best point
    told, which may be a mutant that never joined the population.

    Args:
        population_size: S.
        scale_factor: F.
        best_weight: lambda (Eq. 13).
        crossover_weight: w (Eqs. 15 to 17). The paper prints 0.9, but the zeros of its Table 1 on Rastrigin,
            the step function and Griewank appear with 0.5, which pulls harder toward the centre.
    """

    population_size: int = size(10, minimum=6)
    scale_factor: float = real(0.5, high=2)
    best_weight: float = real(0.95, high=2)
    crossover_weight: float = real(0.9, high=1)

    def first_size(self, dim: int) -> int:
        return self.population_size

    def batch_size(self, dim: int) -> int:
        return len(_MUTATIONS)

    def lanes(self, dim: int) -> int:
        return 8

    def start(self, run: Run, first: Population, random: Random) -> Search:
        return Search(first, random.integers((), len(first)), first.x[0], jnp.bool_(False))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        population, x = search.population, take(search.population.x, search.target)
        r = [
            take(population.x, index)
            for index in donors.distinct(random, search.target, [len(population)] * 5)
        ]
        mutants = jnp.clip(self._mutants(x, population.best, r), run.lower, run.upper)
        children = pad(self._children(x, search.mutant, run.lower, run.upper), len(mutants))
        return Proposal(jnp.where(search.is_crossing, children, mutants), jnp.where(search.is_crossing, 4, 5))

    def update(self, run: Run, search: Search, trials: Population, notes: None, random: Random) -> Search:
        population, winner = search.population, trials.gather(trials.best_row)
        is_target = search.is_crossing & (jnp.arange(len(population)) == search.target)
        return Search(
            population=population.where(is_target & (winner.fitness < population.fitness), winner),
            target=jnp.where(search.is_crossing, random.integers((), len(population)), search.target),
            mutant=winner.x,
            is_crossing=~search.is_crossing,
        )

    def _mutants(self, x: Array, best: Array, r: list[Array]) -> Array:
        """Eqs. 9 to 13."""
        f, k = jnp.asarray(self.scale_factor), jnp.asarray(self.best_weight)
        return jnp.stack([STRATEGIES[name].mutant(x, best, r, f, k) for name in _MUTATIONS])

    def _children(self, x: Array, v: Array, lower: Array, upper: Array) -> Array:
        """Eqs. 14 to 17."""
        w = self.crossover_weight
        return jnp.stack(
            [
                (v + x) / 2,
                upper * (1 - w) + jnp.maximum(v, x) * w,
                lower * (1 - w) + jnp.minimum(v, x) * w,
                ((upper + lower) * (1 - w) + (v + x) * w) / 2,
            ]
        )
