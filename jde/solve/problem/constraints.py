"""Constraints as rows between two limits, and Deb's feasibility rules as one number to minimise."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jde.core.bounds import Box
from jde.core.objective import ReturnError, unmasked, without_jit
from jde.core.record import Record, is_traced


@dataclasses.dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= function(x) <= upper. A plain function also takes `args`, and SciPy's forms do not."""

    function: Callable[..., Any]
    lower: Any = -np.inf
    upper: Any = 0.0
    takes_args: bool = True
    keep_feasible: Any = False  # For all its rows, or for each.

    @property
    def may_be_equal(self) -> Any:
        """Which of its rows are equalities, or may turn out to be."""
        sides = (self.lower, self.upper)
        if is_traced(sides):
            return all(is_traced(side) or np.isfinite(side).any() for side in sides)
        return np.equal(*sides)

    @property
    def has_two_limits(self) -> bool:
        """Whether any row has, as an equality does, with or without some slack."""
        if is_traced((self.lower, self.upper)):
            return bool(self.may_be_equal)
        return bool(np.any(np.isfinite(self.lower) & np.isfinite(self.upper)))


class Rows(Record):
    """The values of all constraints along the last axis, and their limits. They are JAX's or NumPy's."""

    values: Any
    lower: Any
    upper: Any

    def allowance(self, tolerance: Any) -> Any:
        """How far each equality may be missed: `tolerance`, times its limit if that is above 1."""
        xp = self.values.__array_namespace__()
        return xp.where(self.lower == self.upper, tolerance * xp.maximum(xp.abs(self.lower), 1), 0)

    def misses(self, tolerance: Any, rounding: Any = None) -> Any:
        """The distances from what is allowed, which includes an equality's `rounding`. NaN is infinite."""
        xp, values = self.values.__array_namespace__(), self.values
        distance = xp.abs(values - xp.clip(values, self.lower, self.upper))
        holds = ((self.lower <= values) & (values <= self.upper)) | (distance <= self.allowance(tolerance))
        if rounding is not None:
            holds |= (self.lower == self.upper) & (distance <= rounding)
        return xp.where(holds, 0, xp.where(xp.isnan(values), xp.inf, distance))

    def misses_an_equality(self, tolerance: Any) -> Any:
        """Whether one is further from its limit than `tolerance` allows, and rounding could be the cause."""
        misses = self.misses(tolerance)
        return ((self.lower == self.upper) & (misses > 0) & (misses < np.inf)).any(axis=-1)

    def residuals(self, tolerance: Any) -> Any:
        """By how many allowances each equality is missed. Other rows have 0."""
        xp, is_equal = self.values.__array_namespace__(), self.lower == self.upper
        miss = xp.where(is_equal, self.values - xp.where(is_equal, self.lower, 0), 0)
        return miss / xp.where(is_equal, self.allowance(tolerance), 1)


def read(constraints: Any, box: Box) -> tuple[Constraint, ...]:
    """Every accepted form, checked."""
    if constraints is None:
        return ()
    if isinstance(constraints, list | tuple):
        return tuple(one for constraint in constraints for one in read(constraint, box))
    if isinstance(constraints, Constraint):
        return (constraints,)
    if callable(constraints):
        return (Constraint(constraints),)
    if not (hasattr(constraints, "lb") and hasattr(constraints, "ub")):
        raise TypeError(
            "constraints must be functions g(x, *args) that are at most 0 where x is feasible, or SciPy's "
            f"NonlinearConstraint, LinearConstraint or Bounds, not {constraints!r}."
        )
    lower, upper = (
        (jnp if is_traced(side) else np).asarray(side, float) for side in (constraints.lb, constraints.ub)
    )
    if not is_traced((lower, upper)) and not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise ValueError(f"A constraint has lb = {lower} and ub = {upper}, and no number lies between them.")
    if hasattr(constraints, "fun"):
        function = constraints.fun
    else:
        function = _linear(constraints.A, box) if hasattr(constraints, "A") else _variables(lower, box)
    return (
        Constraint(
            function, lower, upper, False, np.asarray(getattr(constraints, "keep_feasible", False), bool)
        ),
    )


def _linear(matrix: Any, box: Box) -> Callable[[Any], Any]:
    matrix = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)
    _check_vector("A LinearConstraint", box)
    if matrix.shape[-1] != box.lower.size:
        raise ValueError(
            f"A LinearConstraint has {matrix.shape[-1]} columns, and x has {box.lower.size} variables."
        )
    return functools.partial(_product, matrix)


def _variables(lower: Any, box: Box) -> Callable[[Any], Any]:
    """Returns the function whose values SciPy's `Bounds` limit when they are given as a constraint."""
    _check_vector("A scipy.optimize.Bounds among the constraints", box)
    if lower.size not in (1, box.lower.size):
        raise ValueError(
            f"The Bounds of a constraint have {lower.size} limits, and x has {box.lower.size} variables."
        )
    return _itself


def _itself(x: Any) -> Any:
    return x


def _check_vector(subject: str, box: Box) -> None:
    if not box.is_vector:
        raise ValueError(
            f"{subject} needs x to be one vector, and these bounds give it another structure. "
            "Write it as a function of that, such as NonlinearConstraint(lambda x: x['w'].sum(), lb, ub)."
        )


def _product(matrix: np.ndarray, x: Any) -> Any:
    return x @ matrix.T if isinstance(x, np.ndarray) else jnp.matmul(x, matrix.T, precision="highest")


def rows(
    constraints: Sequence[Constraint], x: Any, args: Sequence[Any], xp: Any, leading: tuple[int, ...] = ()
) -> Rows:
    """The constraints at `x`, which is one point or has a `leading` axis."""
    parts = []
    for constraint in constraints:
        leaves = _leaves(constraint, x, args, xp)
        if leading and leading[0] > 1:
            _check_axis(leaves, leading[0])
            # With as many points as values for each, only another number of points shows which axis is which.
            if any(leading[0] in leaf.shape[1:] for leaf in leaves):
                more = jax.tree.map(lambda part: np.concatenate([part, part[:1]]), x)
                _check_axis(_leaves(constraint, more, args, xp), leading[0] + 1)
        for leaf in leaves:
            shape = leaf.shape[1:] if leading and leaf.shape[:1] == leading else leaf.shape
            limits = [_limit(xp.asarray(side), shape, xp) for side in (constraint.lower, constraint.upper)]
            parts.append(xp.broadcast_arrays(leaf.reshape(*leading, -1), *limits))
    return Rows(*(xp.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def kept_rows(constraint: Constraint, count: int) -> np.ndarray:
    """Which of its `count` rows must hold wherever the objective is called."""
    flags = np.ravel(constraint.keep_feasible)
    if len(flags) not in (1, count):
        raise ReturnError(
            f"A constraint has {count} values at a point, and its keep_feasible has {len(flags)}. Give one "
            "flag, or one for each value."
        )
    return np.resize(flags, count)


def _leaves(constraint: Constraint, x: Any, args: Sequence[Any], xp: Any) -> list[Any]:
    function = constraint.function if xp is np else without_jit(constraint.function)
    output = function(x, *(args if constraint.takes_args else ()))
    leaves = jax.tree.leaves(output) if constraint.takes_args or output is None else [output]
    kinds = [leaf if isinstance(leaf, Array) else np.asarray(leaf) for leaf in jax.tree.leaves(leaves)]
    if not kinds or any(leaf.dtype.kind not in "fiu" for leaf in kinds):
        raise ReturnError(
            f"A constraint must return real numbers that are at most 0 where x is feasible, not {output!r}. "
            "A truth value or None will not do: write a <= b as a - b."
        )
    return [xp.asarray(unmasked(leaf)) for leaf in leaves]


def _check_axis(leaves: list[Any], count: int) -> None:
    for leaf in (leaf for leaf in leaves if leaf.shape[:1] != (count,)):
        raise ReturnError(
            "With vectorized=True a constraint must return a row for each point, along axis 0. For "
            f"{count} points it returned shape {leaf.shape}. SciPy has the points along the last axis: "
            "transpose such a result, or stack with axis=1."
        )


def _limit(side: Any, shape: tuple[int, ...], xp: Any) -> Any:
    """One side of a constraint, for its values at one point when those are flattened."""
    if side.size in (1, math.prod(shape)) or math.prod(shape) == 1:
        return side.ravel()
    try:
        return xp.broadcast_to(side, shape).ravel()
    except ValueError:
        raise ReturnError(
            f"A constraint returned shape {shape} for a point, and its limits have shape {side.shape}."
        ) from None


def ranked(value: Array, violation: Array) -> Array:
    """Orders feasible points by value, and after them the infeasible ones by violation.

    The floats are shared out: feasible values keep the lower exponents and violations get the top ones.
    Beyond its share either grows only by its logarithm, so the order stays and resolution is lost.
    """
    exponent = jnp.finfo(value.dtype).maxexp
    penalty = _squeezed(violation, 2.0 ** (exponent // 5)) * 2.0 ** (exponent * 7 // 10)
    limit = exact_limit(value.dtype)
    return jnp.where(violation > 0, 2**11 * limit + penalty, _squeezed(value, limit))


def exact_limit(dtype: Any) -> float:
    """The largest value that `ranked` leaves as it is: 2e13 in float32, and 6e107 in float64."""
    return float(2.0 ** (jnp.finfo(dtype).maxexp * 7 // 20))


def feasible_value(rank: Any) -> Any:
    """The value that `ranked` made this number from, or infinity if the point was infeasible."""
    limit = exact_limit(rank.dtype)
    xp = rank.__array_namespace__()
    with np.errstate(over="ignore"):
        return xp.where(rank > limit, limit * xp.exp(rank / limit - 1), rank)


def violation_of(rank: np.ndarray) -> np.ndarray:
    """The violation that `ranked` made this number from, or 0 if the point was feasible."""
    exponent, offset = np.finfo(rank.dtype).maxexp, 2**11 * exact_limit(rank.dtype)
    squeezed, limit = (rank.astype(float) - offset) / 2.0 ** (exponent * 7 // 10), 2.0 ** (exponent // 5)
    with np.errstate(over="ignore"):
        return np.where(squeezed > limit, limit * np.exp(squeezed / limit - 1), np.maximum(squeezed, 0))


def _squeezed(value: Array, limit: float) -> Array:
    return jnp.where(value > limit, limit * (1 + jnp.log(value / limit)), value)
