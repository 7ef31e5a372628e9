"""A branch that stays a branch under `vmap`, where `lax.cond` would run both sides at every step."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import jaxpr_as_fun

from jde._xla import fusion

_Tree = TypeVar("_Tree")


def only_if(is_due: Array | bool, compute: Callable[[], _Tree], otherwise: _Tree) -> _Tree:
    """`compute()` if it is due. Under `vmap` it is skipped while no lane needs it.

    That pays if the lanes fall due at the same steps, and finished ones never do. Each lane gets its own
    result, whatever the others need.
    """
    if isinstance(is_due, bool):
        return compute() if is_due else otherwise

    def where_due() -> _Tree:
        return jax.tree.map(functools.partial(jnp.where, in_this_lane(is_due)), compute(), otherwise)

    return lax.cond(most(is_due), where_due, lambda: otherwise)


def in_place_if(is_due: Array, change: Callable[[_Tree], _Tree], tree: _Tree) -> _Tree:
    """`change(tree)` if it is due, and else `tree`.

    In a CPU's kernels this is a loop of one pass or none, because XLA copies the arrays of a branch.
    """
    if not fusion.is_available():
        return lax.cond(is_due, change, lambda same: same, tree)
    first: tuple[Array | bool, _Tree] = is_due, tree
    return lax.while_loop(lambda pair: pair[0], lambda pair: (False, change(pair[1])), first)[1]


@custom_vmap
def most(value: Array) -> Array:
    """A flag or a count. Under `vmap` it is the largest of all lanes, which then share a branch or loop."""
    return value


@most.def_vmap
def _over_lanes(size: int, is_batched: list[bool], values: Array) -> tuple[Array, bool]:
    return most(values.max()), False


@custom_vmap
def in_this_lane(flag: Array) -> Array:
    """A flag that holds in some lane. Without `vmap` it is a constant, so a choice by it costs nothing."""
    return jnp.ones_like(flag)


@in_this_lane.def_vmap
def _lane_by_lane(size: int, is_batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return flags, is_batched[0]


def only_where(is_due: Array, function: Callable[..., _Tree], *operands: Any) -> _Tree:
    """`function(*operands)` if it is due, and else NaN, or 0 in other types. It must close over no tracer.

    Under any `vmap` the function never sees the operands of a lane that is not due. That lane repeats the
    work of one that is, and nothing runs while none is.
    """
    leaves, structure = jax.tree.flatten(operands)

    def of_leaves(*given: Any) -> Any:
        return function(*jax.tree.unflatten(structure, given))

    program, shapes = jax.make_jaxpr(of_leaves, return_shape=True)(*leaves)
    return jax.tree.unflatten(jax.tree.structure(shapes), _guarded(jaxpr_as_fun(program), is_due, *leaves))


def _guarded(function: Callable[..., list[Array]], is_due: Array, *operands: Any) -> list[Array]:
    @custom_vmap
    def call(is_due: Array, *operands: Any) -> list[Array]:
        shapes = jax.eval_shape(function, *operands)
        return lax.cond(is_due, function, lambda *_: list(map(_blank, shapes)), *operands)

    @call.def_vmap
    def batched(size: int, is_batched: list[bool], is_due: Array, *operands: Any) -> tuple[Any, list[bool]]:
        is_due, axes = jnp.broadcast_to(is_due, size), [0 if flag else None for flag in is_batched[1:]]
        lanes = jnp.where(is_due, jnp.arange(size), lax.argmax(is_due, 0, jnp.int32))
        safe = [one if axis is None else one[lanes] for one, axis in zip(operands, axes, strict=True)]
        results = _guarded(jax.vmap(function, tuple(axes), axis_size=size), is_due.any(), *safe)
        where_due = jax.vmap(lambda flag, result: lax.select(flag, result, _blank(result)))
        return [where_due(is_due, result) for result in results], [True] * len(results)

    return call(is_due, *operands)


def _blank(like: Any) -> Array:
    return jnp.full(like.shape, jnp.nan if jnp.issubdtype(like.dtype, jnp.inexact) else 0, like.dtype)
