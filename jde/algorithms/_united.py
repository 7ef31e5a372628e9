"""The frame that UMOEAs-II and EBOwithCMAR share: a DE half, a CMA-ES half, and a local search.

One step is an iteration of the papers, with a generation of either half or both, or one step of the
local search. The docstring of `UMOEAs2` lists the departures from the releases.

A CMA-ES sample outside the box is evaluated at its clipped point during the first half of the budget,
where the releases evaluate it as it is, and the mean is clipped too. In the second half a coordinate
outside goes to the lower bound, as there.
"""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jde._xla.rare import only_if
from jde._xla.rows import window
from jde.algorithms._shrinking import Shrinking
from jde.core import leading
from jde.core.algorithm import _MAX_COORDINATES
from jde.core.arrays import order, pad, product, take
from jde.core.options import real, size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record, choose
from jde.core.state import Proposal, Run
from jde.operators import adaptation
from jde.operators.gaussian import Gaussian, Rates, default_size, outer_sum
from jde.operators.pool import Pool
from jde.operators.quasi_newton import Descent


class Sampler(Record):
    """The CMA-ES half: its distribution, its latest points X2, and their best value at its last start."""

    gaussian: Gaussian
    samples: Population
    first_fitness: Array

    @classmethod
    def of(cls, samples: Population, step: Array | float) -> "Sampler":
        return cls(Gaussian.around(samples.x.mean(axis=0), step), samples, samples.fitness[0])


class Search(Record):
    pool: Pool
    memory: Any
    sampler: Sampler
    iteration: Array
    cycle: Array
    chances: Array
    descent: Descent
    descent_start: Array
    descent_chance: Array


class United(Shrinking):
    """A subclass supplies the DE generation, and the noise, weights and guards of the CMA-ES one."""

    memory_size: int = size(6)
    archive_rate: float = real(2.6, high=10, static=True)
    cycle_length: int | None = size(None)
    initial_step: float = real(0.3, low=1e-30)
    local_search_probability: float = real(0.1, high=1)
    local_search_fraction: float = real(0.02, high=1)
    decomposition_period: int | None = size(None)

    _shares = (1.0, 0.3)  # A third size would save a seventh of a run, and add half to its compilation.
    _step_tolerance: ClassVar[float]
    _corrects_stall: ClassVar[bool]

    def _first_memory(self, dtype: Any) -> Any:
        raise NotImplementedError

    def _trials(self, run: Run, search: Search, random: Random) -> tuple[Array, Any]:
        raise NotImplementedError

    def _learn(self, memory: Any, notes: Any, gains: Array, pool: Pool) -> Any:
        raise NotImplementedError

    def _noise(self, random: Random, shape: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def _weights(self, dim: int, fitness: Array) -> Array:
        raise NotImplementedError

    def _guard(self, run: Run, sampler: Sampler, iteration: Array) -> Gaussian:
        return sampler.gaussian

    def first_size(self, dim: int) -> int:
        return self.initial_size(dim) + default_size(dim)

    def batch_size(self, dim: int) -> int:
        return max(self.first_size(dim), dim)

    def run_bytes(self, dim: int) -> int:
        return super().run_bytes(dim) + 8 * 24 * dim**2

    def check(self, dim: int, max_evals: int | None = None) -> None:
        if dim > (most := math.isqrt(_MAX_COORDINATES)):
            raise ValueError(
                f"{self._name()} got {dim:,} variables, and the limit is {most:,}: its matrices grow with "
                'their square. Use method="auto", or a DE with a small population_size.'
            )
        super().check(dim, max_evals)

    def start(self, run: Run, first: Population, random: Random) -> Search:
        split, dtype = self.initial_size(run.dim), first.x.dtype
        return Search(
            pool=Pool.of(first[:split], self.archive_rate),
            memory=self._first_memory(dtype),
            sampler=Sampler.of(first[split:].sorted(), self.initial_step),
            iteration=jnp.int32(1),
            cycle=jnp.int32(1),
            chances=jnp.ones(2, dtype),
            descent=Descent.at(run.best_x, run.best_fitness, jnp.zeros_like(run.evals)),
            descent_start=jnp.zeros((), dtype),
            descent_chance=jnp.asarray(self.local_search_probability),
        )

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        iterates = search.descent.done & (run.evals < run.max_evals)
        evolves, samples = (random.uniform((2,)) < search.chances) & iterates
        wanted = len(search.pool.members) if any(self._reads_spare_rows()) else evolves * search.pool.size
        trials, notes = leading.computed(lambda: self._trials(run, search, random), jnp.int32(wanted))
        gaussian = search.sampler.gaussian
        z = self._noise(random, (default_size(run.dim) * run.dim,)).reshape(-1, run.dim)  # Flat is faster.
        y = gaussian.shape(z)
        drawn = _repair(run, gaussian.mean + gaussian.step * y)
        probes, probe_count = search.descent.propose(run.lower, run.upper)

        x = _joined(trials, drawn, samples, probes, ~search.descent.done)
        count = jnp.where(search.descent.done, evolves * search.pool.size + samples * len(z), probe_count)
        return Proposal(x, count, (evolves, samples, notes, z, y))

    def update(self, run: Run, search: Search, trials: Population, notes: Any, random: Random) -> Search:
        evolves, samples, trial_notes, z, y = notes
        rows = len(search.pool.members)

        def evolve() -> tuple[Pool, Any]:
            told = jax.tree.map(lambda leaf: window(leaf, samples * jnp.int32(len(z)), rows), trials)
            pool, gains = search.pool.select(random, told, ties=False, evicts=False)
            return self.shrink(run, pool), self._learn(search.memory, trial_notes, gains, search.pool)

        pool, memory = lax.cond(evolves, evolve, lambda: (search.pool, search.memory))
        decomposes = self._period(run.dim) == 1 or samples & self._ends_period(run)
        sampler = only_if(
            samples, lambda: self._adapt(run, search, trials[: len(z)], z, y, decomposes), search.sampler
        )
        search = search.replace(pool=pool, memory=memory, sampler=sampler)

        was_descending = ~search.descent.done
        starts = ~was_descending & (run.progress > 0.75) & (random.uniform() < search.descent_chance)
        length = self._cycle_length(run.dim)
        is_due = (search.cycle == length) | (search.cycle + 1 >= 2 * length)

        def rare_events() -> Search:
            after = lax.cond(was_descending, lambda: self._descend(run, search, trials), lambda: search)
            after = choose(starts, self._start_descent(run, after), after)
            return choose(after.descent.done, self._next_iteration(run, after, random), after)

        plain = search.replace(iteration=search.iteration + 1, cycle=search.cycle + 1)
        return only_if((was_descending | starts | is_due) & (run.evals < run.max_evals), rare_events, plain)

    def _cycle_length(self, dim: int) -> int:
        return self.cycle_length or {10: 50, 30: 100}.get(dim, 150)

    def _period(self, dim: int) -> int:
        """The steps from one decomposition of C to the next."""
        constants = rates(dim)
        return self.decomposition_period or max(int(0.1 / dim / (constants.rank_one + constants.rank_mu)), 1)

    def _ends_period(self, run: Run) -> Array:
        return run.steps % self._period(run.dim) == 0

    def _stays(self, run: Run, search: Search, phase: int) -> Array:
        """A phase ends with a period, so that the lanes of a `vmap` fall due together in the next one too."""
        stays = super()._stays(run, search, phase)
        return stays if self._period(run.dim) == 1 else stays | ~self._ends_period(run)

    def _adapt(
        self, run: Run, search: Search, told: Population, z: Array, y: Array, decomposes: Array | bool
    ) -> Sampler:
        """One update of the CMA-ES half."""
        old, ranking = search.sampler.gaussian, order(told.fitness)
        samples, best = told.gather(ranking), ranking[: math.ceil(len(z) / 2)]
        z, y, weights = take(z, best), take(y, best), self._weights(run.dim, samples.fitness[: len(best)])
        mean = _repair(run, old.mean + old.step * product(weights, y))
        gaussian = old.adapt(
            rates(run.dim),
            search.iteration,
            mean,
            (mean - old.mean) / old.step,
            product(weights, z),
            outer_sum(y, weights),
            corrects_stall=self._corrects_stall,
            decomposes=decomposes,
        )
        sampler = search.sampler.replace(gaussian=gaussian, samples=samples)
        return sampler.replace(gaussian=self._guard(run, sampler, search.iteration))

    def _next_iteration(self, run: Run, search: Search, random: Random) -> Search:
        """After one cycle the halves are scored. After another the winner informs the loser."""
        length, pool, samples = self._cycle_length(run.dim), search.pool, search.sampler.samples
        search = search.replace(iteration=search.iteration + 1, cycle=search.cycle + 1)
        scored = search.replace(chances=_chances(pool, samples))

        shuffled = order(jnp.where(pool.rows < pool.size, random.uniform(pool.rows.shape), jnp.inf))
        migrants = samples.where(
            jnp.arange(len(samples)) < pool.size, pool.members.gather(pad(shuffled, len(samples)))
        )
        de_won = search.replace(sampler=Sampler.of(migrants, self.initial_step * (1 - run.progress)))
        is_inside = jnp.all(
            (run.lower < samples.x[0]) & (samples.x[0] < run.upper) | (run.lower == run.upper)
        )
        cma_won = search.replace(
            pool=choose(is_inside, pool.replace_worst(samples.x[0], samples.fitness[0]), pool)
        )
        shared = choose(search.chances[0] > search.chances[1], de_won, cma_won)
        shared = shared.replace(cycle=jnp.int32(1), chances=jnp.ones_like(search.chances))
        return choose(search.cycle >= 2 * length, shared, choose(search.cycle == length + 1, scored, search))

    def _start_descent(self, run: Run, search: Search) -> Search:
        cap = jnp.ceil(self.local_search_fraction * run.max_evals).astype(run.evals.dtype)
        descent = Descent.at(run.best_x, run.best_fitness, cap)
        return search.replace(descent=descent, descent_start=descent.fitness)

    def _descend(self, run: Run, search: Search, trials: Population) -> Search:
        """One step of the local search. If it ends with a gain, both halves take its result."""
        descent = search.descent.update(trials[: run.dim], run.lower, run.upper, self._step_tolerance)
        search = search.replace(descent=descent)
        pool = search.pool.replace_worst(descent.x, descent.fitness)
        copies = pool.members.gather(jnp.zeros(len(search.sampler.samples), jnp.int32))
        gained = search.replace(
            pool=pool,
            sampler=Sampler.of(copies, 1e-5),
            descent_chance=jnp.asarray(self.local_search_probability),
        )
        failed = search.replace(descent_chance=jnp.asarray(self.local_search_probability) / 10)
        return choose(descent.done, choose(descent.fitness < search.descent_start, gained, failed), search)


def rank_weights(dim: int) -> np.ndarray:
    """The recombination weights of the better half of the samples."""
    parents = math.ceil(default_size(dim) / 2)
    weights = math.log(max(parents, dim / 2) + 0.5) - np.log(np.arange(1, parents + 1))
    return weights / weights.sum()


def rates(dim: int) -> Rates:
    """The releases' learning rates."""
    effective = float(1 / np.sum(rank_weights(dim) ** 2))
    step_path = (effective + 2) / (dim + effective + 3)
    damping = 0.5 + 0.5 * min(1, (0.27 * default_size(dim) / effective - 1) ** 2) + step_path
    return Rates(
        effective=effective,
        path=(4 + effective / dim) / (dim + 4 + 2 * effective / dim),
        step_path=step_path,
        rank_one=2 / ((dim + 1.3) ** 2 + effective),
        rank_mu=2 * (effective - 2 + 1 / effective) / ((dim + 2) ** 2 + effective),
        damping=damping + 2 * max(0, math.sqrt((effective - 1) / (dim + 1)) - 1),
    )


def operator_shares(operators: Array, count: int, gains: Array, parents: Pool) -> Array:
    """Each operator's share of the mean relative gains, within [0.1, 0.9]. Equal if one gained nothing."""
    relative = adaptation.ratio(gains, jnp.abs(parents.members.fitness), gains)
    used = (operators == jnp.arange(count)[:, None]) & (parents.rows < parents.size)
    credit = adaptation.mean(jnp.minimum(relative, 1e30), used.astype(gains.dtype))
    return jnp.where(jnp.all(credit > 0), jnp.clip(credit / credit.sum(), 0.1, 0.9), 1 / count)


def _joined(trials: Array, drawn: Array, samples: Array, probes: Array, descends: Array) -> Array:
    """The samples and then the trials, or the trials first if it takes no `samples`, or else the probes."""
    # Each row is gathered by its index, so that a CPU can make the active rows alone.
    both, few = len(trials) + len(drawn), jnp.concatenate([drawn, probes, jnp.zeros_like(probes[:1])])
    rows = jnp.arange(max(both, len(probes)), dtype=jnp.int32)
    trial, sample = rows - samples * len(drawn), rows - ~samples * len(trials)
    is_trial = ~descends & (trial >= 0) & (trial < len(trials))
    other = jnp.where(descends, len(drawn) + rows, jnp.where(rows < both, jnp.maximum(sample, 0), len(few)))
    return jnp.where(is_trial[:, None], take(trials, jnp.maximum(trial, 0)), take(few, other))


def _repair(run: Run, x: Array) -> Array:
    late = jnp.where((x < run.lower) | (x > run.upper), run.lower, x)
    return jnp.where(run.progress < 0.5, jnp.clip(x, run.lower, run.upper), late)


def _chances(pool: Pool, samples: Population) -> Array:
    """The probabilities of running each half, from the quality and the diversity of its population."""

    def spread(members: Population, size: Array | int) -> Array:
        distances = jnp.linalg.norm(members.x - members.x[0], axis=1)
        return jnp.sum(distances, where=jnp.arange(len(members)) < size) / (size - 1)

    best = jnp.clip(jnp.stack([pool.members.fitness[0], samples.fitness[0]]), -1e30, 1e30)
    # This is 1 - b_i / (b_1 + b_2) for positive values, and keeps their order for any others.
    quality = 0.5 + adaptation.ratio(best[::-1] - best, 2 * jnp.abs(best).sum(), 0)
    spreads = jnp.stack([spread(pool.members, pool.size), spread(samples, len(samples))])
    scores = quality + jnp.nan_to_num(spreads / spreads.sum(), nan=0.5)
    return jnp.clip(scores / scores.sum(), 0.1, 0.9)
