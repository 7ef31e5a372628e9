"""Derivatives of an optimum with respect to what the problem depends on. The search is not unrolled."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jde._xla.guards import guarded
from jde._xla.refusal import refused
from jde.core.arrays import product
from jde.core.record import Record, is_traced
from jde.solve.problem import modes
from jde.solve.problem.auxiliary import Auxiliary
from jde.solve.problem.constraints import Rows
from jde.solve.problem.flat import FlatProblem

# A bound or a constraint can be active only within this share of the box's width.
_NEAR = 1e-3


def differentiable(problem: FlatProblem, x: Array, value: Array, violation: Array) -> tuple[Array, Array]:
    """`x` and `value` as they are, with the derivatives that they have if `x` is a strict local minimum.

    The KKT conditions keep holding (the implicit function theorem): a variable on a bound moves with that
    bound, an active constraint stays at its limit, and the Lagrangian's gradient stays at zero in the free
    variables. The value feels no move of those (the envelope theorem).
    """
    # A custom rule, such as that of `odeint`, could not index a NumPy array with a traced number.
    problem = jax.tree.map(lambda leaf: jnp.asarray(leaf) if isinstance(leaf, np.ndarray) else leaf, problem)

    def outputs(x: Array) -> tuple[Array, Rows]:
        rows = problem.rows(x) if problem.is_constrained else Rows(x[:0], x[:0], x[:0])
        return problem.replace(kept=None).value(x), rows

    functions, parameters = jax.closure_convert(outputs, x)

    @jax.custom_jvp
    def optimum(x: Array, value: Array, *_: Any) -> tuple[Array, Array]:
        return x, value

    @functools.partial(optimum.defjvp, symbolic_zeros=True)
    def derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        if problem.is_noisy:
            raise ValueError(
                "The optimum of a noisy objective has no derivative. Fix the noise, by passing a key in args "
                "and leaving out noisy=True, or apply jax.lax.stop_gradient to the inputs of minimize."
            )
        if problem.is_discrete is not None:
            raise ValueError(
                "The optimum has no derivative where variables are integers, choices or permutations. Fix "
                "them at their values in a second call of minimize, or apply jax.lax.stop_gradient to its "
                "inputs."
            )
        x, value = optimum(*primals)
        if problem.is_constrained:
            x = x + _refuse_if(primals[2] > 0, x.dtype)
        return (x, value), _possible_tangents(functions, x, primals[3:], tangents[3:])

    lower, upper = jnp.asarray(problem.box.lower), jnp.asarray(problem.box.upper)
    return optimum(x, value, violation, lower, upper, parameters)


def aux_at(auxiliary: Auxiliary, x: Array) -> Any:
    """The aux with its derivatives. If JAX cannot take those, only their use is an error."""
    leaves, structure = jax.tree.flatten((auxiliary, x))
    leaves = list(map(jnp.asarray, leaves))

    def arrays(leaves: list[Array]) -> list[Array]:
        return Auxiliary.arrays(*jax.tree.unflatten(structure, leaves))

    def total(leaves: list[Array]) -> Array:
        return sum((jnp.sum(leaf).real for leaf in arrays(leaves) if _is_inexact(leaf)), jnp.zeros(()))

    if (reason := modes.why_not(jax.grad(total, allow_int=True), leaves)) is None:
        return auxiliary.whole(arrays(leaves))
    if auxiliary.problem is not None:
        reason = "Leave out keep_feasible, or call the objective at result.x yourself."
    found = arrays(lax.stop_gradient(leaves))
    return auxiliary.whole(
        without_derivative(found, leaves, f"JAX cannot differentiate result.aux. {reason}")
    )


def without_derivative(found: Any, inputs: Any, message: str) -> Any:
    """`found`, whose derivative in `inputs` is an error with this message if it is used, and never 0."""
    moving = [leaf for leaf in jax.tree.leaves(inputs) if is_traced(leaf) and _is_inexact(leaf)]

    @jax.custom_jvp
    def zero(moving: list[Array]) -> Array:
        return jnp.zeros((), moving[0].dtype).real

    @zero.defjvp
    def refusal(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        nothing = zero(*primals)
        total: Any = sum(jnp.sum(tangent).real.astype(nothing.dtype) for tangent in tangents[0])
        return nothing, refused(total, message)

    if not moving:
        return found
    nothing = zero(moving)
    return jax.tree.map(lambda one: one + nothing.astype(one.dtype) if _is_inexact(one) else one, found)


def _is_inexact(leaf: Array) -> bool:
    return bool(jnp.issubdtype(leaf.dtype, jnp.inexact))


class _Point(Record):
    """The problem to first order at `x`. `is_upper` marks the rows nearer their upper limit."""

    x: Array
    lower: Array
    upper: Array
    rows: Rows
    is_upper: Array
    gradient: Array
    slopes: Array

    @property
    def reach(self) -> Array:
        """By how much each constraint changes across the box."""
        return product(jnp.abs(self.slopes), self.upper - self.lower)

    @property
    def slack(self) -> Array:
        """How far each constraint is from its limit, as a share of the box."""
        rows = self.rows
        inside = jnp.minimum(rows.upper - rows.values, rows.values - rows.lower)
        return jnp.where(self.reach > 0, jnp.maximum(inside, 0) * _inverse(self.reach), 1)


def _possible_tangents(*arguments: Any) -> tuple[Array, Array]:
    """Only the derivative of the point takes second derivatives of the problem."""
    try:
        return _tangents(*arguments, is_curved=True)
    except Exception as error:  # A user's own derivative rule may fail in any way.
        reason = (
            "The derivative of result.x needs second derivatives of the objective and the constraints, and "
            f"JAX cannot take them. That of result.fun does not need them. JAX says: {error}"
        )
    try:
        x_dot, value_dot = _tangents(*arguments, is_curved=False)
    except Exception as error:
        raise ValueError(
            "The optimum has no derivative, since JAX cannot differentiate the objective or a constraint. "
            f"JAX says: {error}"
        ) from error
    return refused(x_dot + value_dot, reason), value_dot  # The sum depends on every input, as x does.


def _tangents(
    functions: Callable[..., Any], x: Array, primals: Any, tangents: Any, *, is_curved: bool
) -> tuple[Array, Array]:
    (lower, upper, parameters), (*bounds_dot, parameters_dot) = primals, tangents
    bounds_dot = [jnp.zeros_like(x) if isinstance(dot, SymbolicZero) else dot for dot in bounds_dot]
    rows = functions(x, *parameters)[1]
    plain, functions = functions, guarded(functions)
    is_upper = rows.upper - rows.values < rows.values - rows.lower

    def value_and_misses(x: Array, parameters: list[Any]) -> tuple[Array, Array]:
        """The misses are the constraints less their nearer limits."""
        value, rows = functions(x, *parameters)
        return value, rows.values - _finite(jnp.where(is_upper, rows.upper, rows.lower))

    def lagrangian(x: Array, parameters: list[Any], multipliers: Array) -> Array:
        value, misses = value_and_misses(x, parameters)
        return value + jnp.sum(multipliers * _finite(misses))

    # An infinite slope, such as that of a root at its bound, holds the variable there.
    gradient = modes.jacobian(lambda x: plain(x, *parameters)[0], x)
    if_nan = modes.jacobian(lambda x: value_and_misses(x, parameters)[0], x)
    gradient = jnp.where(jnp.isnan(gradient), if_nan, gradient)
    slopes = modes.jacobian(lambda x: value_and_misses(x, parameters)[1], x)
    point = _Point(x, lower, upper, rows, is_upper, gradient, _finite(slopes))
    multipliers = _multipliers(point)

    def of_parameters(parameters: list[Any]) -> tuple[Array, Array]:
        return lagrangian(x, parameters, multipliers), value_and_misses(x, parameters)[1]

    def force(x: Array, parameters: list[Any]) -> Array:
        return modes.jacobian(lambda x: lagrangian(x, parameters, multipliers), x)

    value_dot, misses_dot = change(of_parameters, parameters, parameters_dot)
    hessian, force_dot = jnp.zeros((len(x), len(x)), x.dtype), jnp.zeros_like(x)
    if is_curved:
        hessian = modes.jacobian(lambda x: force(x, parameters), x)
        force_dot = change(functools.partial(force, x), parameters, parameters_dot)
    x_dot, value_dot = _moves(point, multipliers, hessian, *bounds_dot, value_dot, force_dot, misses_dot)
    steep = _nan_if_steep(plain, x, parameters, parameters_dot)
    return x_dot + steep, value_dot + steep


def _nan_if_steep(functions: Callable[..., Any], x: Array, parameters: list[Any], tangents: list[Any]) -> Any:
    """Returns a change of 0, or of NaN if the objective's slope in a moving parameter is truly infinite.

    The root of a parameter that is 0 has such a slope, and the guards hide it. A random direction shows it.
    """
    moving = [index for index, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
    random = np.random.default_rng(0)
    directions = {index: random.uniform(1, 2, jnp.shape(parameters[index])) for index in moving}

    def slope(x: Array, parameters: list[Any]) -> Array:
        def along(length: Array) -> Array:
            moved = [
                one + (length * directions[index]).astype(one.dtype) if index in moving else one
                for index, one in enumerate(parameters)
            ]
            return guarded(functions, is_strict=True)(x, *moved)[0]

        return jax.jacfwd(along)(jnp.zeros((), x.dtype))

    fixed = lax.stop_gradient((x, parameters))
    if not moving or modes.why_not(slope, *fixed):
        return 0
    total = sum(jnp.sum(tangents[index]).real.astype(x.dtype) for index in moving)
    return jnp.where(jnp.isfinite(slope(*fixed)), 0, jnp.nan).astype(x.dtype) * total


def change(function: Callable[[Any], Any], at: list[Any], tangents: list[Any]) -> Any:
    """`jax.jvp` that serves in both modes, also if the function has one, as `odeint` and `custom_vjp` do."""
    moving = [index for index, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

    def of_moving(*moved: Any) -> Any:
        return function(
            [dict(zip(moving, moved, strict=True)).get(index, leaf) for index, leaf in enumerate(at)]
        )

    primals, tangents = [at[index] for index in moving], [tangents[index] for index in moving]
    jacobians = (mode(of_moving, range(len(moving))) for mode in (jax.jacfwd, jax.jacrev))
    if not moving or not any(modes.why_not(jacobian, *primals) for jacobian in jacobians):
        return jax.jvp(of_moving, primals, tangents)[1]
    return jax.tree.map(
        lambda _, columns: sum(
            jnp.tensordot(column, tangent, jnp.ndim(tangent), precision="highest")
            for column, tangent in zip(columns, tangents, strict=True)
        ),
        jax.eval_shape(of_moving, *primals),
        modes.jacobian(lambda moved: of_moving(*moved), primals),
    )


@jax.jit
def _multipliers(point: _Point) -> Array:
    """Least squares for the KKT conditions, in which a variable counts as far as it is from its bounds."""
    if not len(point.slopes):
        return point.rows.values
    fixed = lax.stop_gradient(point)
    room, is_near = jnp.minimum(fixed.x - fixed.lower, fixed.upper - fixed.x), fixed.slack <= _NEAR
    scale = jnp.where(is_near, _inverse(fixed.reach), 0)
    matrix = jnp.concatenate(
        [(point.slopes * room * scale[:, None]).T, jnp.diag(jnp.where(is_near, fixed.slack, 1))]
    )
    return -scale * product(jnp.linalg.pinv(matrix)[:, : len(room)], _finite(point.gradient * room))


@jax.jit
def _moves(point: _Point, multipliers: Array, hessian: Array, *changes: Array) -> tuple[Array, Array]:
    """The changes of x and of the value, from those of the bounds and of the conditions at a fixed x."""
    lower_dot, upper_dot, value_dot, gradient_dot, misses_dot = changes
    width, slopes, slack = point.upper - point.lower, point.slopes, point.slack
    forces = multipliers[:, None] * slopes
    net, gross = point.gradient + forces.sum(axis=0), jnp.abs(point.gradient) + jnp.abs(forces).sum(axis=0)

    # A search ends near a limit and seldom on it. The limit is active if Newton's step would cross it, and
    # if its force, as a share of all forces on a variable, is larger than its slack as a share of the box.
    gap = jnp.where(net > 0, point.x - point.lower, point.upper - point.x)
    crosses = (net != 0) & ~(gap * jnp.diag(hessian) > jnp.abs(net)) & ~(gap * gross > jnp.abs(net) * width)
    free = (width > 0) & ~((gap <= _NEAR * width) & crosses)
    normals = jnp.where(free, slopes * width**2, 0)
    along = jnp.sum(normals * slopes, axis=1)
    curved = jnp.sum(product(normals, _finite(hessian)) * normals, axis=1)
    pushes = jnp.where(point.is_upper, multipliers, -multipliers) * along**2 > slack * point.reach * curved
    matters = jnp.any(jnp.abs(forces) > slack[:, None] * gross, axis=1)
    is_active = (point.rows.lower == point.rows.upper) | (pushes & matters)

    bound_dot = jnp.where(free, 0, jnp.where(net > 0, lower_dot, upper_dot))
    active, hessian = jnp.where(is_active[:, None], slopes, 0), jnp.where(free[:, None], hessian, 0)
    pull = jnp.where(free, gradient_dot, 0) + jnp.sum(_finite(hessian) * bound_dot, axis=1)
    drift = jnp.where(is_active, misses_dot, 0) + jnp.sum(active * bound_dot, axis=1)
    # The constraints' own force gives a unit to a variable in which everything is linear.
    unit = jnp.where(gross > 0, gross, _inverse(width)) * _inverse(width)
    stiffness = jnp.where(free & jnp.any(active != 0, axis=0), unit, 0)
    move = _solved(jnp.where(free, hessian, 0), jnp.where(free, active, 0), stiffness, pull, drift)
    return bound_dot - move, value_dot + jnp.sum(jnp.where(free, 0, _finite(net)) * bound_dot)


def _solved(hessian: Array, slopes: Array, stiffness: Array, pull: Array, drift: Array) -> Array:
    """x of the KKT system, by a pseudo-inverse whose rank no unit decides. Flat directions do not move."""
    columns = jnp.sqrt(_inverse(lax.stop_gradient(jnp.abs(jnp.diag(hessian)) + stiffness)))
    rows = jnp.sqrt(_inverse(lax.stop_gradient(jnp.sum((slopes * columns) ** 2, axis=1))))
    scale = jnp.concatenate([columns, rows])
    matrix = jnp.block([[hessian, slopes.T], [slopes, jnp.zeros((len(slopes),) * 2, hessian.dtype)]])
    inverse = scale[:, None] * jnp.linalg.pinv(scale[:, None] * matrix * scale, hermitian=True) * scale
    return jnp.sum(inverse[: len(pull)] * jnp.concatenate([pull, drift]), axis=1)


def _inverse(values: Array) -> Array:
    """0 for 0."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)


@jax.jit
def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def _refuse_if(is_violated: Array, dtype: Any) -> Any:
    """Zero, or an error: at once if the value is known, and else when the compiled program runs."""

    def check(is_violated: Any) -> np.ndarray:
        if np.any(is_violated):
            raise ValueError(
                "No point met the constraints, so there is no optimum to differentiate. Check them and the "
                "bounds, or try a larger max_evals."
            )
        return np.zeros(np.shape(is_violated), dtype)

    if not is_traced(is_violated):
        return check(is_violated)
    return jax.pure_callback(check, jax.ShapeDtypeStruct((), dtype), is_violated, vmap_method="expand_dims")
