"""On a CPU: makes and evaluates a generation a block of rows at a time, as far as its rows are active.

One compiled step then serves a population of any size, and a block stays in the first cache from its
mutation to its value.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jde._xla import rows
from jde._xla.rare import most
from jde.core.state import Proposal


def evaluated(
    propose: Callable[[], Proposal],
    evaluate: Callable[[Array], tuple[Array, Any]],
    keeps_points: bool = False,
    keeps_controls: bool = False,
    workers: int = 1,
) -> tuple[Proposal, Array, Any]:
    """The proposal and what `evaluate` gives for it.

    An inactive row may be 0 unless `keeps_points`, and its notes, such as F and CR, may be 0.5 unless
    `keeps_controls`.
    """
    program, shapes = jax.make_jaxpr(propose, return_shape=True)()
    size = len(shapes.x)
    structure: Any = jax.tree.structure(shapes)
    width = min(size, workers * -(-rows.block_size(size) // workers))
    is_cut = jax.tree.map(lambda leaf: not keeps_controls and leaf.shape == (size,), shapes)
    is_cut = [flag and width < size for flag in jax.tree.leaves(is_cut.replace(x=not keeps_points))]
    leaves, block = rows.split(program, is_cut, width)
    whole = structure.unflatten(leaves)
    if width == size:
        return whole, *evaluate(whole.x)

    def made(start: Array) -> list[Any]:
        parts = block(start)
        return [*parts, evaluate(rows.window(whole.x, start, width) if keeps_points else parts[0])]

    fills = [0.5 if place else 0 for place, flag in enumerate(is_cut) if flag]
    *cut, outcome = rows.assembled(made, [*fills, 0], size, most(whole.count))
    given = iter(cut)
    return structure.unflatten(next(given) if leaf is None else leaf for leaf in leaves), *outcome
