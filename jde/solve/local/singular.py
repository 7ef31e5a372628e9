"""Gives the descents a problem's slopes where JAX's own are NaN, by the rules of `jde/_xla/guards.py`."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jde._xla.fusion import opaque
from jde._xla.guards import guarded, may_be_singular
from jde._xla.rare import only_if
from jde.core.record import Record
from jde.solve.problem.flat import FlatProblem
from jde.solve.problem.tracing import Traced, parts


def mended(
    problem: FlatProblem, derivative: Callable[[FlatProblem], Any], values: Array, slopes: Array
) -> Array:
    """Returns the `slopes` of `values`, with those of the guarded problem in the place of each NaN.

    `derivative(problem)` gives them second. It runs again only if finite values have a slope of NaN, so the
    slopes that JAX can give stay exactly as they are, and that includes the infinite ones.
    """
    if not any(map(may_be_singular, (part.program.body for part in parts(problem)))):
        return slopes

    def again() -> Array:
        return jnp.where(jnp.isnan(slopes), opaque(lambda: derivative(guarded_problem(problem))[1])(), slopes)

    return only_if(jnp.isnan(slopes).any() & jnp.isfinite(values).all(), again, slopes)


def guarded_problem(problem: FlatProblem) -> FlatProblem:
    """Returns the problem with its objective and its constraints `guarded`."""
    functions = {"fun": problem.fun, "constraints": problem.constraints}
    return problem.replace(
        **{name: _Guarded(one) for name, one in functions.items() if isinstance(one, Traced)}
    )


class _Guarded(Record):
    """A traced function of a problem, whose data stay leaves."""

    function: Traced

    def __call__(self, x: Array, key: Array | None = None) -> list[Array]:
        return guarded(self.function)(x, key)
