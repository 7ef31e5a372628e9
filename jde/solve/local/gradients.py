"""A step of the descents where JAX gives the gradient. Constraints enter by an augmented Lagrangian."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jde._xla.fusion import opaque, opaque_unless_simple
from jde.core.record import choose
from jde.core.state import Batch, Proposal
from jde.solve.local import singular
from jde.solve.local.marquardt import Quadratic
from jde.solve.local.multistart import Multistart
from jde.solve.problem import modes
from jde.solve.problem.flat import Details, FlatProblem
from jde.solve.problem.squares import Squares
from jde.solve.state import Log, Watch

_NEARBY, _DIRECTIONS = 1e-4, 4


def step(problem: FlatProblem, watch: Watch, before: Log, state: Multistart) -> tuple[Log, Multistart]:
    """One value with its gradient."""
    x = state.points(problem, state.descent.trial(state.room))[0]
    return _absorbed(problem, watch, before, state, _measured(problem, x, *_needs(problem, state)))


def steps(problem: FlatProblem, watch: Watch, log: Log, states: Multistart) -> tuple[Log, Multistart]:
    """The same for descents side by side. They are evaluated at once, and counted one after another."""
    xs = jax.vmap(lambda state: state.points(problem, state.descent.trial(state.room))[0])(states)
    found = problem.mapped(
        lambda problem, *rows: jax.vmap(functools.partial(_measured, problem))(*rows),
        xs,
        *_needs(problem, states),
    )

    def absorbed(before: Log, lane: tuple[Multistart, Any]) -> tuple[Log, Multistart]:
        counts = before.is_open(watch) & lane[0].has_budget(before)
        return choose(counts, _absorbed(problem, watch, before, *lane, len(xs)), (before, lane[0]))

    return lax.scan(absorbed, log, (states, found))


def _needs(problem: FlatProblem, state: Multistart) -> tuple[Any, Any]:
    return state.lagrangian, state.descent.caution if problem.is_fit else None


def _measured(
    problem: FlatProblem, x: Array, lagrangian: Any, caution: Any
) -> tuple[Array, Details, Any, Any]:
    return (
        _with_model(problem, x, lagrangian, caution)
        if problem.is_fit
        else _with_gradient(problem, x, lagrangian)
    )


def _absorbed(
    problem: FlatProblem, watch: Watch, before: Log, state: Multistart, measured: Any, lanes: int = 1
) -> tuple[Log, Multistart]:
    room, old, lagrangian = state.room, state.descent, state.lagrangian
    trial, (merit, found, excess, slopes) = old.trial(room), measured
    x, stretch = found.x, state.points(problem, trial)[1]
    slopes = slopes.scaled(stretch) if isinstance(slopes, Quadratic) else slopes * stretch
    if found.extra is not None:
        found = found.replace(extra=found.extra + jnp.int32(2 * _DIRECTIONS) * lagrangian.is_measuring)
    rank, details = problem.outcome(jax.tree.map(lambda leaf: leaf[None], found))
    log = before.after(watch, Batch.of(Proposal(x[None], jnp.int32(1)), rank), details)
    log = log.started(state.is_independent & (state.reached.rank == jnp.inf), rank[0])

    enough = state.enough(problem, old.value)
    is_behind = enough > 0
    enough = jnp.maximum(enough, lagrangian.slack) if lagrangian else enough
    descent, has_moved = old.update(room, trial, merit, slopes, enough)
    has_helped = has_moved & (merit < old.value) & (old.value < jnp.inf)
    state = state.replace(descent=descent).noted(before, log, x, rank[0], has_helped)
    if lagrangian:
        lagrangian = lagrangian.replace(excess=jnp.where(has_moved, excess, lagrangian.excess))
        state = _with_rounds(problem, state.replace(lagrangian=lagrangian), is_behind)
    return state.restarted(problem, log, lanes * (2000 + 200 * len(x)))


def _with_gradient(problem: FlatProblem, x: Array, lagrangian: Any) -> tuple[Array, Details, Any, Array]:
    """The merit, the point's details, the constraints' excesses, and the merit's gradient."""

    def merit_of(problem: FlatProblem, x: Array) -> tuple[Array, tuple[Details, Any]]:
        found = problem.measured(x)
        merit, excess = lagrangian.merit(found.value, problem.rows(x)) if lagrangian else (found.value, None)
        return merit, (found, excess)

    def derivative(problem: FlatProblem) -> Any:
        return opaque(jax.value_and_grad(functools.partial(merit_of, problem), has_aux=True))(x)

    (merit, (found, excess)), gradient = derivative(problem)
    gradient = singular.mended(problem, derivative, merit, gradient)
    return merit, found, excess, gradient


def with_columns(
    problem: FlatProblem, function: Callable[[FlatProblem, Array], Array], x: Array
) -> tuple[Array, Array]:
    """Returns the vector `function(problem, x)` and its transposed Jacobian."""

    def derivative(problem: FlatProblem) -> tuple[Array, Array]:
        return opaque_unless_simple(lambda x: modes.with_columns(functools.partial(function, problem), x))(x)

    vector, columns = derivative(problem)
    return vector, singular.mended(problem, derivative, vector, columns)


def _with_model(
    problem: FlatProblem, x: Array, lagrangian: Any, caution: Any
) -> tuple[Array, Details, Any, Quadratic]:
    """The same for a fit. The Lagrangian's penalty is a sum of squares too."""
    residuals, columns = with_columns(problem, FlatProblem.outputs, x)
    found = Details(x, problem.reduce(residuals).astype(x.dtype), jnp.zeros((), x.dtype))
    model = Quadratic.of(problem.reduce, residuals, columns, caution)
    if not lagrangian:
        return found.value, found, None, model
    rows, violation, (_, slopes) = opaque(
        lambda x: (
            problem.rows(x),
            problem.violation(x),
            modes.with_columns(lambda x: problem.rows(x).values, x),
        )
    )(x)
    slopes = singular.mended(
        problem, lambda own: modes.with_columns(lambda x: own.rows(x).values, x), rows.values, slopes
    )
    found, slopes = found.replace(violation=violation), slopes / lagrangian.scales
    merit, excess = lagrangian.merit(found.value, rows)
    penalty = Quadratic.of(Squares(), excess, jnp.where(excess != 0, slopes, 0), 0)
    weight = jnp.where(lagrangian.is_measuring, 0, lagrangian.stiffness * lagrangian.unit / 2)
    return (
        merit,
        found,
        excess,
        model.replace(
            gradient=model.gradient + weight * penalty.gradient,
            hessian=model.hessian + weight * penalty.hessian,
        ),
    )


def _with_rounds(problem: FlatProblem, state: Multistart, is_behind: Array) -> Multistart:
    """Lets the descent go on where the merit has changed: after a measurement, and at the end of a round."""
    descent, old = state.descent, state.lagrangian
    is_sound = descent.value < jnp.inf
    is_feasible = problem.feasible_value(state.reached.rank) < jnp.inf
    is_next = descent.done & ~is_behind & ~old.is_settled(is_feasible)
    is_due = is_next | (~descent.done & (old.age > 30 + 5 * len(descent.x)))
    new = lax.cond(
        old.is_measuring,
        lambda: old.measured(jnp.linalg.norm(descent.gradient), _slopes(problem, state)),
        lambda: choose(is_next, old.next_round(), old).replace(is_measuring=is_due, age=old.age + 1),
    )
    return state.replace(
        lagrangian=new, descent=choose(is_sound & (old.is_measuring | is_due), descent.again(), descent)
    )


def _slopes(problem: FlatProblem, state: Multistart) -> Array:
    """How fast each constraint changes across the box, from a few fixed directions. A Jacobian costs more."""
    x, room = state.descent.x, state.room
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(x))).astype(x.dtype)
    moves = np.concatenate([directions, -directions]) * (_NEARBY * room.width)
    points, _ = state.points(problem, jnp.clip(x + moves, room.lower, room.upper))
    ahead, behind = jnp.split(opaque(jax.vmap(problem.rows))(points).values, 2)
    return jnp.sqrt(jnp.nanmean((ahead - behind) ** 2, axis=0)) / (2 * _NEARBY)
