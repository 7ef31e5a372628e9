"""Computes a block of rows of a traced program's results, and not the others.

A slice of a result moves back through each operation that treats rows apart, such as arithmetic, a gather or
a sum along a row. What mixes rows, or is not known here, is computed whole and then sliced. So the rows have
the values of the plain program, whatever that does.
"""

import collections
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jde._xla.nodes import Node, Slot, bind, flatten

_ELEMENTWISE_NAMES = """
    abs acos add and asin atan atan2 ceil clamp convert_element_type copy cos div eq erf_inv exp expm1 floor
    ge gt integer_pow is_finite le log log1p lt max min mul mulhi ne neg not or pow rem round rsqrt select_n
    shift_left shift_right_arithmetic shift_right_logical sign sin sqrt square stop_gradient sub tan tanh xor
"""
ELEMENTWISE = frozenset(_ELEMENTWISE_NAMES.split())
_REDUCTIONS = frozenset({"reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_prod", "reduce_sum"})
_BLOCK, _MAX_BLOCKS = 16, 24

_Axes = list[int | None]
_Rows = TypeVar("_Rows")


def unsigned(index: Any) -> Any:
    """An index that is not negative. XLA then checks it against one end of its array, and not both."""
    return index.astype("uint32") if isinstance(index, Array) else index


def window(rows: Array, start: Array, width: int, axis: int = 0) -> Array:
    return lax.dynamic_slice_in_dim(rows, unsigned(start), width, axis, allow_negative_indices=False)


def in_blocks(block: Callable[[Array, _Rows], Any], into: _Rows, count: Array, width: int) -> _Rows:
    """`into`, with `block(start, into)` written from `start` on, until `count` rows are covered."""
    rows, shapes = len(jax.tree.leaves(into)[0]), into

    def shaped(flat: _Rows) -> _Rows:
        return jax.tree.map(lambda leaf, like: leaf.reshape(like.shape), flat, shapes)

    def write(index: Array, flat: _Rows) -> _Rows:
        start = jnp.minimum(index * width, rows - width)

        def update(old: Array, new: Array) -> Array:
            at = unsigned(start * (len(old) // rows))
            return lax.dynamic_update_slice(old, new.ravel(), (at,), allow_negative_indices=False)

        return jax.tree.map(update, flat, block(start, shaped(flat)))

    # The arrays are flat in the loop, since a copy of short rows is unrolled and then stays scalar.
    blocks = lax.div(count + (width - 1), jnp.int32(width))
    return shaped(lax.fori_loop(jnp.int32(0), blocks, write, jax.tree.map(jnp.ravel, into)))


def block_size(size: int) -> int:
    """How many of `size` rows are computed together."""
    return min(size, _BLOCK * -(-size // (_BLOCK * _MAX_BLOCKS)))


def assembled(block: Callable[[Array], list[Any]], fills: list[float], size: int, count: Array) -> Any:
    """Arrays of `size` rows, from the blocks that cover `count`. Each item's other rows hold its fill."""
    program, shapes = jax.make_jaxpr(block, return_shape=True)(jnp.int32(0))
    empty = [
        jnp.full((size, *leaf.shape[1:]), fill, leaf.dtype)
        for fill, item in zip(fills, shapes, strict=True)
        for leaf in jax.tree.leaves(item)
    ]
    # An array that stands twice, as the points do among their details, is kept once.
    names = list(map(id, program.jaxpr.outvars))
    places = list(map(names.index, names))

    def unique(leaves: list[Array]) -> dict[int, Array]:
        return {place: leaves[place] for place in places}

    def some(start: Array, _: Any) -> dict[int, Array]:
        return unique(jax.core.eval_jaxpr(program.jaxpr, program.consts, start))

    filled = in_blocks(some, unique(empty), count, len(shapes[0]))
    return jax.tree.unflatten(jax.tree.structure(shapes), [filled[place] for place in places])


def split(program: Any, is_cut: Sequence[bool], width: int) -> tuple[list[Any], Callable[[Array], list[Any]]]:
    """The outputs of a closed jaxpr without arguments, and None for those that are cut.

    With them comes a function from a first row to `width` rows of each output that is cut.
    """
    nodes, outputs = flatten(program, [])
    cut = [slot for slot, flag in zip(outputs, is_cut, strict=True) if flag]
    whole = {slot for slot, flag in zip(outputs, is_cut, strict=True) if not flag}
    wanted = collections.defaultdict[Slot, set[int]](set, {slot: {0} for slot in cut})
    once: list[Node] = []
    by_block: list[tuple[Node, int, _Axes]] = []
    for node in reversed(nodes):
        plans = (
            {axis: _operand_axes(node.equation, axis) for axis in wanted[node.outputs[0]]}
            if len(node.outputs) == 1
            else {}
        )
        can_be_cut = bool(plans) and None not in plans.values()
        if not can_be_cut or node.outputs[0] in whole:
            whole.update(node.inputs)
            once.append(node)
            # Gathering a block costs no more than slicing it, and the whole may then turn out to be unused.
            if not can_be_cut or node.equation.primitive.name != "gather":
                continue
        for axis, axes in sorted(plans.items()):
            by_block.append((node, axis, axes or []))
            for slot, along in zip(node.inputs, axes or [], strict=True):
                whole.add(slot) if along is None else wanted[slot].add(along)

    values: dict[Slot, Any] = {}
    for equation, inputs, results in reversed(once):
        values.update(zip(results, bind(equation, [values.get(s, s.known) for s in inputs]), strict=True))

    def block(start: Array) -> list[Any]:
        parts: dict[tuple[Slot, int], Any] = {}

        def part(slot: Slot, axis: int | None) -> Any:
            value = values.get(slot, slot.known)
            if axis is None:
                return value
            if (slot, axis) not in parts:
                parts[slot, axis] = window(value, start, width, axis)
            return parts[slot, axis]

        for (equation, inputs, results), axis, axes in reversed(by_block):
            parts[results[0], axis] = _block(equation, list(map(part, inputs, axes)), axis, start, width)
        return [part(slot, 0) for slot in cut]

    return [None if flag else values.get(s, s.known) for s, flag in zip(outputs, is_cut, strict=True)], block


def _operand_axes(equation: Any, axis: int) -> _Axes | None:
    """For a slice of the result along `axis`: the axis to slice in each operand, or None to take it whole."""
    name, parameters = equation.primitive.name, equation.params
    shapes, shape = [getattr(v.aval, "shape", ()) for v in equation.invars], equation.outvars[0].aval.shape

    def kept(removed: Sequence[int]) -> int:
        return [along for along in range(len(shapes[0])) if along not in removed][axis]

    if name in ELEMENTWISE or (name == "bitcast_convert_type" and shapes[0] == shape):
        return [axis if operand and operand[axis] == shape[axis] else None for operand in shapes]
    if name == "iota":
        return []
    if name == "broadcast_in_dim":
        axes = list(parameters["broadcast_dimensions"])
        return [axes.index(axis) if axis in axes and shapes[0][axes.index(axis)] == shape[axis] else None]
    if name in _REDUCTIONS or name == "squeeze":
        return [kept(parameters["dimensions" if name == "squeeze" else "axes"])]
    if name == "slice" and shapes[0][axis] == shape[axis]:
        return [axis]
    if name == "gather":
        numbers = parameters["dimension_numbers"]
        if axis not in numbers.offset_dims and not numbers.operand_batching_dims:
            return [None, axis - sum(offset < axis for offset in numbers.offset_dims)]
    return None


def _block(equation: Any, operands: list[Any], axis: int, start: Array, width: int) -> Any:
    name, parameters = equation.primitive.name, equation.params
    changed = {
        key: (*parameters[key][:axis], width, *parameters[key][axis + 1 :])
        for key in ("shape", "limit_indices")
        if key in parameters
    }
    [result] = bind(equation, operands, **changed)
    return (
        result + start.astype(result.dtype) if name == "iota" and parameters["dimension"] == axis else result
    )
