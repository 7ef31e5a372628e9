"""EBOwithCMAR: the Effective Butterfly Optimizer with a Covariance Matrix Adapted Retreat phase."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jde.algorithms._united import Search, United, operator_shares
from jde.core.arrays import take
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Run
from jde.operators import adaptation, crossover, donors, repair
from jde.operators._angles import arcsin, tan_pi
from jde.operators.adaptation import Controls, Memory
from jde.operators.pool import Pool


class Lessons(Record):
    """What the DE half has learnt from its successes."""

    controls: Memory
    decays: Array
    frequencies: Array
    shares: Array


class Notes(Record):
    controls: Controls
    decay: Array
    frequency: Array
    operator: Array


class EBOCMAR(United):
    """EBOwithCMAR of Kumar, Misra and Singh, CEC 2017, as in the authors' MATLAB release.

    It has the frame of UMOEAs-II. Its DE half has a criss-cross and a towards-best operator, an unclipped
    tangent for F in the first half of the budget, and a crossover rate that decays by T along the
    coordinates. Its CMA-ES half draws arcsine noise, and weighs samples by their raw values, so that the
    worse ones weigh slightly more.

    Departures from the release: those of `umoeas2`; G is computed for the budget and not read from a table;
    odd D is allowed; and the samples weigh the same unless all their values are positive. The release was
    not compared with the paper.

    Args:
        population_size: the DE half's first size. By default 18 D.
        final_population_size: its last size.
        memory_size: H.
        archive_rate: the archive's size over the DE half's.
        cycle_length: CS. By default 50 at D = 10, 100 at D = 30, and otherwise 150.
        initial_step: CMAR's sigma, in the units of the variables.
        local_search_probability: the chance of a local search in an iteration; a tenth after a failure.
        local_search_fraction: the share of the budget that one local search may use. The DE-EDM paper
            lists 0.4.
        decomposition_period: the steps from one eigendecomposition of C to the next. By default the
            release's 1 / (10 D (c_1 + c_mu)), rounded down, which is every step below D = 384.
    """

    _step_tolerance = 1e-6
    _corrects_stall = False

    def _first_memory(self, dtype: Any) -> Lessons:
        slots = jnp.ones(self.memory_size, dtype)
        return Lessons(
            Memory.filled(len(slots), 0.7, 0.5, dtype), 0.1 * slots, 0.5 * slots, jnp.full(2, 0.5, dtype)
        )

    def _trials(self, run: Run, search: Search, random: Random) -> tuple[Array, Notes]:
        pool, memory, x = search.pool, search.memory, search.pool.members.x
        slot = memory.controls.pick(random, len(x))
        centres = memory.controls.slots.gather(slot)
        noise = _arcsine_difference(random, (2, len(x))).astype(x.dtype)
        rate = jnp.clip(centres.crossover_rate + 0.1 * noise[0], 0, 1)
        rate = jnp.where(centres.crossover_rate == adaptation.TERMINAL, 0, rate)
        decay = jnp.clip(take(memory.decays, slot) + 0.05 * noise[1], 0, 0.5)
        frequency = adaptation.cauchy(random, take(memory.frequencies, slot))
        t = search.iteration.astype(x.dtype)
        wave = tan_pi(2 * frequency * t) * t / self._generations(run)
        early = jnp.where(random.uniform() < 0.5, 0.5, (wave + 1) / 2)
        f = jnp.where(run.progress <= 0.5, early, adaptation.cauchy(random, centres.scale_factor))

        operator = (random.uniform(f.shape) > memory.shares[0]).astype(jnp.int32)
        r1, r3, r2 = pool.donors(random, 3)
        winner = donors.tournament(random, len(x), pool.size, run.dim)
        guide = take(
            x, jnp.where(pool.size >= 2 * run.dim, winner, donors.p_best(random, pool.rows, pool.size, 0.1))
        )
        mutants = x + f[:, None] * jnp.where(
            operator[:, None] == 0, r1 - x + (r3 - r2), guide - x + (r1 - r3)
        )

        k = crossover.steps_from_start(random, *x.shape)
        falloff = jnp.exp(-decay[:, None].astype(jnp.float32) * jnp.minimum(k, run.dim - 1 - k) / run.dim)
        trials = crossover.by_coordinate(random, x, mutants, rate[:, None] * falloff)
        return repair.midpoint(trials, x, run.lower, run.upper), Notes(
            Controls(f, rate), decay, frequency, operator
        )

    def _learn(self, memory: Lessons, notes: Notes, gains: Array, pool: Pool) -> Lessons:
        controls = memory.controls.write(notes.controls.lehmer_means(gains), gains, stays_terminal=True)
        # The release writes T and the frequency after it has moved on, one slot ahead of F and CR. Where
        # every successful T is 0 it stores NaN, which then gives T = 0, as TERMINAL does.
        ahead = controls.written(gains)
        return Lessons(
            controls,
            jnp.where(ahead, adaptation.lehmer_mean(notes.decay, gains, adaptation.TERMINAL), memory.decays),
            jnp.where(ahead, adaptation.lehmer_mean(notes.frequency, gains), memory.frequencies),
            operator_shares(notes.operator, 2, gains, pool),
        )

    def _noise(self, random: Random, shape: tuple[int, ...]) -> Array:
        coin = random.uniform()
        wide = math.sqrt(math.pi) * arcsin(2 * random.uniform(shape, jnp.float32) - 1)
        return jnp.where(coin < 0.5, _arcsine_difference(random, shape), wide).astype(coin.dtype)

    def _weights(self, dim: int, fitness: Array) -> Array:
        return jnp.where(
            (fitness[0] > 0) & (fitness.sum() <= 1e25), fitness / fitness.sum(), 1 / len(fitness)
        )


def _arcsine_difference(random: Random, shape: tuple[int, ...]) -> Array:
    """The release's stand-in for normal noise."""
    first, second = (arcsin(random.uniform(shape, jnp.float32)) for _ in range(2))
    return math.sqrt(math.pi) * (first - second)
