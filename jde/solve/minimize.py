"""`minimize`, as users call it."""

import os
from collections.abc import Callable
from typing import Any

import jax

from jde.core.algorithm import Algorithm
from jde.solve.checks import arguments
from jde.solve.result import Result
from jde.solve.solution import Purpose, solve


@arguments.with_hints
def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    key: jax.Array | int | None = None,
    method: str | Algorithm = "auto",
    max_evals: Any = None,
    args: Any = (),
    x0: Any = None,
    target: Any = None,
    history: Any = None,
    progress: bool = False,
    integrality: Any = None,
    constraints: Any = None,
    polish: Any = False,
    polish_evals: int | None = None,
    jit: bool = True,
    vectorized: bool = False,
    executor: Any = None,
    gradients: bool | None = None,
    equality_tolerance: float | None = None,
    dtype: Any = None,
    max_time: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    tol: float | None = None,
    checkpoint: str | os.PathLike | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    timeout: float | None = None,
    on_error: str | None = None,
    has_aux: bool = False,
    noisy: bool = False,
) -> Result:
    """Searches a box for the least value of `fun(x, *args)`.

    It works under `jit` and `vmap`. Under `grad`, `result.fun` and `result.x` have the derivatives of the
    optimum with respect to `args`, to what `fun` closes over, and to the bounds.

    Args:
        fun: takes one point, in the structure of the bounds, and returns a scalar. NaN ranks last.
        bounds: a list of (low, high) pairs, `jde.Real` and `jde.Integer`, for one vector; a dict of those,
            `jde.Choice` and `jde.Permutation`; a `scipy.optimize.Bounds`; or a `jde.Bounds` of pytrees.
        key: a JAX key, or a whole number to make one from. By default 0.
        method: a name in `jde.METHODS`, or an algorithm such as `jde.de_edm(population_size=100)`.
        max_evals: the budget. By default 10,000 for each variable.
        args: further arguments of `fun` and of the constraints. Numbers and arrays among them are traced.
        x0: a point, or points along a leading axis, to lead the first population.
        target: the run stops after the step that finds a feasible value at or below it.
        history: evaluation counts at which to record the best value; or how many, evenly spaced; or True.
        progress: whether to draw a progress bar.
        integrality: booleans in the structure of the bounds. A marked variable takes only whole values.
        constraints: one or a list of functions `g(x, *args)` whose values are at most 0 at feasible
            points, or of SciPy's `NonlinearConstraint`, `LinearConstraint` and `Bounds`, where equal limits
            make an equality. By default those of `fun`, if it is a benchmark problem.
        polish: True for a quasi-Newton descent, or an optax optimizer, to run from the best point at the end.
        polish_evals: the part of the budget kept for that. By default a tenth, and at most 1,000.
        jit: False to call `fun` from Python with NumPy arrays, for objectives that JAX cannot trace.
        vectorized: whether `fun` and the constraints take many points along a leading axis.
        executor: with `jit=False`, a `concurrent.futures` executor or a pool that evaluates the points.
        gradients: whether descents from many starts join the search. By default they do for `auto`, if JAX
            can differentiate the problem.
        equality_tolerance: how far an equality may be missed, times its limit if that is above 1. By
            default 1e-8, and 1e-5 in float32.
        dtype: "float64" or "float32", for this call alone.
        max_time: the seconds after which the run stops, compilation left out.
        callback: gets the result so far, now and then. A true value stops the run.
        tol: the run stops once its best value is confirmed to within this share of the spread of the
            values, and nothing better has turned up for a while.
        checkpoint: a file in which the run is saved as it goes. The same call goes on from there.
        workers: how many threads or devices share a step's points or, with `jit=False`, how many processes.
            -1 is one for each core or device.
        batch_size: how many points are evaluated at once: enough for the workers, and no more in memory.
        timeout: with `jit=False`, the seconds that one call may take.
        on_error: with `jit=False`, "skip" ranks a call last if it raises, returns None, passes its timeout
            or kills its worker. By default "raise", unless `fun` is a `custom` problem that says otherwise.
        has_aux: whether `fun` returns its value and something more, which becomes `result.aux`.
        noisy: whether values differ between calls. A JAX objective then gets a new `key=` in each.

    Raises:
        Whatever ends a run, Ctrl-C included, has the best result so far as its attribute `result`.

    Example:
        >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 2, max_evals=2000)
        >>> bool(result.success), result.x.round(2).tolist()
        (True, [1.0, 1.0])
    """
    return solve(**locals(), purpose=Purpose())
