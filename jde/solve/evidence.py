"""What `tol` goes by: the evidence that a run's best value is the least that it is going to find.

Two values agree if they differ by at most `tol` times the spread, which is the gap from a typical value
down to the best. The best is confirmed once a population has collapsed on it, or enough independent searches
have ended at it. A sum of squares has 0 as its floor, so in a fit the gap is the value itself. All values
here are those of feasible points, and infinite otherwise.
"""

import jax.numpy as jnp
from jax import Array

from jde.core.arrays import order, take
from jde.core.population import Population
from jde.core.record import Record, static
from jde.core.state import Run

# The searches that must agree, and the evaluations for each variable that must bring nothing better.
_IF_ALL_AGREE, _IF_SOME_MISS, _AFTER_COLLAPSE = (6, 100), (10, 500), 20
_FOR_A_FIT, _FOR_A_SOUND_FIT = 4, 3


class Confirmation(Record):
    """About the best `value`, which was reached at `gained` evaluations and has only agreed with since.

    Attributes:
        typical: the median of the first values. Penalties and steep walls make that huge, so it falls to
            any value at which an independent search began, or which a population's own values suggest.
        confirmations: the independent searches that ended at `value`, and `misses` those that ended higher.
        is_sound: whether one of them was a population that collapsed or, in a fit, left only noise.
        is_converged: whether the run is to stop.
    """

    tol: Array
    typical: Array
    value: Array
    gained: Array
    confirmations: Array
    misses: Array
    is_sound: Array
    is_converged: Array
    is_fit: bool = static(default=False)

    @classmethod
    def of(cls, tol: Array, first: Array, total: Run, is_fit: bool = False) -> "Confirmation":
        """After the `first` values."""
        least, zero, no = first.min(), jnp.int32(0), jnp.bool_(False)
        others = jnp.where(least < first, first, jnp.inf)
        count = jnp.sum(others < jnp.inf)
        typical = jnp.where(count > 0, take(others, take(order(others), count // 2)), least)
        tol = jnp.maximum(jnp.asarray(tol, first.dtype), is_fit * 1000 * jnp.finfo(first.dtype).eps)
        return cls(tol, typical, least, total.evals, zero, zero, no, no, is_fit)

    @property
    def is_growing(self) -> Array:
        """Whether so few searches miss the value that more of them may soon settle it."""
        return (4 * (self.confirmations + 1) > self.misses) | (self.is_fit & self.is_sound)

    def after(self, best: Array, total: Run) -> "Confirmation":
        """After a step. A notable gain voids what has confirmed the old value."""
        typical = jnp.where(self.typical < jnp.inf, self.typical, best)
        has_gained = self.value - best > self.replace(typical=typical)._slack(best)
        new = self.replace(
            typical=typical,
            value=jnp.where(has_gained, best, self.value),
            gained=jnp.where(has_gained, total.evals, self.gained),
            confirmations=jnp.where(has_gained, 0, self.confirmations),
            misses=self.misses + has_gained * self.confirmations,
            is_sound=self.is_sound & ~has_gained,
        )
        return new.replace(is_converged=self.is_converged | new._is_enough(total))

    def started(self, counts: Array, value: Array) -> "Confirmation":
        """In a box of many decades nearly all first values are huge, and would make any two others agree."""
        is_lower = counts & (self.value < value) & (value < self.typical)
        return self.replace(typical=jnp.where(is_lower, value, self.typical))

    def ended(self, counts: Array, value: Array, is_sound: Array | bool = False) -> "Confirmation":
        """After an independent search, if it `counts`, whose best was `value`."""
        agrees = value - self.value <= self._slack(self.value)
        return self.replace(
            confirmations=self.confirmations + (counts & agrees),
            misses=self.misses + (counts & ~agrees & (value < jnp.inf)),
            is_sound=self.is_sound | (counts & agrees & is_sound),
        )

    def with_population(self, members: Population, run: Run) -> "Confirmation":
        """Values that agree may still lie in several basins, unless the points are close too.

        A variable that has no effect keeps them apart, so values that agree to `tol` squared suffice.
        """
        is_real = members.fitness < jnp.inf
        worst, is_full = jnp.where(is_real, members.fitness, -jnp.inf).max(), is_real.sum() >= 4
        distances = jnp.where(is_real[:, None], jnp.abs(members.x - run.best_x), 0).max(axis=0)
        shares = distances / jnp.where(run.lower < run.upper, run.upper - run.lower, 1)
        new = self._without_walls(is_full, run.best_fitness, worst, shares)
        tol = jnp.where(jnp.any(shares > jnp.sqrt(self.tol)), self.tol**2, self.tol)
        return new.replace(is_sound=is_full & (worst - self.value <= new.replace(tol=tol)._slack(self.value)))

    def _without_walls(self, counts: Array, best: Array, worst: Array, shares: Array) -> "Confirmation":
        """Lowers the typical value to what a bowl through a population would reach across the whole box.

        The population reaches from its best point over these `shares` of the variables' ranges. Its members
        have left behind any penalty or steep wall, which the first values have not.
        """
        radius = take(take(shares, order(-shares)), jnp.sum(shares > 0) // 2)
        typical = best + (worst - best) / radius**2
        is_lower = counts & (typical - best > 2 * _rounding(best)) & (typical < self.typical)
        return self.replace(typical=jnp.where(is_lower, typical, self.typical))

    def unconfirmed(self) -> "Confirmation":
        no = jnp.bool_(False)
        return self.replace(confirmations=jnp.int32(0), is_sound=no, is_converged=no)

    def _slack(self, best: Array) -> Array:
        if self.is_fit:  # The second term is for exact data, whose least sum is only a solver's error.
            return self.tol * (best + jnp.sqrt(self.tol) * self.typical)
        return self.tol * (self.typical - best) + _rounding(best)

    def _is_enough(self, total: Run) -> Array:
        idle = (total.evals - self.gained) // total.dim
        count, wait = (
            jnp.where(self.misses > 0, *pair) for pair in zip(_IF_SOME_MISS, _IF_ALL_AGREE, strict=True)
        )
        is_confirmed = (self.confirmations >= count) & (idle >= wait)
        is_confirmed |= self.is_sound & (idle >= _AFTER_COLLAPSE)
        if self.is_fit:  # The more searches miss the value, the likelier is a better one that is rarer still.
            doubt = jnp.log1p(self.misses / jnp.maximum(self.confirmations, 1))
            is_confirmed = (self.confirmations >= _FOR_A_FIT * (1 + doubt)) & (idle >= wait)
            is_confirmed |= self.is_sound & (self.confirmations >= _FOR_A_SOUND_FIT + doubt)
        # A function that has been flat so far has shown no spread.
        return (self.value < self.typical) & is_confirmed


def _rounding(value: Array) -> Array:
    return 8 * jnp.finfo(value.dtype).eps * jnp.abs(value)
