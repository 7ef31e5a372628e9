"""The search box: the forms it is given in, its checks, and its flat form."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jde.core.messages import warn
from jde.core.record import Record, is_traced, static
from jde.core.variables import Variable

_FORMS = "a sequence of (low, high) pairs, a scipy.optimize.Bounds or a jde.Bounds"
_LEAF = jax.tree.structure(0)
_NO_NONE = (
    "None leaves a side open, and a global search needs a finite box. Put a generous number in its place."
)
_AS_SIDES = "For all lower bounds and then all upper ones, write jde.Bounds(lower, upper)"


class Bounds(Record):
    """A box, whose two sides are arrays or matching pytrees of arrays."""

    lower: Any
    upper: Any

    def unflatten(self, x: jax.Array) -> Any:
        """Gives one flat point, such as a candidate or `state.best_x`, the structure of these bounds."""
        return Box.of(self).unflatten(x)


class Declared(Bounds):
    """The bounds of a benchmark problem whose `variables` are not all plain reals. Its two sides are flat."""

    declaration: Callable[[], Any] = static()

    @property
    def variables(self) -> Any:
        return self.declaration()


def has_declarations(bounds: Any) -> bool:
    """Whether the bounds name their variables, or say of what kind they are."""
    is_list = isinstance(bounds, list | tuple) and any(isinstance(item, Variable) for item in bounds)
    return is_list or isinstance(bounds, Mapping | Variable | Declared)


def is_bare_number(item: Any) -> bool:
    """Returns whether an item of the bounds is one real number, which fixes its variable."""
    if getattr(item, "shape", None) == ():
        return item.dtype.kind in "fiu"
    return isinstance(item, int | float) and not isinstance(item, bool)


def check_some_range(items: list[Any]) -> None:
    """Refuses bounds that are all bare numbers, since those are more likely one pair or a starting point."""
    if items and all(map(is_bare_number, items)):
        raise ValueError(
            f"The bounds are only the numbers {items}. A bare number fixes its variable, so nothing is left "
            "to search. Give a (low, high) pair for x[0] or another variable, as in [(0, 1)]."
        )


class Box(Record):
    """Bounds as two flat vectors, with the structure to rebuild a point. Known values stay in NumPy."""

    lower: Any
    upper: Any
    structure: Any = static()
    shapes: tuple[tuple[int, ...], ...] = static()

    @classmethod
    def of(cls, bounds: Any, dtype: Any = None) -> "Box":
        """Reads any accepted form, and checks the values unless they are traced."""
        lows, highs, structure = _leaves(*_sides(bounds))
        xp: Any = jnp if is_traced((lows, highs)) else np
        dtype = np.dtype(dtype or _dtype(jax.tree.leaves((lows, highs))))
        try:
            pairs = [xp.broadcast_arrays(*_inside(*pair, dtype)) for pair in zip(lows, highs, strict=True)]
        except (TypeError, ValueError) as error:
            raise ValueError(f"The two sides of the bounds must be numbers of one shape: {error}") from None
        if not sum(low.size for low, _ in pairs):
            raise ValueError("The bounds hold no variable. Give a finite (low, high) for x[0] onward.")
        flat = [xp.concatenate([part.ravel() for part in side]) for side in zip(*pairs, strict=True)]
        box = cls(flat[0], flat[1], structure, tuple(low.shape for low, _ in pairs))
        finite = f"finite in {dtype}" + ' (dtype="float64" has a wider range)' * (dtype == np.float32)
        with np.errstate(all="ignore"):
            missing = "one is None or NaN. " + _NO_NONE.rstrip(".")
            box.require(~xp.isnan(box.lower) & ~xp.isnan(box.upper), missing)
            box.require(xp.isfinite(box.lower) & xp.isfinite(box.upper), f"both must be {finite}")
            box.require(box.lower <= box.upper, f"low must not be above high. {_AS_SIDES}")
            box.require(xp.isfinite(box.upper - box.lower), f"their difference must be {finite}")
        return box

    @classmethod
    def both(cls, bounds: Any, dtype: Any) -> tuple["Box", "Box"]:
        """The box, and the same before it was rounded to its dtype. `bounds` are read once."""
        sides = Bounds(*_sides(bounds))
        box = cls.of(sides, dtype)
        return box, box if is_traced(box) else cls.of(sides, np.float64)

    @property
    def is_vector(self) -> bool:
        """Whether a point is one array with one axis."""
        return self.structure == _LEAF and len(self.shapes[0]) == 1

    def require(self, holds: Any, rule: str) -> None:
        """Raises for the first variable whose bounds break `rule`, unless that is traced."""
        if not is_traced(holds) and not np.all(holds):
            index = int(np.argmin(holds))
            raise ValueError(f"The bounds of {self.name(index)} are {self._interval(index)}: {rule}.")

    def name(self, index: int) -> str:
        """How the user writes the flat variable `index`, such as `x['w'][1, 2]`."""
        paths = jax.tree.leaves_with_path(self.structure.unflatten(range(len(self.shapes))))
        for (path, _), shape in zip(paths, self.shapes, strict=True):
            if index < math.prod(shape):
                place = str([int(i) for i in np.unravel_index(index, shape)]) if shape else ""
                return f"x{jax.tree_util.keystr(path)}{place}"
            index -= math.prod(shape)
        raise IndexError(index)

    def unflatten(self, x: Any) -> Any:
        """Rebuilds the structure from the last axis of `x`."""
        if self.is_vector and x.shape[-1:] == self.shapes[0]:
            return x
        leaves, start = [], 0
        for shape in self.shapes:
            leaves.append(x[..., start : start + math.prod(shape)].reshape(x.shape[:-1] + shape))
            start += math.prod(shape)
        return self.structure.unflatten(leaves)

    def flatten(self, tree: Any, name: str, dtype: Any) -> Any:
        """One point as (D,), or points along a leading axis as (N, D)."""
        xp: Any = jnp if is_traced(tree) else np
        try:
            leaves = [_real(leaf, dtype, xp) for leaf in self.structure.flatten_up_to(tree)]
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must be real numbers in the bounds' structure, {self.structure}."
            ) from None
        rows = leaves[0].shape[:1] if leaves[0].ndim > len(self.shapes[0]) else ()
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            if leaf.shape != rows + shape:
                raise ValueError(f"{name} has shape {leaf.shape} where the bounds have shape {shape}.")
        return xp.concatenate([leaf.reshape(*rows, -1) for leaf in leaves], axis=-1)

    def starting_points(self, x0: Any) -> Any:
        """`x0`, one point or several, as rows that are checked to lie in the box."""
        points = self.flatten(x0, "x0", self.lower.dtype).reshape(-1, self.lower.size)
        if not is_traced((points, self)):
            for row, index in np.argwhere(~self.admits(points)):
                raise ValueError(
                    f"x0 has {self.name(index)} = {points[row, index]!s}, outside its bounds "
                    f"{self._interval(index)}. Move it inside, or widen them."
                )
        return points

    def admits(self, points: Any) -> Any:
        """Which coordinates are inside. In float32 a bound is rounded inward, unlike a point on it."""
        lower, upper = self.lower, self.upper
        if lower.dtype == np.float32:
            xp: Any = jnp if is_traced(self) else np
            lower, upper = (
                xp.nextafter(lower, lower.dtype.type(-np.inf)),
                xp.nextafter(upper, upper.dtype.type(np.inf)),
            )
        return (lower <= points) & (points <= upper)

    def _interval(self, index: int) -> str:
        return f"({self.lower[index]!s}, {self.upper[index]!s})"


def _sides(bounds: Any) -> tuple[Any, Any]:
    if has_declarations(bounds):
        raise TypeError(
            "Ask and tell search a plain box. Only minimize and studies take a dict or declared variables. "
            f"Give {_FORMS}, and turn each candidate into your own values."
        )
    if isinstance(bounds, Bounds):
        return bounds.lower, bounds.upper
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    if bounds is None:
        raise ValueError(f"There are no bounds for x[0] onward. Every variable needs them: give {_FORMS}.")
    if hasattr(bounds, "to_numpy") and bounds.ndim == 2:  # A DataFrame, with a row for each variable.
        if bounds.shape[1] != 2:
            raise ValueError(
                f"bounds has {bounds.shape[1]} columns. Pass the low and the high one. {_AS_SIDES}."
            )
        bounds = bounds.to_numpy()
    if getattr(bounds, "shape", ())[1:] == (2,):
        _warn_of_sides(bounds, are_pairs=False)
        return bounds[:, 0], bounds[:, 1]
    if isinstance(bounds, str) or not np.iterable(bounds):
        raise TypeError(f"bounds must be {_FORMS}, not {bounds!r}.")
    pairs = list(bounds)
    check_some_range(pairs)
    pairs = [(item, item) if is_bare_number(item) else item for item in pairs]
    for index, pair in enumerate(pairs):
        if np.iterable(pair) and len(tuple(pair)) == 2 and any(side is None for side in pair):
            raise ValueError(f"The bounds of x[{index}] are {pair!r}. {_NO_NONE}")
        if not np.iterable(pair) or len(tuple(pair)) != 2 or not all(map(_is_scalar, pair)):
            mend = f" {_AS_SIDES}." * (len(pairs) == 2)
            raise ValueError(f"The bounds of x[{index}] are {pair!r}: give a finite (low, high) pair.{mend}")
    _warn_of_sides([tuple(pair) for pair in pairs], all(isinstance(pair, tuple) for pair in pairs))
    return [low for low, _ in pairs], [high for _, high in pairs]


def _warn_of_sides(rows: Any, are_pairs: bool) -> None:
    """Two rows of two numbers may be meant as the lower and the upper side. A pinned variable tells."""
    if len(rows) == 2 and not is_traced(rows):
        rows = np.asarray(rows, float)
        pinned = rows[:, 0] == rows[:, 1]
        if np.all(rows[0] < rows[1]) and (pinned.all() or (pinned.any() and not are_pairs)):
            first, second = rows.tolist()
            warn(
                f"The bounds are read as x[0] in {first} and x[1] in {second}, which pins a variable. "
                f"If they are the lower and the upper side, write jde.Bounds({first}, {second})."
            )


def _leaves(lower: Any, upper: Any) -> tuple[list[Any], list[Any], Any]:
    """The arrays of both sides, and the structure of a point. A None on both sides is no variable."""
    lows, structure = jax.tree.flatten(lower, is_leaf=_is_array_like)
    highs, other = jax.tree.flatten(upper, is_leaf=_is_array_like)
    if structure != other:  # type: ignore[operator]
        raise ValueError(f"The two sides of the bounds differ in structure: {structure} and {other}.")
    kept = [low is not None or high is not None for low, high in zip(lows, highs, strict=True)]
    structure = jax.tree.structure(jax.tree.unflatten(structure, [0 if flag else None for flag in kept]))
    return list(itertools.compress(lows, kept)), list(itertools.compress(highs, kept)), structure


def _inside(low: Any, high: Any, dtype: np.dtype) -> tuple[Any, Any]:
    """Both bounds in `dtype`, rounded inward wherever a number lies between them."""

    def rounded(bound: Any, inward: float) -> tuple[Any, Any]:
        xp: Any = jnp if is_traced(bound) else np
        exact = _real(bound, float, xp)
        nearest = exact.astype(dtype)
        is_outside = xp.isfinite(nearest) & (inward * (exact - nearest) > 0)
        step = xp.nextafter(fixed := _constant(nearest), dtype.type(inward * np.inf)) - fixed
        return nearest, xp.where(is_outside, nearest + step, nearest)

    with np.errstate(all="ignore"):
        (low, inner_low), (high, inner_high) = rounded(low, 1), rounded(high, -1)
    where: Any = jnp.where if is_traced((low, high)) else np.where
    has_room = inner_low <= inner_high
    return where(has_room, inner_low, low), where(has_room, inner_high, high)


def _real(numbers: Any, dtype: Any, xp: Any) -> Any:
    if xp.asarray(numbers).dtype.kind == "c":
        raise TypeError("they are complex. Give the real and the imaginary part a variable each")
    return xp.asarray(numbers, dtype)


def _constant(array: Any) -> Any:
    return jax.lax.stop_gradient(array) if is_traced(array) else array


def _is_scalar(value: Any) -> bool:
    return isinstance(value, int | float) or getattr(value, "shape", None) == ()


def _is_array_like(node: Any) -> bool:
    """Plain lists and tuples of numbers are arrays rather than trees, and None is a missing number."""
    if type(node) not in (list, tuple):
        return node is None
    if all(item is None or _is_scalar(item) for item in node):
        return True
    return all(type(item) is list and _is_array_like(item) and len(item) == len(node[0]) for item in node)


def _dtype(leaves: list[Any]) -> np.dtype:
    """float32 if the bounds say so or JAX has no 64-bit types, else float64."""
    stated = [
        leaf.dtype
        for leaf in leaves
        if hasattr(leaf, "dtype")
        and jnp.issubdtype(leaf.dtype, jnp.floating)
        and not getattr(leaf, "weak_type", False)
    ]
    narrow = stated and all(dtype.itemsize < 8 for dtype in stated)
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float32 if narrow else np.float64))
