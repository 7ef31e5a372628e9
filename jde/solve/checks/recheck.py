"""The check at the end of a compiled run: the user's own functions must give its result again.

A search runs a program that was compiled earlier, batched, and perhaps through custom rules. Here the
functions are called anew on one point, and nothing of that program is used.
"""

import functools
import hashlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jde.core.messages import warn
from jde.core.objective import without_jit
from jde.core.record import is_number
from jde.solve.problem import constraints, rounding, tracing
from jde.solve.problem.flat import FlatProblem
from jde.solve.problem.functions import Functions
from jde.solve.result import Result, Status

_Outcome = Callable[[np.ndarray], np.ndarray]
"""From a flat point to its value and its violation."""

_ROUNDINGS = 64
_NEAR = 0.7  # Points count as the same within this power of the rounding unit, as a share of the box.
_MAX_EAGER_STEPS = 100
_COMPILED_ANEW = frozenset({"while", "scan", "cond", "custom_linear_solve"})


def confirmed(functions: Functions, problem: FlatProblem, result: Result) -> Result:
    """The flat `result`, which is no success unless the functions agree with it at its point."""
    if problem.is_noisy or not (tracing.parts(problem) and result.success):
        return result
    found = np.array([result.fun, result.violation])
    if (fresh := disagreement(functions, problem, np.asarray(result.x), found)) is None:
        return result
    warn(
        f"The search found the value {found[0]:.9g} and the violation {found[1]:.3g} at result.x, and a new "
        f"call there gives {fresh[0]:.9g} and {fresh[1]:.3g}. {Status.NOT_REPRODUCED.message}"
    )
    return result.replace(
        fun=jnp.asarray(fresh[0]),
        violation=jnp.asarray(fresh[1]),
        success=jnp.bool_(False),
        status=jnp.int32(Status.NOT_REPRODUCED),
    )


def disagreement(
    functions: Functions, problem: FlatProblem, x: np.ndarray, found: np.ndarray
) -> np.ndarray | None:
    """The value and the violation of a new call at `x`, unless they are those `found`."""
    return NewCalls(functions, problem).disagreement(x, found)


class NewCalls:
    """The user's functions, ready to check many points. If it `compiles`, even short ones are compiled."""

    def __init__(self, functions: Functions, problem: FlatProblem, compiles: bool = False) -> None:
        self._problem, self._outcome = problem, _afresh(functions, problem, compiles)

    def disagreement(self, x: np.ndarray, found: np.ndarray) -> np.ndarray | None:
        """Returns the value and the violation of a new call at `x`, unless they are those `found`."""
        outcome, problem = functools.partial(self._outcome, found[0]), self._problem
        fresh = outcome(x)
        agrees = _is_rounding(outcome, problem, x, fresh, found) or _varies(outcome, problem, x, fresh)
        return None if agrees else fresh


def _afresh(
    functions: Functions, problem: FlatProblem, compiles: bool
) -> Callable[[float, np.ndarray], np.ndarray]:
    """The value is `withheld` where the objective may not be called, which rounding can decide at an edge."""

    def given(x: Array) -> tuple[Any, Any]:
        point = functions.variables.values(x[None] if functions.vectorized else x)
        return point, jax.tree.map(_as_traced, functions.args)

    def value(x: Array) -> Any:
        point, args = given(x)
        output = without_jit(functions.fun)(point, *args)
        return functions.read(output[0] if functions.has_aux else output)

    def rows(x: Array) -> constraints.Rows:
        return constraints.rows(functions.constraints, *given(x), jnp)

    value_at = _prepared(value, problem.fun, problem, compiles)
    rows_at = _prepared(rows, problem.constraints, problem, compiles)

    def rows_in_numpy(x: np.ndarray) -> constraints.Rows:
        found = rows_at(jax.device_put(x))
        with np.errstate(all="ignore"):
            return jax.tree.map(lambda side: np.asarray(side, x.dtype), found)

    def outcome(withheld: float, x: np.ndarray) -> np.ndarray:
        misses = np.zeros(0)
        if functions.constraints:
            misses = rounding.misses(rows_in_numpy(x), rows_in_numpy, x, problem)
        may_call = problem.kept is None or not misses[problem.kept].any()
        found = value_at(jax.device_put(x)) if may_call else withheld
        with np.errstate(all="ignore"):
            if may_call and functions.vector:
                found = functions.vector.reduce(np.asarray(found, x.dtype))
            return np.array([found, misses.sum()], x.dtype)

    return outcome


def _prepared(
    function: Callable[[Array], Any], part: Any, problem: FlatProblem, compiles: bool
) -> Callable[[Array], Any]:
    """Called directly, JAX would compile each loop at each call, and keep thousands of them."""
    if not isinstance(part, tracing.Traced):
        return function
    program = part.program
    is_small = len(program.body.steps) <= _MAX_EAGER_STEPS and program.operations.isdisjoint(_COMPILED_ANEW)
    if is_small and not (compiles or program.has_effects or program.is_pruned):
        return function
    return _compiled(function, problem.box.lower, program.has_effects)


def _as_traced(leaf: Any) -> Any:
    """An argument in the type that the search gave it."""
    return jnp.asarray(leaf.copy() if isinstance(leaf, np.ndarray) else leaf) if is_number(leaf) else leaf


def _compiled(function: Callable[[Array], Any], x: Any, has_callback: bool) -> Callable[[Array], Any]:
    """Compiles unless the text that XLA is given was seen lately. That text does not show a callback."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(x)
    constants = list(map(_as_traced, program.consts))
    lowered = jax.jit(functools.partial(jax.core.eval_jaxpr, program.jaxpr)).lower(constants, x)
    kept = (
        []
        if has_callback
        else _kept(hashlib.blake2b(lowered.as_text().encode()).digest(), _places(constants))
    )
    if not kept:
        kept.append(lowered.compile())
    return lambda x: jax.tree.unflatten(jax.tree.structure(shapes), kept[0](constants, x))


def _places(constants: list[Array]) -> tuple[Any, ...]:
    return tuple((jax.typeof(leaf), leaf.sharding) for leaf in constants)


@functools.lru_cache(maxsize=8)
def _kept(text: bytes, places: tuple[Any, ...]) -> list[Any]:
    return []


def _is_rounding(
    outcome: _Outcome, problem: FlatProblem, x: np.ndarray, fresh: np.ndarray, found: np.ndarray
) -> bool:
    """Whether `found` is as near to `fresh` as the outcomes of points that rounding cannot tell from `x`.

    No fixed tolerance would do: a value near 0 may be what is left of large terms, or lie on a jump.
    """
    eps, seen = float(np.finfo(x.dtype).eps), fresh[None]
    with np.errstate(all="ignore"):
        slack = _ROUNDINGS * eps * np.where(np.isfinite(found), np.abs(found), 0)
        agrees = (fresh == found) | (np.abs(fresh - found) <= slack)
        for share, point in _around(problem, x):
            if agrees.all():
                break
            other = outcome(point)
            is_flat = (seen == fresh).all(axis=0) & (np.abs(fresh - found) <= np.abs(other - fresh) * 4)
            if share <= eps**_NEAR:
                seen = np.concatenate([seen, other[None]])
                finite = np.where(np.isfinite(seen), seen, np.nan)
                low, high = np.fmin.reduce(finite), np.fmax.reduce(finite)
                agrees |= np.abs(found - np.clip(found, low, high)) <= slack + 4 * (high - low)
            elif share < 1:  # Values that have not moved yet may move in steps, of which this is the first.
                agrees |= is_flat & np.isfinite(other)
                seen = np.concatenate([seen, other[None]])
            else:
                agrees |= np.isfinite(other) & (np.abs(fresh - found) <= _ROUNDINGS * eps * np.abs(other))
    return bool(agrees.all())


def _around(problem: FlatProblem, x: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Points ever further from `x`, each with its distance as a share of the box. The last is anywhere."""
    box, random, near = problem.box, np.random.default_rng(0), float(np.finfo(x.dtype).eps) ** _NEAR
    further = itertools.takewhile(lambda share: share < 0.03, (near * 4**step for step in itertools.count(1)))
    for share in (near, near, near, *further):
        move = random.choice([-1, 1], len(x)) * np.maximum(share * problem.width, np.spacing(np.abs(x)))
        for sign in (1, -1):
            point = np.clip(x + sign * np.where(problem.width > 0, move, 0), box.lower, box.upper)
            yield share, point.astype(x.dtype)
    yield 1.0, problem.rounded(random.uniform(box.lower, box.upper).astype(x.dtype))


def _varies(outcome: _Outcome, problem: FlatProblem, x: np.ndarray, fresh: np.ndarray) -> bool:
    """Whether a callback is the cause: it answers anew at each call, or the search's way agrees by now."""
    if not any(part.program.has_effects for part in tracing.parts(problem)):
        return False
    if not all(np.array_equal(outcome(x), fresh, equal_nan=True) for _ in range(3)):
        return True
    points = np.stack([x, problem.rounded(problem.box.lower / 2 + problem.box.upper / 2)])
    both = jax.jit(jax.vmap(lambda x: jnp.stack([problem.value(x), problem.violation(x)])))
    return any(_is_rounding(outcome, problem, x, fresh, np.asarray(both(points)[0])) for _ in range(3))
