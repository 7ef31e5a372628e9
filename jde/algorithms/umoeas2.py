"""UMOEAs-II: multi-operator DE united with CMA-ES and a local search."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jde.algorithms._united import Sampler, Search, United, operator_shares, rank_weights, rates
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Run
from jde.operators import adaptation, mutation
from jde.operators.adaptation import Controls, Memory
from jde.operators.gaussian import Gaussian
from jde.operators.pool import Pool


class Lessons(Record):
    """What the DE half has learnt from its successes."""

    controls: Memory
    shares: Array


class UMOEAs2(United):
    """UMOEAs-II of Elsayed, Hamza and Sarker, CEC 2016, as in the authors' MATLAB release.

    A shrinking DE population with three operators runs beside a CMA-ES. After each cycle they are scored,
    the better one runs more often for another cycle, and then it informs the other. In the last quarter
    of the budget a quasi-Newton search now and then starts from the best point. The third operator pulls
    toward the origin, and the scores depend on a constant added to the objective.

    Departures from the release: samples are evaluated inside the box only, and the mean stays there; scores
    and credits accept zero and negative values; projected BFGS replaces `fmincon`; the budget is never
    overrun; the populations are sorted from the start; the DE half shrinks after its generation, not before
    the next; the archive is not searched for duplicates, and when it must shrink it loses its last rows; a
    slot of CR turns terminal only if every successful CR was 0, and not if the largest was; and a huge sigma
    is not moved into C, but an update that overflows is dropped. Keeping the samples and the mean in the box
    costs CEC 2014 F4: about a quarter of the runs solve it, where all of the release's do.

    The release, and so this, departs from the paper: the chance of a local search falls to 0.01 after a
    failure, not to 0.0001; CR learns by a Lehmer mean, not an arithmetic one; diversity is a mean of
    distances, not their sum; an operator's credit is a mean of ratios, not a ratio of sums; and the halves
    are scored at iteration CS + 1 of a period of 2 CS - 1.

    Args:
        population_size: the DE half's first size. By default 18 D.
        final_population_size: its last size.
        memory_size: H.
        archive_rate: the archive's size over the DE half's.
        cycle_length: CS. By default 50 at D = 10, 100 at D = 30, and otherwise 150.
        initial_step: CMA-ES's sigma, in the units of the variables.
        local_search_probability: the chance of a local search in an iteration; a tenth after a failure.
        local_search_fraction: the share of the budget that one local search may use. The paper says 0.2.
        decomposition_period: the steps from one eigendecomposition of C to the next. By default the
            release's 1 / (10 D (c_1 + c_mu)), rounded down, which is every step below D = 384.
    """

    _step_tolerance = 1e-10
    _corrects_stall = True

    def _first_memory(self, dtype: Any) -> Lessons:
        return Lessons(Memory.filled(self.memory_size, 0.5, 0.5, dtype), jnp.full(3, 1 / 3, dtype))

    def _trials(self, run: Run, search: Search, random: Random) -> tuple[Array, tuple[Controls, Array]]:
        pool, memory, shares = search.pool, search.memory.controls, search.memory.shares
        centres = memory.slots.gather(memory.pick(random, len(pool.members)))
        f = adaptation.cauchy(random, centres.scale_factor)
        rate = jnp.minimum(centres.crossover_rate + 0.1 * random.normal(f.shape), 1)
        controls = Controls(f, jnp.where(centres.crossover_rate == adaptation.TERMINAL, 0, rate))

        u = random.uniform(f.shape)
        operator = (u > shares[0]).astype(jnp.int32) + (u > shares[0] + shares[1])
        r1, r3, r2 = pool.donors(random, 3)
        guide = pool.p_best(random, jnp.where(operator == 2, 0.5, 0.1))
        to_guide = mutation.current_to(
            pool.members.x, guide, r1, jnp.where(operator[:, None] == 0, r2, r3), f
        )
        mutants = jnp.where(operator[:, None] == 2, f[:, None] * r1 + (guide - r3), to_guide)
        return pool.cross(random, mutants, controls, run.lower, run.upper), (controls, operator)

    def _learn(self, memory: Lessons, notes: tuple[Controls, Array], gains: Array, pool: Pool) -> Lessons:
        controls, operator = notes
        means = controls.lehmer_means(gains)
        return Lessons(
            memory.controls.write(means, gains, stays_terminal=True),
            operator_shares(operator, 3, gains, pool),
        )

    def _noise(self, random: Random, shape: tuple[int, ...]) -> Array:
        return random.normal(shape)

    def _weights(self, dim: int, fitness: Array) -> Array:
        return jnp.asarray(rank_weights(dim), fitness.dtype)

    def _guard(self, run: Run, sampler: Sampler, iteration: Array) -> Gaussian:
        """Caps the step size at half the box, and raises it where steps no longer have an effect."""
        old, constants = sampler.gaussian.capped((run.upper - run.lower) / 2), rates(run.dim)
        frozen = old.mean + 0.2 * old.deviations == old.mean
        widening = jnp.diag(frozen * (constants.rank_one + constants.rank_mu) * jnp.diag(old.covariance))
        axis = iteration % run.dim
        axis_frozen = jnp.all(old.mean + 0.1 * old.step * old.lengths[axis] * old.axes[:, axis] == old.mean)
        is_flat = (iteration > 2) & (sampler.samples.fitness[0] == sampler.first_fitness)
        push = constants.step_path / constants.damping
        exponent = frozen.any() * (0.05 + push) + axis_frozen * (0.2 + push) + is_flat * (0.2 + push)
        return old.replace(covariance=old.covariance + widening, step=old.step * jnp.exp(exponent))
