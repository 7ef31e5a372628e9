"""Derivatives where JAX's chain rule multiplies 0 by infinity, and gives NaN for a slope that exists.

At t = 0, `(t / tau) ** 0.6` is 0 for every `tau`. JAX multiplies the infinite slope of the power by the zero
slope of the quotient. The same happens where a model passes through infinity, as `1 / (1 + K / dose)` does
at a dose of 0, and in the branch of a `where` that is not taken. A `guarded` function has the same values,
and each of its operations passes on no change from an element at which it has no finite slope.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_Tree = TypeVar("_Tree")

# These operations can make an infinite value or slope out of ordinary numbers, and the others pass one on.
_SOURCES = frozenset(
    {"pow", "sqrt", "rsqrt", "cbrt", "div", "log", "log1p", "exp", "exp2", "expm1", "sinh", "cosh"}
    | {"asin", "acos", "acosh", "atanh", "atan2", "erf_inv", "lgamma", "igamma", "igammac"}
)
_GUARDED = _SOURCES | {"mul", "integer_pow", "square", "tanh", "logistic", "atan", "asinh", "erf", "erfc"}
_GUARDED |= {"sin", "cos", "tan"}
_WITH_BODIES = frozenset({"scan", "while", "cond", "checkpoint", "remat2"})


def guarded(function: Callable[..., _Tree], *, is_strict: bool = False) -> Callable[..., _Tree]:
    """Returns `function` with guarded derivatives, in both modes and of any order.

    If it `is_strict`, a root of 0 keeps its infinite slope wherever its argument does change. That rule is
    not linear, so it serves only in forward mode.
    """

    def call(*arguments: Any) -> _Tree:
        program, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
        outputs = _evaluate(program, is_strict, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call


def may_be_singular(body: Any) -> bool:
    """Returns whether a program, or a loop or a call within it, has one of the sources."""

    def operations(steps: Any) -> Iterator[tuple[str, dict[str, Any]]]:
        for step in steps:
            parameters = step.parameters if hasattr(step, "parameters") else step.params
            yield step.primitive.name, parameters
            for inner in getattr(step, "bodies", ()):
                yield from operations(inner.steps)
            for inner in filter(_is_program, jax.tree.leaves(list(parameters.values()))):
                yield from operations(inner.eqns)

    return any(
        name in _SOURCES or (name == "integer_pow" and parameters["y"] < 0)
        for name, parameters in operations(body.steps)
    )


def _is_program(value: Any) -> bool:
    return isinstance(value, ClosedJaxpr | Jaxpr)


def _evaluate(program: ClosedJaxpr, is_strict: bool, *arguments: Any) -> list[Any]:
    """Runs a jaxpr with guarded operations. A function that has a derivative rule of its own keeps it."""
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        primitive, parameters, operands = (
            equation.primitive,
            equation.params,
            list(map(read, equation.invars)),
        )
        if primitive.name == "jit":
            results = _evaluate(parameters["jaxpr"], is_strict, *operands)
        elif primitive.name in _GUARDED and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.inexact):
            results = [_operation(primitive, tuple(parameters.items()), is_strict)(*operands)]
        else:
            if primitive.name in _WITH_BODIES:
                parameters = {key: _with_guards(value, is_strict) for key, value in parameters.items()}
            with equation.ctx.manager:
                results = primitive.bind(*operands, **primitive.get_bind_params(parameters))
            results = results if primitive.multiple_results else [results]
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _with_guards(parameter: Any, is_strict: bool) -> Any:
    """Returns a parameter of a loop or a branch, which is guarded if it is a body."""
    if type(parameter) is tuple:
        return tuple(_with_guards(one, is_strict) for one in parameter)
    if not _is_program(parameter):
        return parameter
    closed = parameter if isinstance(parameter, ClosedJaxpr) else ClosedJaxpr(parameter, [])
    new = jax.make_jaxpr(functools.partial(_evaluate, closed, is_strict))(*closed.in_avals)
    return new if closed is parameter else parameter if new.consts else new.jaxpr


@functools.lru_cache(maxsize=256)
def _operation(primitive: Any, parameters: tuple[Any, ...], is_strict: bool) -> Callable[..., Array]:
    """Returns an operation on elements, with a rule that leaves out the elements without a finite slope."""

    def plain(*operands: Array) -> Array:
        return primitive.bind(*operands, **dict(parameters))

    def slope_in(index: int, *operands: Array) -> Array:
        def of_one(operand: Array) -> Array:
            return plain(*operands[:index], operand, *operands[index + 1 :])

        return jax.jvp(of_one, (operands[index],), (jnp.ones_like(operands[index]),))[1]

    operation = jax.custom_jvp(plain)

    @functools.partial(operation.defjvp, symbolic_zeros=True)
    def rule(operands: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
        value = operation(*operands)
        total = jnp.zeros_like(value)
        for index, (operand, change) in enumerate(zip(operands, changes, strict=True)):
            if isinstance(change, SymbolicZero) or not jnp.issubdtype(operand.dtype, jnp.inexact):
                continue
            slope = guarded(functools.partial(slope_in, index))(*operands)
            # The change of an operand that is about to overflow may have done so already.
            is_huge = ~(jnp.abs(operand) < float(jnp.finfo(operand.dtype).max) ** 0.5)
            is_lost = ~jnp.isfinite(slope)
            if is_strict:
                is_lost &= (change == 0) | is_huge
            is_lost |= ~jnp.isfinite(value) | (is_huge & (slope == 0))
            total += (jnp.where(is_lost, 0, slope) * jnp.where(is_lost, 0, change)).astype(value.dtype)
        return value, total

    return jax.jit(operation)
