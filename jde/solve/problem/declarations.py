"""Checks each declared variable, and says how its values correspond to numbers in a box."""

import collections
import contextlib
import dataclasses
import functools
import json
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jde.core.arrays import first_largest
from jde.core.bounds import is_bare_number
from jde.core.objective import ReturnError
from jde.core.record import is_traced
from jde.core.variables import Choice, Integer, Permutation, Real, Variable

_MOST_SCORED = 8  # A larger choice has one coordinate, so that it does not swamp the other variables.


@dataclasses.dataclass(frozen=True)
class Numbers:
    """An array of real numbers. `low`, `high`, `is_log` and `is_whole` have its shape.

    `value` takes the numbers of one point or of many. It gives Python's own scalars for one NumPy point.
    """

    name: str
    low: Any
    high: Any
    is_log: np.ndarray
    is_whole: np.ndarray

    kind = ""

    def value(self, numbers: Any) -> Any:
        return numbers[()]

    def numbers(self, value: Any) -> Any:
        """The inverse of `value`, for `x0`. A traced value that is not allowed gives NaN."""
        return value

    def stored(self, value: Any) -> Any:
        """One point's value in the types of JSON."""
        return as_json(value)

    def original(self, value: Any) -> Any:
        """What Python's evaluation gives the objective, from a `stored` value or a row of a population."""
        return value


class _Integers(Numbers):
    def value(self, numbers: Any) -> Any:
        return int(numbers) if isinstance(numbers, np.ndarray) and not numbers.ndim else numbers.astype(int)


class _Order(Numbers):
    kind = "keys"

    def value(self, numbers: Any) -> Any:
        return numbers.argsort(axis=-1, stable=True)

    def numbers(self, value: Any) -> Any:
        size, order = len(self.low), (jnp if is_traced(value) else np).asarray(value)
        is_sound = order.shape[-1:] == (size,) and order.dtype.kind in "iuf"
        if not (is_sound and (is_traced(order) or (np.sort(order) == np.arange(size)).all())):
            raise ValueError(f"x0 has {self.name} = {value!r}, which is no permutation of 0 to {size - 1}.")
        keys = (order.argsort(axis=-1) + 0.5) / size
        return jnp.where(jnp.sort(order) == np.arange(size), keys, np.nan) if is_traced(order) else keys


@dataclasses.dataclass(frozen=True)
class _Chosen(Numbers):
    """`table` has the `values` as one array, which is of objects unless they are numbers of one shape."""

    values: Sequence[Any]
    table: Any

    @property
    def kind(self) -> str:  # type: ignore[override]
        return "scores" if self.low.shape else "index"

    def value(self, numbers: Any) -> Any:
        largest: Any = np.argmax if isinstance(numbers, np.ndarray) else first_largest
        index = largest(numbers, axis=-1) if self.kind == "scores" else numbers.astype(int)
        if isinstance(numbers, np.ndarray):
            return self.table[index] if index.ndim else self.values[int(index)]
        if self.table.dtype == object:
            raise ReturnError(
                f"{self.name} is a choice of {self.values!r}. JAX can only choose among numbers, or arrays "
                "of one shape, so pass jit=False."
            )
        if self.table.dtype.kind != "f":
            return jnp.asarray(self.table)[index]
        if numbers.dtype == np.float32 and not is_traced(self.table):
            sizes, limits = np.abs(self.table), np.finfo(np.float32)
            if np.any((sizes > 0) & (sizes < np.inf) & ((sizes < limits.tiny) | (sizes > limits.max))):
                raise ReturnError(
                    f"{self.name} is a choice of {self.values!r}, which float32 cannot hold. Pass "
                    'dtype="float64".'
                )
        return jnp.asarray(self.table, numbers.dtype)[index]

    def numbers(self, value: Any) -> Any:
        if is_traced((value, self.table)):
            given = jnp.expand_dims(jnp.asarray(value), -self.table.ndim) * 1.0
            axes = tuple(range(1 - self.table.ndim, 0))
            index: Any = first_largest(
                -jnp.where(given == self.table, 0, jnp.abs(given - self.table)).sum(axes)
            )
            # An earlier result may have rounded the value to float32.
            is_among = jnp.isclose(given, self.table * 1.0, rtol=1e-6, atol=0).all(axes).any(-1)
            index = jnp.where(is_among, index, np.nan)
        elif (index := self._index(value)) is None:
            is_several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
            if not is_several or None in (index := [self._index(one) for one in value]):
                raise ValueError(f"x0 has {self.name} = {value!r}, which is not among {self.values!r}.")
        index = (jnp if is_traced(index) else np).asarray(index, float)
        if self.kind != "scores":
            return index
        return (index[..., None] == np.arange(len(self.values))) + 0 * index[..., None]

    def stored(self, value: Any) -> Any:
        index = self._index(value) if self.table.dtype == object else None
        return as_json(value) if index is None else json.loads(self._texts[index])

    def original(self, value: Any) -> Any:
        index = None if is_traced(value) else self._index(value)
        return value if index is None else self.values[index]

    @functools.cached_property
    def _texts(self) -> list[str]:
        """The JSON of each value. Objects that would share theirs, as lambdas do, add their place to it."""
        forms = [as_json(value) for value in self.values]
        counts = collections.Counter(map(json.dumps, forms))
        return [
            json.dumps(f"{form} #{index}" if form is not value and counts[json.dumps(form)] > 1 else form)
            for index, (form, value) in enumerate(zip(forms, self.values, strict=True))
        ]

    def _index(self, value: Any) -> int | None:
        """An earlier result may have rounded the value to float32, and a study may have stored it."""
        for index, own in enumerate(self.values):
            if own is value:
                return index
        if self.table.dtype == object:
            with contextlib.suppress(AttributeError, TypeError, ValueError):
                return self._texts.index(json.dumps(value, default=lambda array: array.tolist()))
        rounded = self.table.dtype.kind == "f" and getattr(value, "dtype", None) == np.float32
        for index, own in enumerate(np.asarray(self.table, np.float32) if rounded else self.values):
            if np.array_equal(np.asarray(own, object), np.asarray(value, object)):
                return index
        return None


def as_json(value: Any) -> Any:
    """What JSON cannot hold goes by its name, or else by its text without its address."""
    value = value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value
    if isinstance(value, dict):
        return {str(name): as_json(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [one if type(one) is float else as_json(one) for one in value]
    if isinstance(value, int | float | str | None):
        return value
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", repr(value))


def read(name: str, declared: Any) -> Numbers:
    """Reads a variable, a (low, high) pair, a fixed number, or a list of scalar ones."""
    if is_bare_number(declared):
        return _numbers(name, Real(declared, declared))
    if isinstance(declared, Choice):
        return _choice(name, declared.values)
    if isinstance(declared, Permutation):
        if isinstance(size := declared.size, bool) or not isinstance(size, numbers.Integral) or size < 1:
            raise ValueError(f"{name} is a Permutation of {size!r}. Give the number of items, at least 1.")
        return _Order(name, np.zeros(size, int), np.ones(size, int), *np.zeros((2, size), bool))
    if isinstance(declared, Real | Integer):
        return _numbers(name, declared)
    if not isinstance(declared, list | tuple) and getattr(declared, "shape", None) != (2,):
        raise TypeError(
            f"{name} is declared as {declared!r}. Give a (low, high) pair, a number to fix it, or a "
            "jde.Real, Integer, Choice or Permutation."
        )
    if not any(isinstance(item, Variable | list | tuple) for item in declared):
        if len(declared) != 2:
            raise ValueError(f"{name} is declared as {declared!r}. Give a (low, high) pair, or a jde.Choice.")
        return _numbers(name, Real(*declared))
    return _vector(name, [read(f"{name}[{index}]", item) for index, item in enumerate(declared)])


def _vector(name: str, parts: list[Numbers]) -> Numbers:
    for part in (part for part in parts if part.kind or part.is_log.shape):
        raise ValueError(
            f"{part.name} is no single number, and a list of bounds makes one real vector. Use a dict, as in "
            "{'order': jde.Permutation(5), 'rate': (0, 1)}, or jde.Bounds(lower, upper) for two sides."
        )
    low, high = ([getattr(part, side) for part in parts] for side in ("low", "high"))
    xp: Any = jnp if is_traced((low, high)) else np
    flags = np.array([(part.is_log, part.is_whole) for part in parts]).T
    return Numbers(name, xp.stack(low), xp.stack(high), *flags)


def _numbers(name: str, declared: Real | Integer) -> Numbers:
    sides, is_whole = (declared.low, declared.high), isinstance(declared, Integer)
    xp: Any = jnp if is_traced(sides) else np
    if not isinstance(declared.log, bool | np.bool_):
        raise TypeError(f"{name} has log={declared.log!r}. Give True or False.")
    if any(side is None for side in sides):
        raise ValueError(f"The bounds of {name} are {sides}. A global search needs two finite numbers.")
    if any(xp.asarray(side).dtype.kind not in "fiu" for side in sides):
        raise TypeError(
            f"The bounds of {name} are {sides}, and must be real numbers. For others use jde.Choice."
        )
    try:
        shape = np.broadcast_shapes(*map(np.shape, sides)) if declared.shape is None else declared.shape
        low, high = (xp.broadcast_to(xp.asarray(side), shape) for side in sides)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The bounds of {name} do not have one shape: {error}") from None
    if is_whole:
        if xp is np and np.any((np.ceil(low) > high) & (low <= high)):
            raise ValueError(
                f"The bounds of {name} are {sides}: it is an integer, and none lies between them."
            )
        low, high = xp.ceil(low), xp.floor(high)
    if declared.log and xp is np and np.any(low <= 0):
        raise ValueError(
            f"The bounds of {name} are {sides}, and with log=True both must be above 0. Give the smallest "
            "value that matters."
        )
    flags = (np.full(low.shape, flag) for flag in (declared.log, is_whole))
    return (_Integers if is_whole else Numbers)(name, low, high, *flags)


def _choice(name: str, given: Any) -> Numbers:
    # The order of a set differs from process to process, and so would the run.
    if isinstance(given, str | bytes | set | frozenset | Mapping) or not hasattr(given, "__len__"):
        raise TypeError(f"{name} is a Choice of {given!r}. Give its values as a list.")
    if not (values := list(given)):
        raise ValueError(f"{name} is a Choice of nothing. Give at least one value.")
    try:
        table = (jnp if is_traced(values) else np).asarray(values)
    except (TypeError, ValueError):
        table = np.array([None])
    if table.dtype.kind not in "biufc":
        table = np.fromiter(values, object, len(values))
    elif len(values) > _MOST_SCORED and table.ndim == 1 and not is_traced(table):
        # Near numbers are often alike, and the order in which they were given then changes nothing.
        order = np.argsort(table, stable=True)
        values, table = [values[index] for index in order], table[order]
    shape = (len(values),) if 2 < len(values) <= _MOST_SCORED else ()
    low, high = np.zeros(shape, int), np.full(shape, 1 if shape else len(values) - 1)
    return _Chosen(name, low, high, np.full(shape, False), np.full(shape, not shape), values, table)
