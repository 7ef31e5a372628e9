"""The checks of `minimize`'s arguments, each of which gives the form that a run takes."""

import difflib
import functools
import inspect
import math
import numbers
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jde.algorithms._catalogue import METHODS
from jde.core.algorithm import Algorithm
from jde.core.options import whole_number
from jde.core.record import is_traced
from jde.solve.problem.constraints import exact_limit
from jde.solve.problem.flat import FlatProblem
from jde.solve.python import processes

_Parameters = ParamSpec("_Parameters")
_Output = TypeVar("_Output")
_DEFAULT_RECORDS = 100

# What other optimizers call their arguments, and our way to do the same.
_ELSEWHERE = {
    ("seed", "rng", "random_state"): "Pass key=jax.random.key(seed), or the seed itself as key",
    ("n_jobs", "processes"): "Pass workers",
    ("maxiter", "maxfun", "maxfev", "max_iter", "budget"): "Pass the budget as max_evals, or max_time",
    (
        "popsize",
        "population_size",
    ): "Pass the whole size to a method, as in method=jde.de(population_size=50)",
    ("atol", "ftol", "xtol", "rtol"): "Pass tol, or a target",
    ("maximize", "maximise"): "Minimise the negative, lambda x: -fun(x), and negate result.fun",
    ("strategy",): 'Pass method=jde.de(strategy="best/1")',
    ("mutation",): "Pass method=jde.de(scale_factor=...)",
    ("recombination",): "Pass method=jde.de(crossover_rate=...)",
    ("init", "p0"): "Pass the first points as x0",
    ("disp", "verbose"): "Pass progress=True, or a callback",
    ("updating",): "A generation is always evaluated at once, as with SciPy's updating='deferred'",
    ("jac", "hess"): "JAX computes the derivatives; see gradients",
    ("func",): "The objective is called fun",
    ("options",): "Options go to a method's factory, as in method=jde.de(population_size=50)",
}


def with_hints(
    function: Callable[_Parameters, _Output], like: Callable[..., Any] | None = None
) -> Callable[_Parameters, _Output]:
    """`function`, which answers an unknown keyword with our way to do it. It takes those of `like` too."""
    known = {
        *inspect.signature(function).parameters,
        *list(inspect.signature(like or function).parameters)[1:],
    }

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Output:
        for name in (name for name in keywords if name not in known):
            hints = [f" {hint}." for names, hint in _ELSEWHERE.items() if name in names]
            hints += [f" Did you mean {close}?" for close in difflib.get_close_matches(name, known, 1)]
            raise TypeError(f"{function.__name__} has no argument {name!r}.{''.join(hints[:1])}")
        return function(*arguments, **keywords)

    return checked


def algorithm(method: Any) -> Algorithm:
    if isinstance(method, Algorithm):
        return method
    if isinstance(method, type) and issubclass(method, Algorithm):
        return method()
    simple = re.sub("[-_ ]", "", method.lower()) if isinstance(method, str) else None
    for name, factory in METHODS.items():
        if simple == name.replace("_", ""):
            return factory()
    if simple in ("gde3", "moead", "nsga2", "portfolio"):
        raise ValueError(f"{method} is a method for several objectives. Call jde.multi.minimize.")
    raise ValueError(f"method must be an algorithm or one of {', '.join(METHODS)}, not {method!r}.")


def dtype(given: Any) -> np.dtype | None:
    if given is None:
        return None
    try:
        if np.dtype(given) in (np.float32, np.float64):
            return np.dtype(given)
    except TypeError:
        pass
    raise ValueError(f'dtype must be "float32" or "float64", not {given!r}.')


def polish(given: Any) -> Any:
    if isinstance(given, bool | np.bool_) or not given:
        return bool(given)
    if not (hasattr(given, "init") and hasattr(given, "update")):
        raise TypeError(f"polish must be True, False or an optax optimizer, not {given!r}.")
    return given


def positive(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if math.isnan(value) or value <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}.")
    return float(value)


def target(given: Any, problem: FlatProblem) -> Any:
    """The rank that a feasible point of this value has."""
    if given is None:
        return None
    if not is_traced(given) and (
        np.ndim(given) or np.asarray(given).dtype.kind not in "fiu" or np.isnan(given)
    ):
        raise ValueError(f"target must be one number, not {given!r}.")
    with np.errstate(over="ignore"):
        value = (jnp if is_traced(given) else np).asarray(given, problem.box.lower.dtype)
    is_exact = not is_traced(value) and value <= exact_limit(value.dtype)
    return value if is_exact else problem.ranked(value, jnp.zeros_like(value))


def record_at(history: Any, max_evals: Any) -> Any:
    """The evaluation counts that `history` asks for."""
    if history is None or history is False:
        return None
    if np.ndim(history) == 0:
        count = _DEFAULT_RECORDS if history is True else whole_number("history", history, 1)
        parts = np.arange(1, count + 1)
        whole, rest = divmod(max_evals, count)
        return whole * parts + (rest * parts + count - 1) // count
    if is_traced(history):
        return jnp.asarray(history, int)
    counts = np.array([whole_number("Each count of history", count, 1) for count in history], np.int64)
    if (
        not len(counts)
        or np.any(np.diff(counts) < 0)
        or (not is_traced(max_evals) and counts[-1] > max_evals)
    ):
        raise ValueError(f"history must be ascending evaluation counts up to max_evals, not {history!r}.")
    return counts


def tol(given: Any) -> Any:
    if given is None or is_traced(given):
        return given
    if (value := positive("tol", given)) is not None and value >= 1:
        raise ValueError(f"tol is a share of the spread of the values, so it must be below 1, not {given!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def workers(given: Any, jit: bool = False) -> int | None:
    if callable(given):
        raise TypeError("workers must be a number. Pass a pool itself as executor=, rather than its map.")
    if isinstance(given, numbers.Integral) and given == -1:
        if jit and (jax.local_device_count() > 1 or jax.default_backend() != "cpu"):
            return jax.local_device_count()
        return processes.core_count()
    return None if given is None else whole_number("workers", given, 1)


def check_noisy(**given: Any) -> None:
    for name in (name for name, value in given.items() if value is not None and value is not False):
        raise ValueError(
            f"{name} trusts single values, which noisy=True says are not exact. Leave it out, and end the "
            "run with max_evals or max_time."
        )


def check_together(
    jit: bool,
    polish: Any,
    gradients: Any,
    executor: Any,
    callback: Any,
    workers: Any,
    timeout: Any,
    on_error: Any,
) -> None:
    if not (gradients is None or isinstance(gradients, bool)):
        raise TypeError(f"gradients must be True, False or None, not {gradients!r}. JAX computes them.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, not {callback!r}.")
    if executor is not None and not hasattr(executor, "map"):
        raise TypeError(f"executor must be a concurrent.futures executor or a pool, not {executor!r}.")
    if on_error not in ("raise", "skip"):
        raise ValueError(f'on_error must be "raise" or "skip", not {on_error!r}.')
    in_python = {"An executor": executor, "timeout": timeout}
    in_python['on_error="skip"'] = on_error == "skip" or None
    for name in (name for name, value in in_python.items() if jit and value is not None):
        raise ValueError(f"{name} is for calls of the objective from Python, so it needs jit=False.")
    if executor is not None and timeout is not None:
        raise ValueError("jde cannot end a call in your executor. For a timeout, pass workers in its place.")
    if not jit and (gradients or polish not in (True, False)):
        name = "gradients=True" if gradients else "An optax polish"
        raise ValueError(
            f"{name} takes gradients with JAX, so it needs an objective that runs with jit=True."
        )


def check_called_back(timeout: Any, on_error: Any) -> None:
    """Refuses what a `custom` problem with `jit=False` cannot do when a compiled program calls it."""
    if timeout is not None or on_error == "skip":
        name = 'on_error="skip"' if timeout is None else "timeout"
        raise ValueError(
            f"This problem's {name} needs jde to make each call from Python, which it cannot inside jit, "
            "vmap or grad, or with gradients or vectorized. Call minimize without those."
        )


def check_nested(**given: Any) -> None:
    needs = {
        "jit": "With jit=False minimize is a Python loop, which cannot run inside jit, vmap or grad.",
        "progress": "progress=True cannot draw a bar inside jit, vmap or grad. Leave it out there.",
        "max_time": "max_time cannot read the clock inside jit, vmap or grad. Limit max_evals there.",
        "callback": "A callback cannot run inside jit, vmap or grad. Use target and history there.",
        "checkpoint": "A checkpoint cannot be saved inside jit, vmap or grad. For many runs, use a study.",
    }
    for name, value in given.items():
        if value is not None and value is not False and (value or name == "callback"):
            raise ValueError(needs[name])
