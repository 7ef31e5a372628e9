"""Rewrites a traced program so that XLA's CPU backend runs it as a few large kernels.

A generation is some hundred operations on small arrays. XLA compiles and dispatches each on its own,
which costs several times the arithmetic. It compiles a call that is marked as small into one function
instead, unless that holds a sort, a scatter, a matrix product or a library call. So each stretch of plain
operations on small arrays, whole loops included, becomes such a call. Values change only by rounding.
"""

import functools
import itertools
import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun

from jde._xla.nodes import CALLS, CONTROL, KERNEL, Node, Slot, bind, cpu_branch, flatten, is_opaque
from jde._xla.rows import ELEMENTWISE
from jde._xla.sums import MAX_UNROLLED, REDUCERS, is_unrolled_reduction, store, vectorised
from jde._xla.unstable import set_xla_metadata

TESTED_VERSIONS = ("0.10.2", "0.12.1")
"""The versions of JAX on which the tests have passed with the rewrite."""

_MAX_ELEMENTS = 2**17
_MAX_REDUCED = 4095  # XLA hands a larger reduction to a library.
_MIN_STEPS = 3
_MIN_SHARED = 1024
_MIN_RESHAPED = 32
_PLAIN_NAMES = """
    add_any argmax argmin bitcast_convert_type broadcast_in_dim concatenate dynamic_slice dynamic_update_slice
    empty gather iota pad reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum reshape rev slice
    split squeeze stack tile transpose unstack
"""
_PLAIN = ELEMENTWISE.union(_PLAIN_NAMES.split())
_SIMPLE_NAMES = (
    "add_any broadcast_in_dim concatenate iota reduce_sum reshape slice split squeeze stack transpose unstack"
)
_SIMPLE, _MAX_SIMPLE = ELEMENTWISE.union(_SIMPLE_NAMES.split()), 300
_DTYPES = frozenset(map(np.dtype, ("?", "i4", "i8", "u4", "u8", "f4", "f8")))
_WARNED = threading.Event()


def is_tested() -> bool:
    return jax.__version__ == jaxlib.__version__ and jax.__version__ in TESTED_VERSIONS


def is_available() -> bool:
    """Whether to use the rewrite. `JDE_CPU_KERNELS` turns it off with 0, and on for any JAX with 1."""
    # Where the rewrite does not suit XLA, that aborts the process, so no probe could find it out.
    wanted = {"0": False, "1": True}.get(os.environ.get("JDE_CPU_KERNELS", ""), is_tested())
    return wanted and set_xla_metadata is not None and jax.default_backend() == "cpu"


def notice() -> str | None:
    """What to tell the user if the rewrite is off only because this version of JAX is untested."""
    if is_tested() or os.environ.get("JDE_CPU_KERNELS") in ("0", "1") or jax.default_backend() != "cpu":
        return None
    return (
        f"jde's CPU kernels are off, because they are not tested with JAX {jax.__version__} and jaxlib "
        f"{jaxlib.__version__}. Results are valid, but runs are up to twice as slow. Install version "
        f"{' or '.join(TESTED_VERSIONS)} of both, or set JDE_CPU_KERNELS to 1 to try the kernels anyway, or "
        "to 0 to hide this message."
    )


def warn_once() -> None:
    if not _WARNED.is_set() and (message := notice()):
        stop_warning()
        warnings.warn(message, stacklevel=2)


def stop_warning() -> None:
    _WARNED.set()


def evaluate(program: Any, *arguments: Any, inside_kernel: bool = False) -> list[Any]:
    """The outputs of a closed jaxpr."""
    inputs = [Slot() for _ in arguments]
    nodes, outputs = flatten(program, inputs)
    values = dict(zip(inputs, arguments, strict=True))
    if inside_kernel:
        _run(nodes, values, inside_kernel=True)
    else:
        groups = [
            (fits, list(group)) for fits, group in itertools.groupby(nodes, lambda s: _fits(s.equation))
        ]
        for index, (fits, group) in enumerate(groups):
            if fits and (len(group) >= _MIN_STEPS or group[0].equation.primitive.name in CONTROL):
                later = {slot for _, rest in groups[index + 1 :] for node in rest for slot in node.inputs}
                _run_as_kernel(group, values, later.union(outputs))
            else:
                _run(group, values, inside_kernel=False)
    return [values.get(slot, slot.known) for slot in outputs]


def opaque(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which the rewrite leaves as it is. XLA may then use threads and libraries for it."""

    def left_to_xla(*arguments: Any) -> Any:
        return function(*arguments)

    return jax.jit(left_to_xla)


def opaque_unless_simple(function: Callable[..., Any]) -> Callable[..., Any]:
    """`opaque`, unless the function is arithmetic on small arrays. That joins the kernel around it."""

    def called(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        nodes, _ = flatten(program, [Slot() for _ in program.in_avals])
        is_simple = len(nodes) <= _MAX_SIMPLE and all(
            equation.primitive.name in _SIMPLE
            and all(out.aval.size <= _MAX_REDUCED for out in equation.outvars)
            for equation, _, _ in nodes
        )
        traced = jaxpr_as_fun(program) if is_simple else opaque(jaxpr_as_fun(program))
        return jax.tree.unflatten(jax.tree.structure(shapes), traced(*jax.tree.leaves(arguments)))

    return called


def in_kernels(form: Callable[..., Any], *, elsewhere: Callable[..., Any]) -> Callable[..., Any]:
    """One function in two forms: the first for a program that is rewritten, and one that is left to XLA."""
    return functools.partial(lax.platform_dependent, default=elsewhere, **{KERNEL: form})


def _inner_programs(equation: Any) -> Iterator[Any]:
    name = equation.primitive.name
    for key in CONTROL.get(name) or (CALLS[name],):
        value = equation.params[key]
        yield from value if isinstance(value, tuple) else (value,)


def _fits(equation: Any) -> bool:
    """Whether the equation can be part of a kernel."""
    name = equation.primitive.name
    if is_opaque(equation) or equation.effects:
        return False
    if branch := cpu_branch(equation):
        return all(map(_fits, branch.jaxpr.eqns))
    if name in CALLS or name in CONTROL:
        return all(_fits(inner) for program in _inner_programs(equation) for inner in program.jaxpr.eqns)
    for variable in (*equation.invars, *equation.outvars):
        dtype = getattr(variable.aval, "dtype", None)
        if (
            not isinstance(dtype, np.dtype)
            or dtype not in _DTYPES
            or not 0 < variable.aval.size <= _MAX_ELEMENTS
        ):
            return False
    if (name == "dot_general" or name in REDUCERS) and equation.invars[0].aval.dtype == bool:
        return False
    if name == "dot_general":
        contracted = equation.params["dimension_numbers"][0][0]
        return len(contracted) == 1 and 0 < equation.invars[0].aval.shape[contracted[0]] <= MAX_UNROLLED
    if name in REDUCERS and not is_unrolled_reduction(equation):
        return equation.invars[0].aval.size <= _MAX_REDUCED
    return name in _PLAIN or name == "platform_index"


def _run_as_kernel(nodes: list[Node], values: dict[Slot, Any], wanted: set[Slot]) -> None:
    inputs = list(dict.fromkeys(slot for node in nodes for slot in node.inputs if slot in values))
    outputs = [slot for node in nodes for slot in node.outputs if slot in wanted]

    def body(*arguments: Any) -> list[Any]:
        inner = dict(zip(inputs, arguments, strict=True))
        _run(nodes, inner, inside_kernel=True)
        # A lone result would be split over threads, which a kernel cannot do. A spare one prevents that.
        return [*(inner[slot] for slot in outputs), jnp.int32(0)]

    # XLA aborts on a kernel with an unused parameter. It would make one by simplifying the body, or by
    # moving a constant argument inside. So an inner call uses them all, and a barrier hides constants.
    def kernel(*arguments: Any) -> list[Any]:
        return _call(body, arguments)

    arguments = lax.optimization_barrier([values[slot] for slot in inputs])
    results = _call(kernel, arguments, xla_cpu_small_call="true")
    values.update(zip(outputs, lax.optimization_barrier(results)[:-1], strict=True))


def _call(function: Callable[..., list[Any]], arguments: Sequence[Any], **attributes: str) -> list[Any]:
    """Calls a function that XLA may not inline."""
    return [
        set_xla_metadata(result, inlineable="false", **attributes) for result in jax.jit(function)(*arguments)
    ]


def _run(nodes: list[Node], values: dict[Slot, Any], *, inside_kernel: bool) -> None:
    stored = {
        slot
        for equation, inputs, _ in nodes
        for slot, variable in zip(inputs, equation.invars, strict=True)
        if inside_kernel and slot.is_computed and _is_reread(variable, equation)
    }
    stored -= _moved(nodes) | _read_in_place(nodes)
    readers = _no_readers(nodes) if inside_kernel else {}
    for node in nodes:
        equation, inputs, outputs = node
        name, parameters = equation.primitive.name, dict(equation.params)
        for slot in inputs:
            if slot in stored:
                values[slot] = store(values[slot])
                stored.remove(slot)
        operands = [values.get(slot, slot.known) for slot in inputs]
        if overwritten := [slot for slot in _carried(node) if readers.get(slot)]:
            ordered = {slot: store(values[slot], *map(values.get, readers[slot])) for slot in overwritten}
            operands = list(map(ordered.get, inputs, operands))
        for key in CONTROL.get(name, ()):
            parameters[key] = _rewritten(parameters[key], inside_kernel)
        if inside_kernel and (name == "dot_general" or name in REDUCERS):
            results = [vectorised(equation, *operands)]
        else:
            results = bind(equation, operands, **parameters)
        if name in ("while", "dynamic_slice"):
            for slot in readers.keys() & set(inputs):
                results = results if name == "while" else list(map(store, results))
                readers[slot].append(outputs[0])
        values.update(zip(outputs, results, strict=True))


def _moved(nodes: list[Node]) -> set[Slot]:
    """The slices that go straight from one array into another."""
    sources = {
        node.outputs[0]: node.inputs[0] for node in nodes if node.equation.primitive.name == "dynamic_slice"
    }
    writes = [node.inputs for node in nodes if node.equation.primitive.name == "dynamic_update_slice"]
    written = {into for into, *_ in writes}
    return {part for _, part, *_ in writes if part in sources and sources[part] not in written}


def _read_in_place(nodes: list[Node]) -> set[Slot]:
    """The matrices of a stack that a product reads. It takes them number by number, so no copy helps."""
    picked: set[Slot] = set()
    for equation, inputs, outputs in nodes:
        name = equation.primitive.name
        picks = name == "dynamic_slice" and equation.invars[0].aval.ndim == 3 and not inputs[0].is_computed
        if picks or (name == "squeeze" and inputs[0] in picked):
            picked.update(outputs)
    return picked & {node.inputs[0] for node in nodes if node.equation.primitive.name == "dot_general"}


def _no_readers(nodes: list[Node]) -> dict[Slot, list[Slot]]:
    """An empty list for each array that a loop overwrites, which it shares with its other shapes."""
    bases: dict[Slot, Slot] = {}
    for equation, inputs, outputs in nodes:
        if equation.primitive.name == "reshape":
            bases[outputs[0]] = bases.get(inputs[0], inputs[0])
    lists: dict[Slot, list[Slot]] = {bases.get(slot, slot): [] for node in nodes for slot in _carried(node)}
    return lists | {slot: lists[base] for slot, base in bases.items() if base in lists}


def _carried(node: Node) -> list[Slot]:
    """The large arrays that a node overwrites, if it is a loop."""
    equation = node.equation
    if equation.primitive.name != "while":
        return []
    fixed = equation.params["cond_nconsts"] + equation.params["body_nconsts"]
    pairs = zip(node.inputs[fixed:], equation.invars[fixed:], strict=True)
    return [slot for slot, variable in pairs if slot.known is None and variable.aval.size >= _MIN_SHARED]


def _rewritten(program: Any, inside_kernel: bool) -> Any:
    if isinstance(program, tuple):
        return tuple(_rewritten(branch, inside_kernel) for branch in program)
    if not all(type(aval) is jax.core.ShapedArray for aval in program.in_avals):
        return program
    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in program.in_avals]
    return jax.make_jaxpr(functools.partial(evaluate, program, inside_kernel=inside_kernel))(*shapes)


def _is_reread(variable: Any, equation: Any) -> bool:
    """Whether XLA would fuse the making of this operand into a loop that repeats it, or leaves it scalar."""
    name, size = equation.primitive.name, variable.aval.size
    if size == 1 or name in CONTROL:
        return False
    if name == "reshape" and variable.aval.ndim:  # Else each element's place takes a division.
        before, after = variable.aval.shape[-1], math.prod(equation.outvars[0].aval.shape[-1:])
        return size >= _MIN_RESHAPED and before != after and 1 not in (before, after)
    if name.startswith(("reduce_", "arg", "concatenate", "pad", "stack")):
        return size >= 32
    return name in ("dot_general", "gather") or size < equation.outvars[0].aval.size
