"""Steps of an optax optimizer from the best point, inside the box and the budget.

An optimizer's own line search could leave both, so its direction is searched here instead, by halving the
projected step.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jde.core.record import Record, choose
from jde.core.state import Batch, Proposal
from jde.solve.local import singular
from jde.solve.problem.flat import FlatProblem
from jde.solve.state import Log, Watch


class Walk(Record):
    """At `x`, whose rank is NaN until it is evaluated, and about to evaluate `trial`."""

    x: Array
    rank: Array
    trial: Array
    optimizer_state: Any

    @classmethod
    def at(cls, optimizer: Any, x: Array) -> "Walk":
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), optimizer.init(x))
        return cls(x, jnp.full((), jnp.nan, x.dtype), x, state)

    def goes_on(self) -> Array:
        # Without a line search a still point may be a learning rate that is warming up.
        return (
            jnp.isnan(self.rank) | jnp.any(self.trial != self.x) | (not _line_searches(self.optimizer_state))
        )


def step(problem: FlatProblem, optimizer: Any, watch: Watch, log: Log, walk: Walk) -> tuple[Log, Walk]:
    """One value with its gradient."""
    x = walk.trial

    def derivative(problem: FlatProblem) -> Any:
        return jax.value_and_grad(lambda x: ((at := problem.measured(x)).value, at), has_aux=True)(x)

    (value, found), gradient = derivative(problem)
    gradient = singular.mended(problem, derivative, value, gradient)
    ranks, details = problem.outcome(jax.tree.map(lambda leaf: leaf[None], found))
    batch = Batch.of(Proposal(x[None], jnp.int32(1)), ranks)
    rank, first = batch.trials.fitness[0], Walk.at(optimizer, x).optimizer_state

    trial, state = _step_from(problem, optimizer, x, value, gradient, walk.optimizer_state, first)
    is_taken = jnp.isfinite(value)
    if _line_searches(first):
        is_taken = rank < walk.rank
        # Where the function curves downward, a quasi-Newton model points uphill. It then starts afresh.
        is_downhill = jnp.vdot(jnp.nan_to_num(gradient), trial - x) < 0
        afresh = _step_from(problem, optimizer, x, value, gradient, first, first)
        trial, state = choose(is_downhill, (trial, state), afresh)
    halfway = walk.x + (x - walk.x) / 2
    shorter = walk.replace(trial=jnp.where(halfway == x, walk.x, halfway))
    return log.after(watch, batch, details), choose(
        is_taken | jnp.isnan(walk.rank), Walk(x, rank, trial, state), shorter
    )


def _step_from(
    problem: FlatProblem,
    optimizer: Any,
    x: Array,
    value: Array,
    gradient: Array,
    state: Any,
    first_state: Any,
) -> tuple[Array, Any]:
    import optax  # Slow to import, and needed only here.

    lower, upper = problem.box.lower, problem.box.upper
    free = (problem.width > 0) & jnp.where(gradient > 0, x > lower, x < upper)
    gradient = jnp.where(free & jnp.isfinite(gradient), gradient, 0)

    # A line search is shown only the tangent plane, and the length that it finds is divided out.
    def plane(point: Array) -> Array:
        return value + jnp.vdot(gradient, point - x)

    move, new = optax.with_extra_args_support(optimizer).update(
        gradient, state, x, value=value, grad=gradient, value_fn=plane
    )
    for search in _line_searches(new):
        move /= search.learning_rate
    new = jax.tree.map(
        lambda first, now: first if _is_line_search(first) else jnp.asarray(now, first.dtype),
        first_state,
        new,
        is_leaf=_is_line_search,
    )
    return jnp.clip(x + jnp.where(free & jnp.isfinite(move), move, 0), lower, upper), new


def _is_line_search(node: Any) -> bool:
    import optax

    return isinstance(node, optax.ScaleByZoomLinesearchState | optax.ScaleByBacktrackingLinesearchState)


def _line_searches(state: Any) -> list[Any]:
    return [node for node in jax.tree.leaves(state, is_leaf=_is_line_search) if _is_line_search(node)]
