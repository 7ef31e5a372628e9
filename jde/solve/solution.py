"""From the arguments of `minimize` to a checked call, the choice of what drives it, and its solution."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jde._xla import compiler
from jde.algorithms.auto import Auto
from jde.core import transitions
from jde.core.algorithm import Algorithm
from jde.core.objective import Batched
from jde.core.options import whole_number
from jde.core.random import checked_key
from jde.core.record import is_key, is_number, is_traced
from jde.solve import direct, plan, transformed
from jde.solve.call import Call
from jde.solve.checks import arguments, precision, recheck
from jde.solve.evaluator import InProgram
from jde.solve.problem import batching, tracing
from jde.solve.problem import constraints as limits
from jde.solve.problem.auxiliary import Auxiliary
from jde.solve.problem.functions import Functions
from jde.solve.problem.variables import Variables
from jde.solve.problem.vector import Vector
from jde.solve.programs import Programs
from jde.solve.python.evaluator import InPython
from jde.solve.python.problem import Calling, PythonProblem
from jde.solve.recovery.checkpoint import Checkpoint
from jde.solve.result import Result
from jde.solve.state import Watch

_EVALS_PER_VARIABLE = 10_000
_MAX_POLISH_EVALS = 1_000


@dataclasses.dataclass(frozen=True)
class Solution:
    """A run's flat result, with all that is needed to go on from it.

    Attributes:
        result: a `VectorResult` if the objective returns a vector.
        call: its `problem` has the traced functions, unless Python calls them.
        in_numpy: whether the user gets NumPy's arrays.
        auxiliary: with `has_aux`, what computes the aux of a traced objective.
        python: with `jit=False`, what calls the objective. It starts workers only when it needs them.
    """

    result: Any
    functions: Functions
    call: Call
    in_numpy: bool
    auxiliary: Auxiliary | None
    python: PythonProblem | None

    def plain(self, tree: Any) -> Any:
        """With the kind of arrays that the user gets."""
        return jax.tree.map(_in_numpy, tree) if self.in_numpy and not is_traced(tree) else tree

    def values(self, points: Any) -> Any:
        """Flat points as the user's values, made by the same arithmetic that gave them to the objective."""
        variables = self.functions.variables
        if self.python:
            return variables.values(self.plain(points))
        return variables.ordered(self.plain(variables.values(points)))

    def presented(self) -> Result:
        """The result that `minimize` returns."""
        result = Result(**{one.name: getattr(self.result, one.name) for one in dataclasses.fields(Result)})
        assert result.population is not None
        x, members = self.values(result.x), self.values(result.population.x)
        aux, population = None if self.python else result.aux, result.population.replace(x=None)
        rest = self.plain(result.replace(x=None, aux=aux, population=population))
        return rest.replace(
            x=x, aux=result.aux if self.python else rest.aux, population=rest.population.replace(x=members)
        )


@dataclasses.dataclass(frozen=True)
class Purpose:
    """What sets a call apart from one of `minimize`.

    Attributes:
        vector: how to read and rank what the objective returns, if that is a vector.
        finish: makes what the call returns. JAX then still has the run's precision, and workers still run.
        so_far: makes what the callback gets, and the `result` of an exception.
        completed: with `jit=False`, adds to the flat result before a checkpoint stores it. For its calls of
            the objective, the search leaves `spare` evaluations for each variable.
        given: what else a checkpoint must find unchanged, by name.
    """

    vector: Vector | None = None
    finish: Callable[[Solution], Any] = Solution.presented
    so_far: Callable[[Solution], Any] | None = None
    completed: Callable[[Solution], Result] | None = None
    spare: int = 0
    given: dict[str, Any] = dataclasses.field(default_factory=dict)


def solve(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    purpose: Purpose,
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
    callback: Callable[[Any], Any] | None = None,
    tol: float | None = None,
    checkpoint: str | os.PathLike | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    timeout: float | None = None,
    on_error: str | None = None,
    has_aux: bool = False,
    noisy: bool = False,
) -> Any:
    """What `purpose` makes of a run with the arguments of `minimize`."""
    if not callable(fun):
        raise TypeError(f"fun must be a function of one point, not {fun!r}.")
    polish, dtype, algorithm = arguments.polish(polish), arguments.dtype(dtype), arguments.algorithm(method)
    if algorithm._is_multi and not (purpose.vector and purpose.vector.is_kept):
        raise TypeError(f"{algorithm._name()} is a method for several objectives. Call jde.multi.minimize.")
    max_time, users_x64 = arguments.positive("max_time", max_time), jnp.result_type(float) == np.float64
    if isinstance(fun, Batched):
        constraints = getattr(fun, "constraints", None) if constraints is None else constraints
        if fun._in_python:
            timeout = fun._calling.timeout if timeout is None else timeout
            on_error = fun._calling.on_error if on_error is None else on_error
            if compiler.is_outermost() and not (gradients or vectorized):
                fun, jit = fun._in_python, False
            else:
                arguments.check_called_back(timeout, on_error)
    on_error = "raise" if on_error is None else on_error
    workers, timeout = arguments.workers(workers, jit), arguments.positive("timeout", timeout)
    batch_size = None if batch_size is None else whole_number("batch_size", batch_size, 1)
    tol = arguments.tol(tol)
    has_aux, noisy = arguments.flag("has_aux", has_aux), arguments.flag("noisy", noisy)
    arguments.check_together(jit, polish, gradients, executor, callback, workers, timeout, on_error)
    if noisy:
        arguments.check_noisy(polish=polish, gradients=gradients, target=target, tol=tol)
    if not compiler.is_outermost():
        arguments.check_nested(
            jit=not jit, progress=progress, max_time=max_time, callback=callback, checkpoint=checkpoint
        )
    key = checked_key(jax.random.key(0) if key is None else key)

    # A NumPy objective expects float64, whatever JAX is set to.
    is_wide = users_x64 or not jit or (dtype is not None and dtype == np.float64)
    with jax.enable_x64(is_wide), contextlib.ExitStack() as stack:
        variables = Variables.of(bounds, integrality, dtype)
        box, args = variables.natural, tuple(args) if type(args) in (tuple, list) else (args,)
        functions = Functions(
            fun,
            variables,
            limits.read(constraints, box),
            args,
            bool(vectorized),
            has_aux,
            noisy,
            purpose.vector,
        )
        problem = functions.flat(arguments.positive("equality_tolerance", equality_tolerance))
        problem = problem.replace(batch_size=batch_size, workers=(jit and workers) or 1)
        points = None if x0 is None else variables.starting_points(x0)
        budget = _EVALS_PER_VARIABLE * variables.count if max_evals is None else max_evals
        algorithm = transitions.holding(algorithm, problem.dim, points)
        calling = Calling(executor, workers, batch_size, timeout, on_error)
        width = plan.compiled_width(algorithm, problem) if jit else calling.width
        algorithm = plan.fitted(algorithm, problem, width, tol is not None)
        budget = transitions.checked_budget(algorithm, problem.dim, budget, points)
        plan.check_budget(algorithm, problem, budget, purpose.spare * problem.dim)
        if polish_evals is None:
            reserve = (jnp if is_traced(budget) else np).minimum(budget // 10, _MAX_POLISH_EVALS)
        else:
            reserve = whole_number("polish_evals", polish_evals, 0)
        watch = Watch(arguments.target(target, problem), arguments.record_at(history, budget), tol=tol)
        precision.check_bounds(problem, variables.exact)
        is_widened, wide, auxiliary = not users_x64 and box.lower.dtype == np.float64, None, None
        if jit:
            trace = tracing.in_float64 if is_widened else tracing.checked
            problem = trace(functions, problem, gradients is not False)
            problem = batching.fitted(problem, algorithm)
            auxiliary = Auxiliary.of(functions, problem, key) if has_aux else None
            wide = precision.twin(functions, problem) if box.lower.dtype == np.float32 else None
        # An optax polish only compares the constraints' values.
        needed = bool(gradients or polish), bool(gradients or polish is True)
        is_wanted = (isinstance(algorithm, Auto) or problem.is_fit) if gradients is None else gradients
        descends = jit and tracing.descends(problem, is_wanted, needed)
        budget -= purpose.spare * problem.dim
        call = Call(algorithm, problem, key, budget, watch, points, reserve, polish, descends, width)

        options: Any = {"callback": callback, "x64": users_x64, "max_time": max_time, "progress": progress}
        saved, python = None, None
        if checkpoint is not None:
            given = {
                "target": None if target is None else float(target),
                "tol": tol,
                "equality_tolerance": equality_tolerance,
                "polish_evals": polish_evals,
                "gradients": None if gradients is None else str(gradients),
                **purpose.given,
            }
            saved = stack.enter_context(Checkpoint(checkpoint, functions, call, auxiliary, given).opened())
            if jit and is_widened:
                stack.callback(tracing.leave_no_float64, functions, problem)
            call = saved.call
        if not jit:
            python = PythonProblem(functions, problem, users_x64, calling)
            stack.callback(python.close)

        def made(make: Callable[[Solution], Any], in_numpy: bool, result: Result) -> Any:
            return make(Solution(result, functions, call, in_numpy, auxiliary, python))

        # JAX would cut its float64 arrays to float32 as soon as the user computed with them.
        finish = functools.partial(made, purpose.finish, is_widened or not jit)
        if saved and saved.result is not None:
            return finish(saved.result)
        options["checkpoint"], options["shown"] = saved, functools.partial(made, Solution.presented, True)
        options["offered"] = purpose.so_far and functools.partial(made, purpose.so_far, True)
        if python:
            options["checked"] = purpose.completed and functools.partial(made, purpose.completed, True)
            return finish(direct.run(InPython(call, Programs.of(call, is_stepwise=True), python), **options))
        is_watched = dtype is None and box.lower.dtype == np.float32
        if compiler.is_outermost():
            options["checked"] = functools.partial(recheck.confirmed, functions, problem)
            programs = Programs.of(call, is_spread=problem.workers > 1 and jax.local_device_count() > 1)
            result = direct.run(InProgram(call, programs, auxiliary), **options)
        else:
            result = transformed.run(call, is_watched and is_traced(problem), auxiliary)
        if is_watched and wide is not None:
            precision.check_values(problem, wide, None if is_traced(result.x) else result.x, budget)
        finished = finish(result)
        if is_widened and compiler.is_outermost():
            tracing.leave_no_float64(functions, problem)
        return finished


def _in_numpy(leaf: Any) -> Any:
    """An aux may hold text and JAX's keys, which stay as they are."""
    return np.array(leaf)[()] if is_number(leaf) and not is_key(leaf) else leaf
