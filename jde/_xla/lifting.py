"""A traced function, split into what it computes and the numbers that it computes with.

JAX keys compiled code on the function object, and bakes in whatever that closes over. A `Program` is equal
for two functions that differ only in their data, so new data is never ignored and compiles nothing.
"""

import hashlib
import itertools
import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jde._xla import rules, unstable

_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep
_BODIES = {"scan": ("jaxpr",), "while": ("cond_jaxpr", "body_jaxpr"), "cond": ("branches",)}


class Step(NamedTuple):
    """An equation whose values are numbered slots. A loop or a branch has `bodies` in place of jaxprs."""

    primitive: Any
    parameters: dict[str, Any]
    context: Any
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    types: tuple[Any, ...]  # Of the inputs and then the outputs.
    bodies: tuple["Body", ...]
    source: Any  # The traceback of the line that made it.


class Body(NamedTuple):
    inputs: tuple[int, ...]
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]


class Program:
    """Called with the constants that `lift` gave, or others of their shapes, and the arguments.

    Attributes:
        operations: the names of all primitives in it, at any depth.
        has_effects: whether it prints, calls back into Python, or does the like.
        is_unique: whether it holds something that cannot be compared, so that it equals no other.
        is_pruned: whether its function may compute more than it does.
    """

    def __init__(self, body: Body, reader: "_Reader", has_effects: bool, is_pruned: bool) -> None:
        self.body, self.operations = body, frozenset(reader.operations)
        self.has_effects = has_effects or any("callback" in name for name in self.operations)
        self.is_unique, self.is_pruned = reader.is_unique, is_pruned
        self._fixed, self._arrays = reader.fixed, tuple(reader.arrays)
        self._scalars = tuple(tuple(group) for group in reader.scalars.values())
        self._key = (*reader.key, body.outputs)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._key == other._key

    def __call__(self, constants: Sequence[Any], *arguments: Any) -> list[Any]:
        return _run(self.body, self.slots(constants), arguments)

    def slots(self, constants: Sequence[Any]) -> dict[int, Any]:
        """The values that the program starts with."""
        values = self._fixed | dict(zip(self._arrays, constants, strict=False))
        for slots, vector in zip(self._scalars, constants[len(self._arrays) :], strict=True):
            values.update(zip(slots, vector, strict=True))
        return values


def lift(
    function: Callable[..., Sequence[Any]], *arguments: Any, prunes: bool = False
) -> tuple[Program, list[Any]]:
    """The program of `function` as it is now, and its constants. Scalars of one dtype share a vector.

    If it `prunes`, the program lacks the operations that its results do not need.
    """
    closed = jax.make_jaxpr(lambda *inputs: function(*inputs))(*arguments)  # JAX has no cache for a new one.
    if prunes and (dce_jaxpr := unstable.found("jax.interpreters.partial_eval", "dce_jaxpr")):
        needed = dce_jaxpr(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)[0]
        closed = ClosedJaxpr(needed, closed.consts)
    reader = _Reader()
    body = reader.body(closed)
    vectors = [np.array(list(group.values()), dtype) for dtype, group in reader.scalars.items()]
    return Program(body, reader, bool(closed.effects), prunes), [*reader.arrays.values(), *vectors]


class _Reader:
    """Numbers the values of a jaxpr, takes out its constants, and writes down all the rest as `key`."""

    def __init__(self) -> None:
        self.key: list[Hashable] = []
        self.operations: set[str] = set()
        self.fixed: dict[int, Any] = {}
        self.arrays: dict[int, Any] = {}
        self.scalars: dict[np.dtype, dict[int, Any]] = {}
        self.is_unique = False
        self._numbers = itertools.count()
        self._is_in_rule = False

    def body(self, closed: Any) -> Body:
        inputs, steps = self._slots(closed.jaxpr.invars), list[Step]()
        outputs = self._inline(closed, inputs, steps)
        self.key.append(outputs)
        return Body(inputs, tuple(steps), outputs)

    def _slots(self, variables: Sequence[Any]) -> tuple[int, ...]:
        self.key.append(tuple(variable.aval for variable in variables))
        return tuple(next(self._numbers) for _ in variables)

    def _inline(self, closed: Any, inputs: Sequence[int], steps: list[Step]) -> tuple[int, ...]:
        jaxpr, constants = closed.jaxpr, self._slots(closed.jaxpr.constvars)
        self.arrays.update(zip(constants, map(_plain, closed.consts), strict=True))
        slots = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

        def slot(variable: Any, is_exponent: bool = False) -> int:
            return self._literal(variable, is_exponent) if isinstance(variable, Literal) else slots[variable]

        for equation in jaxpr.eqns:
            name, parameters = equation.primitive.name, equation.params
            operands = tuple(slot(v, name == "pow" and at == 1) for at, v in enumerate(equation.invars))
            if name == "jit" and not _is_jaxs_own(parameters["jaxpr"]):
                results = self._inline(parameters["jaxpr"], operands, steps)
            else:
                opened = _BODIES[name] if _is_plain_control(equation) else ()
                self.key.append((self._operation(equation, opened), operands))
                bodies = tuple(map(self.body, jax.tree.leaves([parameters[key] for key in opened])))
                results = self._slots(equation.outvars)
                kept = {key: value for key, value in parameters.items() if key not in opened}
                kept |= {"sizes": _scan_sizes(equation)} if name == "scan" and opened else {}
                types = tuple(variable.aval for variable in (*equation.invars, *equation.outvars))
                context, line = equation.ctx, equation.source_info.traceback
                steps.append(Step(equation.primitive, kept, context, operands, results, types, bodies, line))
            slots.update(zip(equation.outvars, results, strict=True))
        return tuple(map(slot, jaxpr.outvars))

    def _literal(self, literal: Any, is_exponent: bool) -> int:
        [slot], dtype = self._slots([literal]), literal.aval.dtype
        if is_exponent or not isinstance(dtype, np.dtype):  # XLA turns a known x ** 2.0 into a product.
            self.fixed[slot] = _plain(literal.val)
            self.key.append(self._frozen(np.asarray(literal.val)))
        elif literal.aval.shape:
            self.arrays[slot] = _plain(literal.val)
        else:
            self.scalars.setdefault(dtype, {})[slot] = literal.val
        return slot

    def _operation(self, equation: Any, opened: Sequence[str] = ()) -> Hashable:
        name = equation.primitive.name
        if not self._is_in_rule:
            self.operations.add(name)
        left_out = {*opened, *rules.PARAMETERS.get(name, ())}
        kept = ((key, self._frozen(value)) for key, value in equation.params.items() if key not in left_out)
        return equation.primitive, *kept, self._rule(equation) if name in rules.PARAMETERS else None

    def _rule(self, equation: Any) -> Hashable:
        """What a custom rule computes. A search takes first derivatives, so rules within rules are idle."""
        if equation.primitive.name == "custom_vmap_call":
            return None if rules.is_own_batching(equation) else self._unique()
        if self._is_in_rule:
            return None
        if (program := rules.reverse_pass(equation)) is None:
            return self._unique()
        self._is_in_rule = True
        frozen = self._frozen(program)
        self._is_in_rule = False
        return frozen

    def _unique(self) -> Hashable:
        self.is_unique = True
        return object()

    def _frozen(self, value: Any) -> Hashable:
        """A stand-in that is equal only for equal contents."""
        if isinstance(value, ClosedJaxpr | Jaxpr):
            return self._frozen_jaxpr(getattr(value, "jaxpr", value), getattr(value, "consts", ()))
        if isinstance(value, tuple | list):
            return tuple(map(self._frozen, value))
        try:
            if hasattr(value, "__array__") and not isinstance(value, type):
                array = np.asarray(value)
                return array.dtype, array.shape, hashlib.blake2b(array.tobytes()).digest()
            hash(value)
            return id(type(value)), value
        except TypeError:
            return self._unique()

    def _frozen_jaxpr(self, jaxpr: Any, constants: Sequence[Any]) -> Hashable:
        numbers: dict[Any, int] = {}

        def name(variable: Any) -> Hashable:
            if isinstance(variable, Literal):
                return variable.aval, np.asarray(variable.val).tobytes()
            return variable.aval, numbers.setdefault(variable, len(numbers))

        return (
            self._frozen(constants),
            *map(name, (*jaxpr.constvars, *jaxpr.invars)),
            *((self._operation(one), *map(name, (*one.invars, *one.outvars))) for one in jaxpr.eqns),
            *map(name, jaxpr.outvars),
        )


def _plain(constant: Any) -> Any:
    """A copy. While JAX's own conversion of a NumPy array lives, JAX answers for that array with it."""
    return constant if isinstance(constant, jax.Array) else np.array(constant)


def _is_jaxs_own(closed: Any) -> bool:
    """Whether it is a function of JAX's library, whose constants are no user's data."""
    return _JAX_FOLDER in (closed.jaxpr.debug_info.func_src_info or "") and not closed.consts


def _is_plain_control(equation: Any) -> bool:
    """Whether it is a loop or a branch that `lax` can build again."""
    name, parameters = equation.primitive.name, equation.params
    if name == "scan":
        return _scan_sizes(equation) is not None
    return name in _BODIES and not parameters.get("branches_platforms")


def _scan_sizes(equation: Any) -> tuple[int, int] | None:
    """How many operands of a scan are constant and how many are carried, if this JAX's form is known."""
    parameters = equation.params
    if "num_consts" in parameters:
        return parameters["num_consts"], parameters["num_carry"]
    try:
        fixed, carried, rows = map(len, parameters["ft_in"].unpack())
    except (KeyError, AttributeError, TypeError, ValueError):
        return None
    body = parameters["jaxpr"].jaxpr
    is_whole = fixed + carried + rows == len(body.invars) == len(equation.invars)
    return (fixed, carried) if is_whole and len(body.outvars) == len(equation.outvars) else None


def _run(body: Body, outer: dict[int, Any], arguments: Sequence[Any]) -> list[Any]:
    values = outer | dict(zip(body.inputs, arguments, strict=True))
    for step in body.steps:
        operands, primitive = [values[slot] for slot in step.inputs], step.primitive
        if step.bodies:
            results = _control(step, [_closure(inner, values) for inner in step.bodies], operands)
        else:
            with step.context.manager:
                results = primitive.bind(*operands, **primitive.get_bind_params(step.parameters))
            results = results if primitive.multiple_results else [results]
        values.update(zip(step.outputs, results, strict=True))
    return [values[slot] for slot in body.outputs]


def _closure(body: Body, values: dict[int, Any]) -> Callable[..., list[Any]]:
    return lambda *arguments: _run(body, values, arguments)


def _control(control: Step, bodies: list[Callable[..., list[Any]]], operands: list[Any]) -> list[Any]:
    name, parameters = control.primitive.name, control.parameters
    if name == "cond":
        return lax.switch(operands[0], bodies, *operands[1:])
    if name == "while":
        first, last = itertools.accumulate((parameters["cond_nconsts"], parameters["body_nconsts"]))
        return lax.while_loop(
            lambda carry: bodies[0](*operands[:first], *carry)[0],
            lambda carry: bodies[1](*operands[first:last], *carry),
            operands[last:],
        )
    fixed, carried = parameters["sizes"]

    def step(carry: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
        results = bodies[0](*operands[:fixed], *carry, *rows)
        return results[:carried], results[carried:]

    options = {key: parameters[key] for key in ("length", "reverse", "unroll")}
    carry, stacked = lax.scan(step, operands[fixed : fixed + carried], operands[fixed + carried :], **options)
    return [*carry, *stacked]
