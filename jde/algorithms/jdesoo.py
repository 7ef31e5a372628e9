"""jDEsoo: steady-state jDE with three strategies and ageing."""

import math

import jax.numpy as jnp
from jax import Array

from jde.core.algorithm import Algorithm
from jde.core.arrays import first_true, take
from jde.core.options import choice, real, size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record, choose
from jde.core.state import Proposal, Run
from jde.operators import crossover, donors
from jde.operators.adaptation import Controls

_BEST, _BIN, _SECOND = range(3)


class Search(Record):
    population: Population
    controls: Controls
    ages: Array
    expired: Array
    iteration: Array


class Notes(Record):
    row: Array
    slot: Array
    controls: Controls
    is_fresh: Array


class JDEsoo(Algorithm):
    """jDEsoo of Brest, Bošković, Zamuda, Fister and Mezura-Montes, CEC 2013 (Algorithm 1).

    One trial at a time, clipped to the box, replaces its parent at once if it is strictly better. The
    first tenth of the members use best/1/bin half of the time. The last tenth use rand/1/bin with a large
    F and CR and a base vector from the last 30%. The others use rand/1/bin.

    Departures from Algorithm 1: the first population and the members drawn anew count against the budget,
    where line 12 counts trials alone. The paper's "DE/rand/1/best" is read as best/1/bin.

    No code is public. The open points are read as follows, which of five readings came closest to Table II.
    Tables III and IV confirm it only in part.

    - A new F or CR is drawn inside [low, up], not as section II's low + rand * up. Each is renewed with
      probability 0.1, and starts at jDE's 0.5 or 0.9.
    - A member has its own F and CR for each strategy.
    - Rows count from 0, so line 29's r1 is rounded down. It may be the target, r2 or r3, as may the best.
    - Age counts a member's own trials since it last improved, that is, generations.
    - Ageing does not spare the best member (line 39) unless `spare_best` is set; the run still reports the
      best point told. A member drawn anew costs an evaluation, and keeps its F and CR.

    Args:
        population_size: NP.
        max_age: the age above which a member may be drawn anew.
        ageing_period: itAge, the iterations between two tests of age.
        ageing_probability: the chance that an old member is drawn anew.
        spare_best: whether ageing leaves the best member alone, however old it is.
    """

    population_size: int = size(30, minimum=4)
    max_age: int = size(50, minimum=0)
    ageing_period: int = size(1000)
    ageing_probability: float = real(0.1, high=1)
    spare_best: bool = choice(False, (False, True))

    def first_size(self, dim: int) -> int:
        return self.population_size

    def batch_size(self, dim: int) -> int:
        return 1

    def lanes(self, dim: int) -> int:
        return 8

    def start(self, run: Run, first: Population, random: Random) -> Search:
        ages = jnp.zeros(len(first), jnp.int32)
        controls = Controls.filled((3 * len(first),), 0.5, 0.9, first.x.dtype)
        return Search(first, controls, ages, ages > 0, jnp.zeros_like(run.evals))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        """Lines 13 to 33, or the new point of a member that has expired."""
        x, count = search.population.x, self.population_size
        i = (search.iteration % count).astype(jnp.int32)
        tries_best = (random.uniform() < 0.5) & (10 * i < count)
        strategy = jnp.where(tries_best, _BEST, jnp.where(10 * i < 9 * count, _BIN, _SECOND))
        slot = (strategy * count + i).astype(jnp.int32)
        low, high = (ends.gather(strategy) for ends in self._ranges(x.dtype))
        controls = search.controls.gather(slot).renew(random, Controls(0.1, 0.1), low, high)

        r1, r2, r3 = donors.distinct(random, i, [count] * 3)
        late = (count * random.within((), 0.7, 1.0)).astype(jnp.int32)
        base = jnp.where(strategy == _BEST, search.population.best_row, jnp.where(strategy == _BIN, r1, late))
        mutant = take(x, base) + controls.scale_factor * (take(x, r2) - take(x, r3))
        trial = crossover.binomial(random, take(x, i)[None], mutant[None], controls.crossover_rate)

        expired = first_true(search.expired)
        is_fresh, fresh = expired < count, random.within(trial.shape, run.lower, run.upper)
        notes = Notes(jnp.where(is_fresh, expired, i), slot, controls, is_fresh)
        return Proposal(jnp.where(is_fresh, fresh, jnp.clip(trial, run.lower, run.upper)), notes=notes)

    def update(self, run: Run, search: Search, trials: Population, notes: Notes, random: Random) -> Search:
        """Lines 35 to 40."""
        rows, fitness = jnp.arange(self.population_size, dtype=jnp.int32), search.population.fitness
        won = ~notes.is_fresh & (trials.fitness[0] < take(fitness, notes.row))
        replaced = rows == jnp.where(won | notes.is_fresh, notes.row, -1)
        ages = jnp.where(replaced, 0, search.ages + (rows == notes.row))
        population = search.population.where(replaced, trials)
        is_due = ~notes.is_fresh & (search.iteration % self.ageing_period == self.ageing_period - 1)
        is_old = is_due & (ages > self.max_age)
        if self.spare_best:
            is_old &= rows != population.best_row
        learns = jnp.arange(3 * len(rows), dtype=jnp.int32) == jnp.where(won, notes.slot, -1)
        return Search(
            population=population,
            controls=choose(learns, notes.controls, search.controls),
            ages=ages,
            expired=search.expired & ~replaced
            | is_old & (random.uniform(rows.shape) < self.ageing_probability),
            iteration=search.iteration + ~notes.is_fresh,
        )

    def _ranges(self, dtype: jnp.dtype) -> tuple[Controls, Controls]:
        """Lines 19, 24 and 28: the lower and the upper ends of F and CR, for each strategy."""
        share = 1 / self.population_size
        low = Controls(jnp.array([0.1 + math.sqrt(share), 0.1, 0.8], dtype), jnp.array([0.7, 0, 0.8], dtype))
        return low, Controls(jnp.ones(3, dtype), jnp.array([0.9, 1 - share, 1 - share], dtype))
