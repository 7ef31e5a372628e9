"""L-SHADE-EpSin: L-SHADE with sinusoidal scale factors and Gaussian walks."""

import jax.numpy as jnp
from jax import Array, lax

from jde._xla.rare import in_place_if
from jde.algorithms._shrinking import Shrinking
from jde.core.arrays import first_largest, pad, take
from jde.core.options import real, size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record, choose, static
from jde.core.state import Proposal, Run
from jde.operators import adaptation, repair
from jde.operators._angles import sin_pi
from jde.operators.adaptation import Controls, Memory
from jde.operators.pool import Pool

_WALKERS = 10
_WALK_AT_SIZE = 20


class Search(Record):
    pool: Pool
    memory: Memory
    frequencies: Array
    generation: Array
    walkers: Population
    walk_targets: Array
    walked: Array
    may_walk: bool = static(default=True)


class LSHADEEpSin(Shrinking):
    """L-SHADE-EpSin of Awad, Ali, Suganthan and Reynolds, CEC 2016, as in the authors' MATLAB release.

    In the first half of the budget a coin picks, for each generation g of G, F = 0.5 (the decreasing
    sinusoid, which is constant at whole g) or F = (sin(2 pi freq g) g / G + 1) / 2, with freq adapted
    like F. When 20 members are left, ten walkers make Gaussian walks, which favour the origin.

    Departures from the release: a walker that beats its target gives it its point as well as its value;
    the first walkers count for the best point; G is computed for the budget and not read from a table;
    the archive is not searched for duplicates, and when it must shrink it loses its last rows, not random
    ones; and the budget is never overrun.

    The release, and so this, departs from the paper: the sinusoids end at half of the evaluations, not of
    the generations; all three memories always learn; p is 0.11, not 0.1; the archive holds 1.4 N, not N,
    and starts empty; the walkers date from the start of the run, and have normal multipliers, not uniform
    ones; and at each step they challenge ten random members, not the ten worst at the end.

    Args:
        population_size: N_init. By default 18 D.
        final_population_size: N_min.
        memory_size: H.
        p_best: p, the share of members that may guide a mutation. At least two do.
        final_p_best: if given, p moves linearly to this value over the budget.
        archive_rate: the archive's size over N.
        walk_steps: G_LS. The paper says 250.
    """

    memory_size: int = size(5)
    p_best: float = real(0.11, high=1)
    final_p_best: float | None = real(None, high=1)
    archive_rate: float = real(1.4, high=10, static=True)
    walk_steps: int = size(251, minimum=0)

    def first_size(self, dim: int) -> int:
        return self.initial_size(dim) + _WALKERS

    def batch_size(self, dim: int) -> int:
        return max(self.initial_size(dim), _WALKERS)

    def start(self, run: Run, first: Population, random: Random) -> Search:
        memory = Memory.filled(self.memory_size, 0.5, 0.5, first.x.dtype)
        return Search(
            pool=Pool.of(first[:-_WALKERS], self.archive_rate),
            memory=memory,
            frequencies=jnp.full(self.memory_size, 0.5, first.x.dtype),
            generation=jnp.int32(0),
            walkers=first[-_WALKERS:],
            walk_targets=random.uniform((_WALKERS,)),
            walked=jnp.int32(0),
        )

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        pool, memory, t = search.pool, search.memory, run.progress
        slot = memory.pick(random, len(pool.members))
        controls = memory.slots.gather(slot).draw(random)
        frequency = adaptation.cauchy(random, take(search.frequencies, slot))
        g = (search.generation + 1).astype(t.dtype)
        wave = sin_pi(2 * frequency * g) * g / self._generations(run)
        sinusoid = jnp.where(random.uniform() < 0.5, 0.5, (wave + 1) / 2)
        controls = controls.replace(scale_factor=jnp.where(t <= 0.5, sinusoid, controls.scale_factor))

        share = (
            self.p_best if self.final_p_best is None else self.p_best + (self.final_p_best - self.p_best) * t
        )
        trials = pool.cross(
            random, pool.current_to_p_best(random, controls, share), controls, run.lower, run.upper
        )
        if not search.may_walk:
            return Proposal(trials, pool.size, (controls, frequency))
        rows, walks = max(len(trials), _WALKERS), self._walks(search)
        walked = lax.cond(walks, lambda: _gaussian_walk(run, search, random), lambda: search.walkers.x)
        x = jnp.where(walks, take(walked, jnp.arange(rows)), pad(trials, rows))
        return Proposal(x, jnp.where(walks, _WALKERS, pool.size), (controls, frequency))

    def update(
        self, run: Run, search: Search, trials: Population, notes: tuple[Controls, Array], random: Random
    ) -> Search:
        def evolve(search: Search) -> Search:
            controls, frequency = notes
            pool, gains = search.pool.select(random, trials[: len(frequency)], ties=False, evicts=False)
            learnt = adaptation.lehmer_mean(frequency, gains)
            return search.replace(
                pool=self.shrink(run, pool),
                memory=search.memory.write(controls.lehmer_means(gains), gains, stays_terminal=True),
                frequencies=jnp.where(search.memory.written(gains), learnt, search.frequencies),
                generation=search.generation + 1,
            )

        def walk(search: Search) -> Search:
            walkers, walked = trials[:_WALKERS], search.walked + 1
            members = _take_walkers(search, walkers)
            # The targets are rows, so the pool is sorted again only after the last step.
            members = choose(walked == self.walk_steps, members.sorted(), members)
            return search.replace(
                pool=search.pool.replace(members=members), walkers=walkers.sorted(), walked=walked
            )

        if not search.may_walk:
            return evolve(search)
        walks = self._walks(search)
        return in_place_if(walks, walk, in_place_if(~walks, evolve, search))

    def _enter(self, search: Search, phase: int) -> Search:
        """The walk is not compiled for a static size that the pool leaves before it is due."""
        later = [other for other in self._phases(search.walkers.x.shape[1]) if other < phase]
        return super()._enter(search, phase).replace(may_walk=max(later, default=0) < _WALK_AT_SIZE)

    def _walks(self, search: Search) -> Array:
        return (
            (search.pool.size <= _WALK_AT_SIZE) & (search.generation > 0) & (search.walked < self.walk_steps)
        )


def _gaussian_walk(run: Run, search: Search, random: Random) -> Array:
    y, leader, g = search.walkers.x, search.walkers.best, search.generation.astype(run.lower.dtype)
    a1, a2 = random.normal((2, _WALKERS, 1))
    walked = leader + jnp.log(g) / g * jnp.abs(y - leader) * random.normal(y.shape) + (a1 * leader - a2 * y)
    return repair.resample(random, walked, run.lower, run.upper)


def _take_walkers(search: Search, walkers: Population) -> Population:
    """The members after each target took the best of its walkers, if that is better."""
    pool = search.pool
    targets = (search.walk_targets * pool.size).astype(jnp.int32)
    offers = jnp.where(pool.rows[:, None] == targets, walkers.fitness, jnp.inf)
    is_better = offers.min(axis=1) < pool.members.fitness
    return pool.members.where(is_better, walkers.gather(first_largest(-offers, axis=1)))
