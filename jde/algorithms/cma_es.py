"""CMA-ES within bounds, with restarts."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jde._xla import memory
from jde.core.algorithm import Algorithm
from jde.core.arrays import order, product, take
from jde.core.options import real, size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record, choose, static
from jde.core.state import Proposal, Run
from jde.operators import repair
from jde.operators.gaussian import Gaussian, Rates, default_size, outer_sum

_MOST_VARIABLES = 46_338  # Beyond it, (D + 2)^2 is no 32-bit integer.
_LEAST_MATRICES = 4  # A generation holds the old and the new C, and the axes of each.


class Search(Record):
    gaussian: Gaussian
    size: Array
    generation: Array
    least: Array
    stalled: Array
    capacity: int = static()


class CMAES(Algorithm):
    """(mu/mu_w, lambda)-CMA-ES with negative weights, as in Hansen's tutorial (arXiv:1604.00772).

    Each coordinate is measured in widths of the box, and a sample outside is evaluated at its mirror
    image. The mean starts at the best of the first lambda points.
    With `restarts` it is IPOP-CMA-ES (Auger and Hansen, CEC 2005): a search that has converged or
    stalled starts again from a uniform point, with twice the population.

    Departures from the tutorial: C is lifted if it is ill-conditioned; sigma grows at most e-fold in a
    generation, and no deviation passes half of the box, or `initial_step` if that is more; and a restart
    has only three triggers: flat values, a long stall, and deviations below 1e-15.

    Args:
        population_size: the first lambda. By default 4 + floor(3 ln D).
        initial_step: sigma, as a share of the box's width.
        restarts: how often it may start again. `ask` gives lambda 2^restarts rows, most of them inactive.
        decomposition_period: the generations from one eigendecomposition of C to the next. By default it is
            1 / (2 D (c_1 + c_mu)) as in pycma's `purecma`, but rounded down, and 1 after a restart.
    """

    population_size: int | None = size(None, minimum=4)
    initial_step: float = real(0.3, low=1e-30)
    restarts: int = size(0, minimum=0)
    decomposition_period: int | None = size(None)

    def first_size(self, dim: int) -> int:
        return self.population_size or default_size(dim)

    def batch_size(self, dim: int) -> int:
        return self.first_size(dim) << min(self.restarts, 64)

    def run_bytes(self, dim: int) -> int:
        return super().run_bytes(dim) + 8 * 12 * dim**2

    def check(self, dim: int, max_evals: int | None = None) -> None:
        self._check_variables(dim, _MOST_VARIABLES)
        super().check(dim, max_evals)

    def _check_variables(self, dim: int, most: int, where: str = "") -> None:
        if dim > most:
            raise ValueError(
                f"{self._name()} got {dim:,} variables, and the limit is {most:,}{where}: its covariance "
                'matrix grows with their square. Use method="auto", or a DE with a small population_size.'
            )

    def start(self, run: Run, first: Population, random: Random) -> Search:
        # Only here are the device and the dtype known. A study's `check` runs on another machine.
        room = memory.capacity()
        most = math.isqrt(room // (_LEAST_MATRICES * first.x.dtype.itemsize))
        self._check_variables(run.dim, most, f" in this device's {room / 1e9:.3g} GB")
        return self._search_from(first.best, jnp.int32(len(first)), self.batch_size(run.dim))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        z = random.normal((search.capacity, run.dim))
        y = search.gaussian.shape(z)
        x = search.gaussian.mean + search.gaussian.step * (run.upper - run.lower) * y
        return Proposal(repair.reflect(x, run.lower, run.upper), search.size, (z, y))

    def update(
        self, run: Run, search: Search, trials: Population, notes: tuple[Array, Array], random: Random
    ) -> Search:
        ranking, old = order(trials.fitness), search.gaussian
        z, y, fitness = (take(rows, ranking) for rows in (*notes, trials.fitness))
        weights, rates = _constants(run.dim, search.size.astype(z.dtype), search.capacity)
        positive = jnp.maximum(weights, 0)
        shift = product(positive, y)
        active = jnp.where(weights < 0, weights * run.dim / jnp.sum(z**2, axis=1), weights)
        mean = old.mean + old.step * (run.upper - run.lower) * shift
        generation, decomposes = search.generation + 1, self._decomposes(run, search)
        gaussian = old.adapt(
            rates,
            generation,
            mean,
            shift,
            product(positive, z),
            outer_sum(y, active),
            weight_sum=weights.sum(),
            decomposes=decomposes,
        ).capped(jnp.full_like(mean, jnp.maximum(0.5, self.initial_step)))

        resolution = jnp.maximum(1e-12, jnp.finfo(z.dtype).eps * jnp.abs(fitness[0]))
        stalled = jnp.where(fitness[0] < search.least - resolution, 0, search.stalled + 1)
        search = search.replace(
            gaussian=gaussian,
            generation=generation,
            least=jnp.minimum(search.least, fitness[0]),
            stalled=stalled,
        )
        if not self.restarts:
            return search
        is_flat = (fitness[search.size - 1] - fitness[0] <= resolution) & (
            stalled > 10 + 30 * run.dim / search.size
        )
        is_over = (
            is_flat | (stalled > 100 + 100 * run.dim**1.5 / search.size) | (gaussian.deviations.max() < 1e-15)
        )
        again = self._search_from(
            random.within((run.dim,), run.lower, run.upper), 2 * search.size, search.capacity
        )
        return choose(is_over & decomposes & (search.size < self.batch_size(run.dim)), again, search)

    def _decomposes(self, run: Run, search: Search) -> Array | bool:
        """It goes by the run's steps, and a restart waits for it, so that the lanes of a `vmap` agree."""
        first = self.first_size(run.dim)
        period = self.decomposition_period or _lazy_period(run.dim, first)
        if period <= 1:
            return True
        is_due = run.steps % period == 0
        if self.decomposition_period is None:
            is_due |= search.size > first
        return is_due & (run.evals < run.max_evals)

    def _search_from(self, mean: Array, size: Array, capacity: int) -> Search:
        least, zero = jnp.full((), jnp.inf, mean.dtype), jnp.int32(0)
        return Search(Gaussian.around(mean, self.initial_step), size, zero, least, zero, capacity)

    def _phases(self, dim: int) -> tuple[int, ...]:
        doublings = sorted({min(doubled, self.restarts) for doubled in (1, 4, self.restarts)})
        return tuple(self.first_size(dim) << doubled for doubled in doublings)

    def _enter(self, search: Search, phase: int) -> Search:
        return search.replace(capacity=phase)

    def _stays(self, run: Run, search: Search, phase: int) -> Array:
        return search.size <= phase


def _covariance_rates(dim: int, effective: Any) -> tuple[Any, Any]:
    """c_1, and c_mu before its cap."""
    rank_mu = 2 * (effective + 1 / effective - 1.75) / ((dim + 2) ** 2 + effective)
    return 2 / ((dim + 1.3) ** 2 + effective), rank_mu


def _lazy_period(dim: int, size: int) -> int:
    good = np.log((size + 1) / 2 / np.arange(1, size // 2 + 1))
    return int(0.5 / (dim * sum(_covariance_rates(dim, good.sum() ** 2 / np.sum(good**2)))))


def _constants(dim: int, size: Array, rows: int) -> tuple[Array, Rates]:
    """The tutorial's Table 1. Rows past `size` weigh nothing."""
    ranks = jnp.arange(1, rows + 1, dtype=size.dtype)
    raw = jnp.where(ranks <= size, jnp.log((size + 1) / 2) - jnp.log(ranks), 0)
    good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
    effective, effective_bad = (part.sum() ** 2 / jnp.sum(part**2) for part in (good, bad))
    rank_one, rank_mu = _covariance_rates(dim, effective)
    rank_mu = jnp.minimum(1 - rank_one, rank_mu)
    step_path = (effective + 2) / (dim + effective + 5)
    damping = 1 + 2 * jnp.maximum(0, jnp.sqrt((effective - 1) / (dim + 1)) - 1) + step_path
    path = (4 + effective / dim) / (dim + 4 + 2 * effective / dim)
    limits = (
        1 + rank_one / rank_mu,
        1 + 2 * effective_bad / (effective + 2),
        (1 - rank_one - rank_mu) / (dim * rank_mu),
    )
    weights = good / good.sum() - jnp.min(jnp.stack(limits)) * bad / bad.sum()
    return weights, Rates(effective, path, step_path, rank_one, rank_mu, damping)
