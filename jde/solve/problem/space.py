"""The box in which a search moves, and the points of it that stand for whole numbers, choices and orders."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jde.core.arrays import first_largest
from jde.core.bounds import Box
from jde.core.record import Record, static

_MAX_COMPARED = 128  # Up to here, comparing all pairs is faster than XLA's sort.


class Unordered(NamedTuple):
    """A variable whose values have no order, in the `size` coordinates from `start` on.

    The kinds are the `scores` of a choice's values, of which the highest wins; the `index` of a value, in a
    choice of two or of many; and the `keys` of a permutation, which sort its items.
    """

    kind: Literal["scores", "index", "keys"]
    start: int
    size: int


class Space(Record):
    """`integers` marks the coordinates that are whole numbers, and `log_integers` the logarithms of such."""

    box: Box
    integers: Any = None
    log_integers: Any = None
    unordered: tuple[Unordered, ...] = static(default=())

    @property
    def dim(self) -> int:
        return self.box.lower.shape[-1]

    @property
    def is_discrete(self) -> Any:
        """For each coordinate, or None if none is."""
        marks = [mask for mask in (self.integers, self.log_integers) if mask is not None]
        marks += [np.isin(np.arange(self.dim), rows) for _, rows in self._wide_variables]
        return sum(marks[1:], marks[0]) if marks else None

    @property
    def width(self) -> Any:
        """The box's, and 0 for the discrete coordinates."""
        is_discrete = self.is_discrete
        return (self.box.upper - self.box.lower) * (True if is_discrete is None else ~is_discrete)

    def search_box(self) -> tuple[Array, Array]:
        """The box in which the algorithm searches. A whole number at its edge gets a whole share of it."""
        lower, upper = self.box.lower, self.box.upper
        if self.integers is not None:
            least, most = jnp.ceil(lower), jnp.floor(upper)
            margin = jnp.where(least < most, 0.5, 0)
            lower = jnp.where(self.integers, least - margin, lower)
            upper = jnp.where(self.integers, most + margin, upper)
        if self.log_integers is not None:
            lower = jnp.where(self.log_integers, lower + jnp.log1p(-jnp.exp(-lower) / 2), lower)
            upper = jnp.where(self.log_integers, upper + jnp.log1p(jnp.exp(-upper) / 2), upper)
        return lower, upper

    def rounded(self, x: Any) -> Any:
        """The one point that stands for all those with the same values of the variables."""
        xp: Any = np if isinstance(x, np.ndarray) else jnp
        lower, upper = self.box.lower, self.box.upper
        if self.integers is not None:
            whole = xp.clip(xp.round(x), xp.ceil(lower), xp.floor(upper))
            x = xp.where(self.integers, xp.where(whole == 0, 0, whole), x)
        if self.log_integers is not None:
            whole = xp.maximum(xp.round(xp.exp(xp.where(self.log_integers, x, 0))), 1)
            x = xp.where(self.log_integers, xp.clip(xp.log(whole), lower, upper), x)
        for kind, rows in self._wide_variables:
            parts, size = x[..., rows], rows.shape[1]
            if kind == "keys":
                parts = (_ranks(parts, xp).astype(x.dtype) + 0.5) / size
            else:
                best = parts.argmax(axis=-1) if xp is np else first_largest(parts)
                parts = (best[..., None] == np.arange(size)).astype(x.dtype)
            if xp is np:
                x = x.copy()
                x[..., rows] = parts
            else:
                x = x.at[..., rows].set(parts, unique_indices=True)
        return x

    @property
    def _wide_variables(self) -> list[tuple[str, np.ndarray]]:
        """For each kind and size of those with several coordinates, a row of coordinates for each."""
        starts: dict[tuple[str, int], list[int]] = {}
        for kind, start, size in self.unordered:
            if kind != "index":
                starts.setdefault((kind, size), []).append(start)
        return [(kind, np.add.outer(each, np.arange(size))) for (kind, size), each in starts.items()]


def _ranks(keys: Any, xp: Any) -> Any:
    """Of equal keys the first comes first."""
    if xp is np or keys.shape[-1] > _MAX_COMPARED:
        return xp.argsort(xp.argsort(keys, axis=-1, stable=True), axis=-1)
    others, own, places = keys[..., :, None], keys[..., None, :], np.arange(keys.shape[-1])
    return jnp.sum(jnp.where(places[:, None] < places, others <= own, others < own), axis=-2)
