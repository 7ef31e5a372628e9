"""The Jacobian at the best fit, where JAX cannot give it: by central differences.

A first round of forward differences finds how strongly each parameter acts. The central ones are then a
small share of its standard error, which is far above a simulator's rounding if the fit makes any sense.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jde.solve.problem.space import Space
from jde.solve.python.sheet import CALLED, FAILED, Sheet
from jde.solve.result import Result, Status
from jde.solve.solution import Solution

CALLS = 3
"""For each parameter."""


def by_differences(evaluate: Callable[[Any], Any], space: Space, x: Any, residuals: Any) -> Any:
    """Returns the transposed Jacobian, with the norm of each row's error as a last entry: see `split`.

    `evaluate` gives the residuals after each coordinate's move.
    """
    xp, width, (lower, upper) = x.__array_namespace__(), space.width, (space.box.lower, space.box.upper)
    eps = float(np.finfo(x.dtype).eps)

    def slopes(moves: Any) -> tuple[Any, Any]:
        moves = xp.clip(x + moves, lower, upper) - x
        return (evaluate(moves) - residuals) / xp.where(moves != 0, moves, 1)[:, None], moves[:, None]

    def inward(size: Any) -> Any:
        size = xp.minimum(xp.maximum(size, 64 * eps * xp.abs(x)), width / 4)
        return xp.where(upper - x > x - lower, size, -size)

    first, c = slopes(inward(eps**0.25 * xp.minimum(xp.where(x != 0, xp.abs(x), width), width)))
    norms = xp.nan_to_num(xp.linalg.norm(first, axis=1))
    scatter, terms = xp.sqrt(xp.mean(residuals**2)), xp.sum(norms * xp.abs(x))
    size = xp.maximum(1e-2 * scatter / norms, eps**0.4 * xp.minimum(terms / norms, width))
    move = inward(xp.minimum(xp.where(norms > 0, size, width), xp.maximum(1e-3 * xp.abs(x), 1e-4 * width)))
    ahead, a = slopes(move)
    behind, b = slopes(xp.where((lower <= x - move) & (x - move <= upper), -move, 2 * move))
    central = (ahead * b - behind * a) / xp.where(a != b, b - a, 1)
    has_ahead, has_behind = (xp.isfinite(side).all(axis=1, keepdims=True) for side in (ahead, behind))
    columns = xp.where(has_ahead & has_behind, central, xp.where(has_ahead, ahead, behind))

    def norm(rows: Any) -> Any:
        return xp.linalg.norm(rows, axis=1, keepdims=True)

    # The two sides differ by noise and by curvature. The first round tells how much of that is curvature.
    apart, reach = norm(ahead - behind), xp.abs(c / a)
    unexplained = norm(ahead - behind - (first - central) * (a - b) / c) * xp.abs(c / (c - a))
    error = xp.maximum(xp.fmin(apart, unexplained), eps * terms / xp.abs(a) / 4)
    # Where the long first move shows no curvature, it gives the slope with the least rounding.
    is_linear = (reach > 8) & (norm(first - central) <= 2 * apart) & has_ahead & has_behind
    columns, error = xp.where(is_linear, first, columns), xp.where(is_linear, error / reach, error)
    return xp.concatenate([columns, error], axis=1)


def split(columns: Any, count: int) -> tuple[Any, Any]:
    """Returns the slopes of `count` residuals, and their errors. Those are NaN if they were not stored."""
    errors = columns[:, count] if columns.shape[1] > count else np.full(len(columns), np.nan, columns.dtype)
    return columns[:, :count], errors


def in_python(solution: Solution) -> Result:
    """The flat result with its Jacobian, and with the calls that this took."""
    result, python, space = solution.result, solution.python, solution.call.problem
    assert python
    x, residuals, kinds = np.asarray(result.x), np.asarray(result.outputs), []
    if not (np.isfinite(result.fun) and result.status not in (Status.CALLBACK_STOPPED, Status.TIME_SPENT)):
        return result

    def evaluate(moves: np.ndarray) -> np.ndarray:
        sheet, rows = Sheet.of(x + np.diag(moves)), np.flatnonzero(moves).tolist()
        python.evaluate(sheet, rows, lambda: False)
        kinds.extend(sheet.kind[rows])
        return np.stack(
            [sheet.outputs.get(row, residuals * (np.nan if move else 1)) for row, move in enumerate(moves)]
        )

    with np.errstate(all="ignore"):
        columns = by_differences(evaluate, space, x, residuals)
    calls, failures = np.sum(np.array(kinds) >= CALLED), kinds.count(FAILED)
    return result.replace(
        nfev=np.asarray(result.nfev) + calls, nfail=result.nfail + failures, columns=columns
    )
