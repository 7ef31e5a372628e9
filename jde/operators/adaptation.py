"""Draws of F and CR, and the ways in which their centres learn from successes."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jde.core.arrays import from_start, take
from jde.core.random import Random
from jde.core.record import Record, choose
from jde.operators import _angles

__all__ = ["TERMINAL", "Controls", "Memory", "cauchy", "lehmer_mean", "mean", "normal", "ratio"]

TERMINAL = -1.0
"""A centre of CR that makes every CR drawn from it 0."""


def cauchy(random: Random, location: Array, scale: Array | float = 0.1) -> Array:
    """For each location a Cauchy number, drawn again while it is not positive, then capped at 1."""
    # The inverse CDF over the positive part needs no rejection loop. float32 resolves F well enough.
    centre, width = location.astype(jnp.float32), jnp.asarray(scale, jnp.float32)
    lowest = -_angles.arctan_over_pi(centre, width)
    angle = jnp.minimum(lowest + random.uniform(centre.shape, jnp.float32) * (0.5 - lowest), 0.5)
    return jnp.clip(centre + width * _angles.tan_pi(angle), 1e-8, 1).astype(location.dtype)


def normal(random: Random, mean: Array) -> Array:
    """For each mean a normal number of deviation 0.1, clipped to [0, 1]."""
    return jnp.clip(mean + 0.1 * random.normal(mean.shape), 0, 1)


def ratio(numerator: Array, denominator: Array, otherwise: Array | float) -> Array:
    """The quotient, or `otherwise` where the denominator is 0."""
    return jnp.where(denominator != 0, numerator / jnp.where(denominator != 0, denominator, 1), otherwise)


def mean(values: Array, weights: Array, otherwise: Array | float = 0.0) -> Array:
    """The weighted arithmetic mean over the last axis."""
    return ratio(jnp.sum(weights * values, axis=-1), jnp.sum(weights, axis=-1), otherwise)


def lehmer_mean(values: Array, weights: Array, otherwise: Array | float = 0.0) -> Array:
    """sum(w v^2) / sum(w v) over the last axis."""
    return mean(values, weights * values, otherwise)


class Controls(Record):
    """F and CR: those of each trial, or the centres that they are drawn around."""

    scale_factor: Any
    crossover_rate: Any

    @classmethod
    def filled(
        cls, shape: tuple[int, ...], scale_factor: Any, crossover_rate: Any, dtype: Any = None
    ) -> "Controls":
        """Arrays of `shape` that hold one F and one CR."""
        return cls(jnp.full(shape, scale_factor, dtype), jnp.full(shape, crossover_rate, dtype))

    def __getitem__(self, index: Any) -> "Controls":
        return self.gather(from_start(index, len(self.scale_factor)))

    def gather(self, index: Any) -> "Controls":
        """`self[index]` for indices that are not negative, without the cost of testing them."""
        return Controls(take(self.scale_factor, index), take(self.crossover_rate, index))

    def draw(self, random: Random) -> "Controls":
        """One F from a Cauchy and one CR from a normal around each centre. A negative centre gives CR 0."""
        rate = jnp.where(self.crossover_rate < 0, 0, normal(random, self.crossover_rate))
        return Controls(cauchy(random, self.scale_factor), rate)

    def renew(self, random: Random, chance: "Controls", low: "Controls", high: "Controls") -> "Controls":
        """jDE's rule: each value is drawn anew between `low` and `high` with probability `chance`."""

        def renewed(value: Array, chance: Array, low: Array, high: Array) -> Array:
            return jnp.where(
                random.uniform(value.shape) < chance, random.within(value.shape, low, high), value
            )

        return jax.tree.map(renewed, self, chance, low, high)

    def follow(self, used: "Controls", successes: Array, rate: Array | float) -> "Controls":
        """JADE's rule. Row k of `successes` marks the trials that centre k learns from."""
        weights = successes.astype(used.scale_factor.dtype)
        scale_factor = lehmer_mean(used.scale_factor, weights, self.scale_factor)
        crossover_rate = mean(used.crossover_rate, weights, self.crossover_rate)
        return Controls(
            (1 - rate) * self.scale_factor + rate * scale_factor,
            (1 - rate) * self.crossover_rate + rate * crossover_rate,
        )

    def lehmer_means(self, gains: Array) -> "Controls":
        """L-SHADE's rule: means weighted by improvement. CR is terminal if every successful CR was 0."""
        return Controls(
            lehmer_mean(self.scale_factor, gains), lehmer_mean(self.crossover_rate, gains, TERMINAL)
        )


class Memory(Record):
    """SHADE's memory of successes: slots of centres, written in turn."""

    slots: Controls
    position: Array

    @classmethod
    def filled(cls, size: int, scale_factor: Any, crossover_rate: Any, dtype: Any = None) -> "Memory":
        """`size` slots that hold one F and one CR."""
        return cls(Controls.filled((size,), scale_factor, crossover_rate, dtype), jnp.int32(0))

    @property
    def current(self) -> Controls:
        """The slot that is written next."""
        return self.slots.gather(self.position)

    def pick(self, random: Random, count: int) -> Array:
        """A random slot for each of `count` trials."""
        return random.integers((count,), len(self.slots.scale_factor))

    def written(self, gains: Array) -> Array:
        """Marks the slot that these gains write: the current one, or none without a success."""
        return (jnp.arange(len(self.slots.scale_factor)) == self.position) & (gains.sum() > 0)

    def write(self, centres: Controls, gains: Array, *, stays_terminal: bool = False) -> "Memory":
        """Stores `centres` and moves on, if there was a success."""
        if stays_terminal:
            rate = jnp.where(self.current.crossover_rate == TERMINAL, TERMINAL, centres.crossover_rate)
            centres = centres.replace(crossover_rate=rate)
        position = (self.position + (gains.sum() > 0)) % len(self.slots.scale_factor)
        return Memory(choose(self.written(gains), centres, self.slots), position)
