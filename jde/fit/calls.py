"""`least_squares` and `curve_fit`, as users call them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jde._xla import compiler
from jde.core.bounds import has_declarations, is_bare_number
from jde.core.messages import warn
from jde.core.record import is_traced
from jde.fit import jacobian
from jde.fit.curve import Curve
from jde.fit.finish import Finish
from jde.fit.residuals import Reader
from jde.fit.result import Fit
from jde.fit.uncertainty import Standing
from jde.solve.checks import arguments
from jde.solve.minimize import minimize
from jde.solve.problem.squares import LOSSES, Squares
from jde.solve.problem.variables import Variables
from jde.solve.problem.vector import Vector
from jde.solve.solution import Purpose, solve


@functools.partial(arguments.with_hints, like=minimize)
def least_squares(
    residuals: Callable[..., Any],
    bounds: Any = None,
    *,
    args: Any = (),
    loss: str = "linear",
    f_scale: Any = 1.0,
    tol: float | None = 1e-8,
    **keywords: Any,
) -> Fit:
    """Searches a box for the least sum of squares of `residuals(x, *args)`, and gives standard errors.

    It takes the keywords of `minimize`, and works under `jit`, `vmap` and `grad` as that does. Outside those
    it computes in float64, unless `dtype` says otherwise.

    Args:
        residuals: returns an array, or a list or dict of arrays. A complex number counts as two residuals.
        bounds: as for `minimize`. SciPy's `(lows, highs)` is written `jde.Bounds(lows, highs)`.
        loss: "linear", or one of SciPy's robust losses: "soft_l1", "huber", "cauchy" or "arctan".
        f_scale: the size of a residual beyond which a robust loss takes it for an outlier.
        tol: the run stops once enough independent descents have ended within this share of the least sum.
            With None it spends its budget.

    Example:
        >>> fit = least_squares(lambda p: p[0] - np.array([1.0, 2.0, 6.0]), [(-10, 10)])
        >>> fit.x.round(3).tolist(), fit.stderr.round(3).tolist()
        ([3.0], [1.528])
    """
    _check_sides(bounds)
    return _fit(residuals, bounds, _squares(loss, f_scale), Finish(), args=args, tol=tol, **keywords)


@functools.partial(arguments.with_hints, like=minimize)
def curve_fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    bounds: Any = None,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    nan_policy: str | None = "raise",
    args: Any = (),
    loss: str = "linear",
    f_scale: Any = 1.0,
    tol: float | None = 1e-8,
    **keywords: Any,
) -> Fit:
    """Fits `model` to `ydata`, with no starting values. The other arguments are those of `least_squares`.

    Args:
        model: is called as `model(xdata, *p, *args)` if the bounds are a list, and as
            `model(xdata, *args, **p)` if they are a dict.
        xdata: whatever the model needs. Lists and columns become arrays, and a DataFrame a dict of them.
        ydata: real or complex numbers, or a list or dict of several data sets. The model returns the same.
        sigma: the standard deviation of all points or of each, or the covariance matrix of one data set.
        absolute_sigma: whether `sigma` is the true scatter. Otherwise only its ratios count, and the
            standard errors are scaled by the scatter of the residuals.
        nan_policy: "omit" leaves out the points with NaN in `xdata`, `ydata` or `sigma`. None is "raise".

    Example:
        >>> fit = curve_fit(lambda x, a, b: a * x + b, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9], [(-9, 9)] * 2)
        >>> fit.names, fit.x.round(2).tolist()
        (('a', 'b'), [1.96, 1.06])
    """
    _check_sides(bounds)
    if keywords.get("vectorized"):
        raise ValueError("curve_fit calls its model with one set of parameters. For many, use least_squares.")
    curve = Curve.of(model, xdata, ydata, sigma, nan_policy, args, bounds, keywords)
    squares = _squares(loss, f_scale)
    squares = squares.replace(is_valid=squares.is_valid & curve.data.is_valid)
    finish = Finish(curve, arguments.flag("absolute_sigma", absolute_sigma))
    return _fit(curve.residuals, bounds, squares, finish, args=args, tol=tol, **keywords)


def _fit(
    residuals: Callable[..., Any], bounds: Any, squares: Squares, finish: Finish, **keywords: Any
) -> Fit:
    if not callable(residuals):
        raise TypeError(f"residuals must be a function of the parameters, not {residuals!r}.")
    if keywords.get("noisy"):
        raise ValueError(
            "A fit needs residuals that are the same in each call. Fix the model's random numbers, or pass "
            "the sum of squares to minimize with noisy=True."
        )
    if keywords.get("dtype") is None and compiler.is_outermost():
        keywords["dtype"] = "float64"
    curve, is_compiled = finish.curve, keywords.get("jit", True)
    reader = Reader(_unknowns(bounds, keywords), is_checked=curve is None)
    if curve and not is_traced(curve.data.count):
        reader.check_count(int(curve.data.count), "data point")
    purpose = Purpose(Vector(reader, squares), finish)
    if not is_compiled:
        given = {"the data": curve and curve.data}
        purpose = dataclasses.replace(
            purpose, completed=jacobian.in_python, spare=jacobian.CALLS, given=given
        )
    fit = solve(residuals, bounds, purpose=purpose, **keywords)
    if compiler.is_outermost():
        _warn_if_meant_as_sides(bounds, fit)
    return fit


def _unknowns(bounds: Any, keywords: dict[str, Any]) -> int:
    """How many parameters the data alone must determine."""
    if is_traced(bounds) or keywords.get("constraints") is not None or not compiler.is_outermost():
        return 0
    with jax.enable_x64(True):
        width = Variables.of(bounds, keywords.get("integrality"), np.dtype(np.float64)).space.width
    return int(np.count_nonzero(width))


def _squares(loss: Any, f_scale: Any) -> Squares:
    if not isinstance(loss, str) or loss not in LOSSES:
        raise ValueError(f"loss must be one of {', '.join(LOSSES)}, not {loss!r}.")
    if is_traced(f_scale):
        return Squares(loss, f_scale, f_scale > 0)
    if f_scale is None or np.ndim(f_scale) or not 0 < f_scale < np.inf:
        raise ValueError(f"f_scale must be one number above 0, not {f_scale!r}.")
    return Squares(loss, float(f_scale))


def _check_sides(bounds: Any) -> None:
    """Two tuples are taken as pairs only if SciPy would refuse them as sides."""
    if not (isinstance(bounds, tuple) and len(bounds) == 2):
        return
    is_sides = any(isinstance(side, list | int | float) or hasattr(side, "shape") for side in bounds)
    if not is_sides and all(isinstance(side, tuple) for side in bounds):
        is_sides = is_traced(bounds) or len(bounds[0]) != 2 or all(map(_is_below, *bounds))
    if is_sides:
        raise TypeError(
            "SciPy reads a tuple of bounds as (lows, highs), and jde reads a list as a (low, high) pair for "
            "each parameter. For the first write jde.Bounds(lows, highs), and for the second a list, as in "
            "[(0, 1), (5, 9)]. All bounds must be finite."
        )


def _warn_if_meant_as_sides(bounds: Any, fit: Fit) -> None:
    """Warns if the fit has ended on one of two pairs that SciPy would accept as its lows and its highs."""
    is_listed = isinstance(bounds, list | tuple | np.ndarray | jax.Array) and not has_declarations(bounds)
    if not (is_listed and len(bounds) == 2):
        return
    rows = np.array([[row, row] if is_bare_number(row) else list(row) for row in bounds], float)
    held = [name for name, code in zip(fit.names, fit._standings, strict=True) if code == Standing.AT_A_BOUND]
    if held and np.all(rows[0] < rows[1]):
        first, second = rows.tolist()
        warn(
            f"The fit has ended with {' and '.join(held)} on a bound. The bounds are read as {fit.names[0]} "
            f"in {first} and {fit.names[1]} in {second}, whereas SciPy reads them as the lows and the highs. "
            f"For SciPy's meaning write jde.Bounds({first}, {second}). If pairs are meant, jde.Bounds("
            f"{rows[:, 0].tolist()}, {rows[:, 1].tolist()}) gives no warning."
        )


def _is_below(low: Any, high: Any) -> bool:
    return low is None or high is None or bool(low < high)
