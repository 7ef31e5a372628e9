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
from jde.core.record import Record
from jde.core.state import Proposal
from jde.operators.adaptation import Controls


def evaluated(
    propose: Callable[[], Proposal],
    evaluate: Callable[[Array], tuple[Array, Any]],
    keeps_points: bool = False,
    keeps_controls: bool = False,
    workers: int = 1,
) -> tuple[Proposal, Array, Any]:
    """The proposal and what `evaluate` gives for it.

    An inactive row may be 0 unless `keeps_points`, and its F and CR may be 0.5 unless `keeps_controls`.
    """
    program, shapes = jax.make_jaxpr(propose, return_shape=True)()
    size = len(shapes.x)
    structure: Any = jax.tree.structure(shapes)
    width = min(size, workers * -(-rows.block_size(size) // workers))

    def marks(note: Any, is_bare: bool = True) -> Any:
        """Marks F and CR, and an array that stands beside them. Other notes may reach a user's rule."""
        if type(note) is tuple:
            return [marks(one, is_bare) for one in note]
        if isinstance(note, Record) and not isinstance(note, Controls):
            return [marks(one, False) for one in jax.tree.leaves(note, is_leaf=_are_controls)]
        may_cut = not keeps_controls and (is_bare or _are_controls(note))
        return [may_cut and leaf.shape == (size,) for leaf in jax.tree.leaves(note)]

    wanted = [not keeps_points, marks(shapes.count, False), marks(shapes.notes)]
    is_cut = [flag and width < size for flag in jax.tree.leaves(wanted)]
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


def _are_controls(note: Any) -> bool:
    return isinstance(note, Controls)
