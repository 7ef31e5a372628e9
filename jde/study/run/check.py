"""Gives a study's best points the final check that `minimize` gives its result."""

import dataclasses
import functools

import numpy as np
from jax import Array

from jde.benchmarks._custom import Custom, Named
from jde.core.objective import Batched
from jde.solve.checks import recheck
from jde.solve.problem import tracing
from jde.solve.problem.flat import Details, FlatProblem
from jde.solve.problem.functions import Functions
from jde.study.errors import Refusal


class FinalCheck:
    """Calls a problem's functions anew, through programs that are compiled once for all its runs.

    As in `minimize`, it leaves out functions that Python calls, and jde's own unconstrained suites.
    """

    def __init__(self, functions: Functions, problem: FlatProblem) -> None:
        self._functions, self._problem = functions, problem

    def applies_to(self, best: Details) -> bool:
        """Returns whether the run has found a feasible point by a function that is checked."""
        fun = self._problem.fun
        is_ours = isinstance(fun, Batched) and fun._is_sealed((self._problem.dim,))
        is_checked = bool(tracing.parts(self._problem)) or not (fun is None or is_ours)
        return is_checked and bool(np.isfinite(best.value)) and not best.violation

    def confirm(self, run: int, best: Details) -> None:
        """Raises `Refusal` unless the functions give the run's value and violation at its best point."""
        x = np.asarray(best.x)
        found = np.array([best.value, best.violation], x.dtype)
        if (fresh := self._new_calls.disagreement(x, found)) is not None:
            raise Refusal(
                f"run {run} found the value {found[0]:.9g} and the violation {found[1]:.3g} at its best "
                f"point, and a new call there gives {fresh[0]:.9g} and {fresh[1]:.3g}, so the run is not "
                "stored. Either the function gives other values in a batch than for one point, or it was "
                "compiled wrongly. Try JDE_CPU_KERNELS=0, or give custom jit=False"
            )

    @functools.cached_property
    def _new_calls(self) -> recheck.NewCalls:
        functions, problem = self._functions, self._problem
        if isinstance(problem.fun, Batched):  # Only its trace shows whether it has a callback.
            problem = tracing.traced(functions, problem.replace(fun=None))
        if isinstance(functions.fun, Custom) and not isinstance(functions.fun, Named):
            functions = dataclasses.replace(functions, fun=functools.partial(_unbatched, functions.fun))
        return recheck.NewCalls(functions, problem, compiles=True)


def _unbatched(problem: Custom, x: Array) -> Array:
    """Calls the user's function on one point. The problem itself would make a batch of it."""
    return problem.formula._traced(problem._floating(problem._point(x)))
