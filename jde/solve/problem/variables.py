"""Turns the flat points of a search into the user's own values, and back."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jde.core.bounds import Bounds, Box, Declared, check_some_range, has_declarations
from jde.core.record import is_traced
from jde.solve.problem import declarations
from jde.solve.problem.space import Space, Unordered


@dataclasses.dataclass(frozen=True)
class Variables:
    """A `space`, and what its points stand for.

    Attributes:
        natural: the box before logarithms are taken, of the coordinates that `is_log` marks.
        exact: the same before it was rounded to its dtype.
        parts: those of the declared variables, in their structure. None where bounds are plain numbers.
    """

    space: Space
    natural: Box
    exact: Box
    is_log: Any = None
    parts: Any = None

    @classmethod
    def of(cls, bounds: Any, integrality: Any = None, dtype: Any = None) -> "Variables":
        """Reads and checks any form of bounds."""
        if not has_declarations(bounds):
            box, exact = Box.both(bounds, dtype)
            return cls(Space(box, _integer_mask(integrality, box)), box, exact)
        if isinstance(bounds, Mapping):
            check_some_range(list(bounds.values()))
        parts = _parts("x", bounds.variables if isinstance(bounds, Declared) else bounds)
        if integrality is not None and isinstance(parts, Mapping):
            raise ValueError(
                "Where the bounds are a dict, declare a jde.Integer in the place of integrality."
            )
        sides = (jax.tree.map(lambda part, side=side: getattr(part, side), parts) for side in ("low", "high"))
        natural, exact = Box.both(Bounds(*sides), dtype)
        each: list[declarations.Numbers] = jax.tree.leaves(parts)
        is_log, is_whole = (
            np.concatenate([getattr(part, flag).ravel() for part in each]) for flag in ("is_log", "is_whole")
        )
        if (marked := _integer_mask(integrality, natural)) is not None:
            natural.require(~(marked & is_log & ~is_whole), "declare it as a jde.Integer with log=True")
            is_whole |= marked
        starts = np.cumsum([0, *(part.is_log.size for part in each)]).tolist()
        kinds: list[Any] = [part.kind for part in each]
        unordered = [
            Unordered(kind, starts[at], starts[at + 1] - starts[at]) for at, kind in enumerate(kinds) if kind
        ]
        tiny = np.finfo(natural.lower.dtype).tiny
        natural.require(~is_log | (natural.lower >= tiny), f'below {tiny:.0e} needs dtype="float64"')
        box = natural.replace(lower=_logs(natural.lower, is_log), upper=_logs(natural.upper, is_log))
        space = Space(box, _if_any(is_whole & ~is_log), _if_any(is_whole & is_log), tuple(unordered))
        return cls(space, natural, exact, _if_any(is_log), parts)

    @property
    def count(self) -> int:
        """Of the variables. A choice is one, however many coordinates it has."""
        return self.space.dim - sum(size - 1 for kind, _, size in self.space.unordered if kind == "scores")

    @property
    def scalars(self) -> np.ndarray:
        """The coordinates, with only the first of each choice."""
        extra = [
            range(start + 1, start + size) for kind, start, size in self.space.unordered if kind == "scores"
        ]
        return np.setdiff1d(np.arange(self.space.dim), [index for rows in extra for index in rows]).astype(
            int
        )

    def shaped(self, numbers: Any) -> Any:
        """Numbers for each coordinate, such as errors, in the structure of the `values`."""
        found = self.natural.unflatten(numbers)
        if self.parts is None:
            return found
        return _plain(
            jax.tree.map(
                lambda part, own: _Held((own[..., 0] if part.kind == "scores" else own)[()]),
                self.parts,
                found,
            )
        )

    def values(self, x: Any) -> Any:
        """The user's values at a rounded point, or at many along leading axes."""
        numbers = self.natural.unflatten(x if self.is_log is None else self._without_logs(x))
        if self.parts is None:
            return numbers
        return _plain(jax.tree.map(lambda part, own: _Held(part.value(own)), self.parts, numbers))

    def ordered(self, values: Any) -> Any:
        """Returns the `values` with their keys in the declared order, after JAX has sorted them."""
        return _ordered(self.parts, values)

    def stored(self, values: Any) -> Any:
        """The `values` of one point in the types of JSON."""
        return declarations.as_json(values) if self.parts is None else _stored(self.parts, values)

    def starting_points(self, x0: Any) -> Any:
        """The user's values, of one point or several, as checked rows."""
        numbers = x0 if self.parts is None else _numbers(self.parts, x0, "x")
        points, space = self.natural.starting_points(numbers), self.space
        for mask in (space.integers, space.log_integers):
            if mask is not None and not is_traced(points):
                for row, index in np.argwhere(mask & (points % 1 != 0)):
                    name = self.natural.name(index)
                    raise ValueError(
                        f"x0 has {name} = {points[row, index]!s}, and {name} is an integer. Round it."
                    )
        if self.is_log is None:
            return points
        xp: Any = jnp if is_traced((points, space)) else np
        logs = _logs(points, self.is_log)
        return xp.where(self.natural.admits(points), xp.clip(logs, space.box.lower, space.box.upper), np.nan)

    def _without_logs(self, x: Any) -> Any:
        """Rounding takes no value past its bound, and a point on a bound has that very value."""
        xp: Any = np if isinstance(x, np.ndarray) else jnp
        box, low, high = self.space.box, self.natural.lower, self.natural.upper
        value = xp.exp(xp.where(self.is_log, x, 0))
        kept = xp.where(x <= box.lower, low, xp.where(x >= box.upper, high, xp.clip(value, low, high)))
        if self.space.log_integers is not None:
            kept = xp.where(self.space.log_integers, xp.round(kept), kept)
        if xp is jnp:  # With the derivative of the exponential.
            kept = jax.lax.stop_gradient(kept) + (value - jax.lax.stop_gradient(value))
        return xp.where(self.is_log, kept, x)


def originals(declared: Mapping[Any, Any], point: Any) -> Any:
    """A point with the very objects of its choices, where a study or an array has held their likenesses."""
    return _originals(_parts("x", declared), point)


def _originals(parts: Any, given: Any) -> Any:
    if not isinstance(parts, Mapping):
        return parts.original(given)
    if not isinstance(given, Mapping):
        return given
    keys = {str(key): key for key in parts} | {key: key for key in parts}  # JSON's keys are text.
    return {
        keys.get(key, key): _originals(parts[keys[key]], one) if key in keys else one
        for key, one in given.items()
    }


def _ordered(parts: Any, values: Any) -> Any:
    if not isinstance(parts, Mapping):
        return values
    return {key: _ordered(one, values[key]) for key, one in parts.items()}


def _stored(parts: Any, values: Any) -> Any:
    if not isinstance(parts, Mapping):
        return parts.stored(values)
    return {str(key): _stored(one, values[key]) for key, one in parts.items()}


@dataclasses.dataclass
class _Held:
    """Keeps a value that is itself a dict apart from the structure around it."""

    value: Any


def _plain(tree: Any) -> Any:
    return tree.value if isinstance(tree, _Held) else {name: _plain(one) for name, one in tree.items()}


def _parts(name: str, declared: Any) -> Any:
    """JAX sorts the keys of a plain dict, and keeps the order of this one."""
    if not isinstance(declared, Mapping):
        return declarations.read(name, declared)
    if not declared:
        raise ValueError(f"The bounds of {name} hold no variable.")
    return collections.OrderedDict((key, _parts(f"{name}[{key!r}]", one)) for key, one in declared.items())


def _numbers(parts: Any, given: Any, name: str) -> Any:
    if not isinstance(parts, Mapping):
        return parts.numbers(given)
    if not isinstance(given, Mapping) or given.keys() != parts.keys():
        found = list(given) if isinstance(given, Mapping) else given
        raise ValueError(f"x0 must give {name} as a dict of {list(parts)}, not {found!r}.")
    return collections.OrderedDict(
        (key, _numbers(one, given[key], f"{name}[{key!r}]")) for key, one in parts.items()
    )


def _logs(numbers: Any, is_log: np.ndarray) -> Any:
    xp: Any = jnp if is_traced(numbers) else np
    return xp.where(is_log, xp.log(xp.where(is_log, numbers, 1)), numbers)


def _if_any(mask: np.ndarray) -> np.ndarray | None:
    return mask if mask.any() else None


def _integer_mask(integrality: Any, box: Box) -> np.ndarray | None:
    """Which flat variables are whole numbers, or None if none is. One flag may stand for a whole subtree."""
    if integrality is None:
        return None
    if is_traced(integrality):
        raise TypeError("integrality must be known before the run: give Python or NumPy booleans.")
    try:
        is_flag = isinstance(integrality, bool | np.bool_)
        flags = [integrality] * len(box.shapes) if is_flag else box.structure.flatten_up_to(integrality)
        parts = [np.broadcast_to(flag, shape).ravel() for flag, shape in zip(flags, box.shapes, strict=True)]
    except (TypeError, ValueError):
        parts = [np.array([2])]
    if not np.isin(mask := np.concatenate(parts), (0, 1)).all():
        raise ValueError(
            f"integrality must be booleans that match the bounds, whose shapes are {box.shapes}, "
            f"not {integrality!r}."
        )
    mask = mask.astype(bool)
    if not is_traced(box):
        box.require(~mask | (np.ceil(box.lower) <= box.upper), "it is an integer, and none lies between them")
    return _if_any(mask)
