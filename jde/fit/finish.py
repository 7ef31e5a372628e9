"""From the end of a run to a `Fit`."""

import dataclasses
import functools
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jde._xla import compiler
from jde._xla.fusion import opaque_unless_simple
from jde.core.messages import warn
from jde.core.partition import partition
from jde.core.record import Record, static
from jde.fit import jacobian
from jde.fit.curve import Curve
from jde.fit.result import Fit
from jde.fit.uncertainty import Spread, Uncertainty
from jde.solve import derivatives, programs
from jde.solve.local import gradients, singular
from jde.solve.problem import constraints
from jde.solve.problem.flat import FlatProblem
from jde.solve.solution import Solution

_NOTABLE_SHORTFALL = 0.25  # In standard errors.


@dataclasses.dataclass(frozen=True)
class Finish:
    curve: Curve | None = None
    is_absolute: bool = False

    def __call__(self, solution: Solution) -> Fit:
        variables, curve, is_outermost = solution.functions.variables, self.curve, compiler.is_outermost()
        residuals, found = self._measured(solution)
        if is_outermost:
            residuals, found = jax.tree.map(np.array, (residuals, found))
        else:
            message = "The standard errors of a fit have no derivative. Apply jax.lax.stop_gradient to them."
            found = derivatives.without_derivative(found, (solution.result.x, solution.call.problem), message)
        scalars = variables.scalars if len(variables.scalars) < len(found.standings) else slice(None)
        numbers = {
            "residuals": curve.data.shaped(residuals) if curve else residuals,
            "stderr": variables.shaped(found.stderr),
            "covariance": found.covariance[scalars][:, scalars],
            "correlation": found.correlation[scalars][:, scalars],
            "dof": found.dof,
            "_standings": found.standings[scalars],
            "_directions": variables.shaped(found.directions),
            "_active": found.active,
        }
        if is_outermost and not solution.in_numpy:
            numbers = jax.tree.map(jnp.asarray, numbers)
            numbers["stderr"] = variables.ordered(numbers["stderr"])
        box = variables.natural
        names = curve and box.is_vector and curve.names(len(box.lower))
        paths = jax.tree.leaves_with_path(box.structure.unflatten(range(len(box.shapes))))
        fit = Fit(
            **vars(solution.presented()),
            **numbers,
            names=names or _names(solution),
            _order=tuple(jax.tree_util.keystr(path) for path, _ in paths),
            _loss=solution.call.problem.reduce.loss,
            _is_absolute=self.is_absolute,
            _curve=curve if curve and (is_outermost or curve.is_light) else None,
        )
        if is_outermost:
            _warn_of_doubts(fit, found, solution.call.gradients)
        return fit

    def _measured(self, solution: Solution) -> tuple[Array, Uncertainty]:
        result, problem = solution.result, solution.call.problem
        count = self.curve and self.curve.data.count
        is_log = solution.functions.variables.is_log
        point = _Best(
            problem, result.x, result.violation, is_log, count, self.is_absolute, solution.call.gradients
        )
        if solution.python:
            residuals = np.asarray(result.outputs)
            columns = (
                np.full((problem.dim, len(residuals)), np.nan) if result.columns is None else result.columns
            )
            point = point.replace(residuals=residuals, columns=columns, limits=_limits_in_python(solution))
        if compiler.is_outermost():
            return programs.Programs.of(point).now(_Best.measured)
        arrays, structure = partition(point)
        if not (kept := programs.cached(structure)):
            measured = jax.jit(lambda arrays: structure.combine(arrays).measured())
            kept["measured"] = jax.jit(functools.partial(compiler.lane_after_lane, measured))
        residuals, found = kept["measured"](lax.stop_gradient(arrays))
        return _with_derivative(residuals, _traced(problem), result.x), found


def _warn_of_doubts(fit: Fit, found: Uncertainty, is_exact: bool) -> None:
    if fit.undetermined:
        warn(
            f"The data do not determine {', '.join(fit.undetermined)}, so other values fit as well, and "
            "the standard error is NaN. Fix a parameter with equal bounds, or simplify the model."
        )
    if is_exact and not found.has_slopes and np.isfinite(fit.fun):
        warn(
            "JAX's derivative of the model is not finite at the best fit, so the standard errors are NaN. "
            "Pass gradients=False to use finite differences."
        )
    if found.shortfall > _NOTABLE_SHORTFALL:
        warn(
            f"The parameters are so strongly correlated that the search has stopped {found.shortfall:.1f} "
            "standard errors from the best fit. If the data have a large offset, as times often do, subtract "
            "it in the model."
        )


class _Best(Record):
    """The best point. Where Python evaluates, it comes with what only Python can compute."""

    problem: FlatProblem
    x: Array
    violation: Array
    is_log: Any
    count: Any
    is_absolute: bool = static()
    is_exact: bool = static()
    residuals: Any = None
    columns: Any = None
    limits: Any = None

    def measured(self) -> tuple[Array, Uncertainty]:
        return compiler.tuned(self._measured)

    def _measured(self) -> tuple[Array, Uncertainty]:
        problem, x, residuals, columns, limits = (
            self.problem,
            self.x,
            self.residuals,
            self.columns,
            self.limits,
        )
        if problem.fun is not None:
            residuals, columns = self._with_columns(FlatProblem.outputs)
            if problem.is_constrained:
                limits = problem.rows(x), self._with_columns(lambda own, x: own.rows(x).values)[1]
        count = len(residuals) if self.count is None else self.count
        columns, blur = (columns, None) if self.is_exact else jacobian.split(columns, len(residuals))
        limits = limits and (limits[0], limits[1][:, : len(limits[0].values)])
        spread = Spread.of(problem, x, residuals, columns, blur, limits, count, self.is_absolute)
        units = 1 if self.is_log is None else jnp.where(self.is_log, jnp.exp(x * self.is_log), 1)
        return residuals, Uncertainty.at(spread, units, self.violation > 0)

    def _with_columns(self, function: Any) -> tuple[Array, Array]:
        if self.is_exact:
            return gradients.with_columns(self.problem, function, self.x)
        of_point = functools.partial(function, self.problem)

        def differenced(x: Array) -> tuple[Array, Array]:
            vector = of_point(x)
            return vector, jacobian.by_differences(
                lambda moves: lax.map(of_point, x + jnp.diag(moves)), self.problem, x, vector
            )

        return opaque_unless_simple(differenced)(self.x)


def _limits_in_python(solution: Solution) -> Any:
    functions, x = solution.functions, np.asarray(solution.result.x)
    if not functions.constraints:
        return None

    def rows_at(x: np.ndarray) -> constraints.Rows:
        point = functions.variables.values((x[None] if functions.vectorized else x).copy())
        rows = constraints.rows(functions.constraints, point, functions.args, np, (1,))
        return jax.tree.map(lambda side: side[0].astype(x.dtype), rows)

    def evaluate(moves: np.ndarray) -> np.ndarray:
        return np.stack([rows_at(point).values for point in x + np.diag(moves)])

    rows = rows_at(x)
    with np.errstate(all="ignore"):
        return rows, jacobian.by_differences(evaluate, solution.call.problem, x, rows.values)


def _names(solution: Solution) -> tuple[str, ...]:
    variables = solution.functions.variables
    scores = {start for kind, start, _ in variables.space.unordered if kind == "scores"}
    names = [variables.natural.name(index) for index in variables.scalars]
    names = [
        name.removesuffix("[0]") if at in scores else name
        for name, at in zip(names, variables.scalars, strict=True)
    ]
    return tuple(re.sub(r"\['([^']*)'\]", r".\1", name).removeprefix("x.") for name in names)


def _traced(tree: Any) -> Any:
    """A custom rule, such as that of `odeint`, could not index a NumPy array with a traced number."""
    return jax.tree.map(jnp.asarray, tree)


def _with_derivative(residuals: Array, problem: FlatProblem, x: Array) -> Array:
    """Under `vmap` the values come from a loop, in bounded memory. Only a derivative calls the model."""

    @jax.custom_jvp
    def given(residuals: Array, problem: FlatProblem, x: Array) -> Array:
        return residuals

    @functools.partial(given.defjvp, symbolic_zeros=True)
    def change(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        leaves, structure = jax.tree.flatten(primals[1:])

        def outputs(leaves: list[Array]) -> Array:
            problem, x = jax.tree.unflatten(structure, leaves)
            return singular.guarded_problem(problem).replace(kept=None).outputs(x)

        return primals[0], derivatives.change(outputs, leaves, jax.tree.leaves(tangents[1:]))

    return given(residuals, problem, x)
