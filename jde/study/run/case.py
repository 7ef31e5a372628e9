"""One method on one function: what goes into each run, what is stored of it, and the devices at hand."""

import functools
import hashlib
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jde._xla import environment, fusion
from jde.algorithms.de_edm import diversity
from jde.core.population import Members
from jde.solve.call import Call
from jde.solve.problem import batching, fingerprints, tracing
from jde.solve.problem.constraints import violation_of
from jde.solve.problem.flat import FlatProblem
from jde.solve.problem.functions import Functions
from jde.solve.python.problem import Calling
from jde.solve.state import Log, Watch
from jde.study import methods
from jde.study.errors import Refusal
from jde.study.run import fronts
from jde.study.run.fronts import Indicator
from jde.study.run.own_problem import OwnProblem
from jde.study.store.series import Settings, StoredRun, traced_at
from jde.study.suites import SUITES, Function, menu

_DEVICE_BYTES = 4 << 30  # Assumed for an accelerator that does not report its memory.
_checked: set[str] = set()


@dataclass(frozen=True)
class Hardware:
    """The devices of one worker. `capacity` is the bytes that each holds. `notice` tells of slow runs."""

    platform: str
    devices: int
    capacity: int
    notice: str | None = None


def hardware() -> Hardware:
    environment.turn_off_unrolling()
    devices = jax.local_devices()
    capacity = (devices[0].memory_stats() or {}).get("bytes_limit", _DEVICE_BYTES)
    return Hardware(devices[0].platform, len(devices), capacity, fusion.notice())


@functools.cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("jde", "jax", "jaxlib", "numpy")}
    used = packages | {"python": platform.python_version(), "platform": jax.default_backend()}
    if used["platform"] == "cpu" and not fusion.is_available():
        used["cpu_kernels"] = "off (untested JAX)" if fusion.notice() else "off"
    return used


class Prepared(NamedTuple):
    """A benchmark problem as the driver takes it."""

    functions: Functions
    problem: FlatProblem
    optimum: Any
    descends: bool
    calling: Calling | None = None
    indicator: Indicator | None = None

    @classmethod
    def of(cls, problem: Any, settings: Settings) -> "Prepared":
        wanted = settings.gradients
        if wanted and problem._in_python:
            raise ValueError("JAX cannot differentiate a function with jit=False")
        functions, flat = problem._for_a_search(settings.dtype, wanted)
        flat = flat.replace(counts_calls=flat.is_constrained and (wanted or flat.has_equalities))
        descends = tracing.descends(flat, wanted, (wanted, wanted))
        calling = problem._in_python and problem._calling
        return cls(functions, flat, problem.optimum, descends, calling, Indicator.of(problem.front))


@dataclass(frozen=True)
class Case:
    """One series on one function.

    `options` go to the factory `source`. `width` runs share a `vmap` on a CPU. `code` is the fingerprint
    of a user's algorithm, as traced on `host`. `traces` names what is recorded of the algorithm, and
    `observer` is the fingerprint of a user's `observe`. `shared` are the functions that one program serves.
    """

    settings: Settings
    source: methods.Source
    options: dict[str, Any]
    function: Function
    width: int
    code: str | None = None
    own: OwnProblem | None = None
    revision: int = 1
    host: str = field(default_factory=platform.node)
    traces: tuple[str, ...] = ()
    observer: str | None = None
    is_external: bool = False
    shared: tuple[Function, ...] = ()

    @property
    def program(self) -> tuple[Any, ...]:
        """Equal for cases that share a compilation."""
        family = self.own.code if self.own else SUITES[self.settings.suite].family
        return family, self.settings.method, self.settings.dim, self.shared or self.function

    @property
    def has_instances(self) -> bool:
        """Whether each run has a problem of its own."""
        return not self.own and bool(SUITES[self.settings.suite].instances)

    @property
    def may_wait(self) -> bool:
        """Whether a run calls a user's Python code, which may sleep or wait for another program."""
        return self.is_external or bool(self.own and not self.own.is_traceable)

    @property
    def is_observed(self) -> bool:
        return self.function in self.settings.diversity_on

    @functools.cached_property
    def record_at(self) -> list[int]:
        settings = self.settings
        return sorted({*settings.checkpoints, *(settings.diversity_at if self.is_observed else ())})

    def algorithm(self) -> Any:
        """In a worker."""
        algorithm = methods.build(self.source, self.options)
        if self.code and self.host == platform.node():  # Another machine may round constants differently.
            _check_algorithm(algorithm, self.settings.dim, self.code)
        return algorithm

    def problem(self, run: int) -> Any:
        if self.own:
            return self.own.problem()
        return SUITES[self.settings.suite].problem(self.function, self.settings.dim, run)

    def prepared(self, run: int) -> Prepared:
        """In a worker."""
        problem = self.own.load() if self.own else self.problem(run)
        if self.shared:
            problem = menu(self.settings.suite, self.settings.dim, self.shared).serving(problem)
        prepared = Prepared.of(problem, self.settings)
        if not self.own:
            return prepared
        return prepared._replace(
            problem=batching.fitted(prepared.problem, methods.build(self.source, self.options))
        )

    def call(self, algorithm: Any, prepared: Prepared, run: int, is_busy: bool = True) -> Call:
        """The budget and the levels are arguments of its program, so changing them compiles nothing."""
        settings, integer = self.settings, jax.dtypes.canonicalize_dtype(int)
        levels = thresholds(prepared.optimum, [settings.tolerance, *settings.targets], settings.dtype)
        watch = Watch(
            target=None if self.is_observed else levels[0],
            record_at=np.array(self.record_at, integer) if self.record_at else None,
            levels=levels[1:] if settings.targets else None,
            is_busy=np.bool_(is_busy),
            observe=diversity if self.is_observed else None,
            traces=self.traces,
        )
        if algorithm._is_multi:  # The traces take the place of the indicator's curve.
            observe = prepared.indicator if self.record_at else None
            watch = watch.replace(target=None, levels=None, observe=observe)
        key, budget = key_data(settings, self.function, run), np.array(settings.max_evals, integer)
        return Call(
            algorithm,
            prepared.problem,
            key,
            budget,
            watch,
            gradients=prepared.descends,
            key_kind="threefry2x32",
        )

    def record(self, run: int, prepared: Prepared, log: Log, members: Members | None = None) -> StoredRun:
        """A run as it is stored. One with several objectives has `members`."""
        settings, best = self.settings, log.best
        row = {count: at for at, count in enumerate(self.record_at)}.__getitem__
        optimum = None if prepared.optimum is None else np.asarray(prepared.optimum, settings.dtype).item()

        def error(value: Any, digits: int) -> float | None:
            """Where no optimum is known, the value itself."""
            if optimum is None:
                return _rounded(float(value), 17)
            gap = float(value) - optimum
            return 0 if gap <= settings.tolerance else _rounded(gap, digits)

        record: StoredRun = {
            "function": self.function,
            "run": run,
            "evals": int(log.total.evals),
            "error": None if optimum is None or best.violation else error(best.value, 17),
        }
        if self.own or prepared.problem.is_constrained or SUITES[settings.suite].shows_values:
            record["value"] = _rounded(float(best.value), 17)
        if prepared.problem.is_constrained:
            record["violation"] = _rounded(float(best.violation), 17)
        if settings.checkpoints:
            curve = prepared.problem.feasible_value(log.whole_curve)
            record["curve"] = [error(curve[row(at)], 9) for at in settings.checkpoints]
            if prepared.problem.is_constrained and (missed := violation_of(log.whole_curve)).any():
                record["violations"] = [_rounded(missed[row(at)], 6) for at in settings.checkpoints]
        if settings.targets and optimum is not None:
            record["hits"] = log.hits.tolist()
        if self.is_observed:
            rows = [log.observed[row(at)] for at in settings.diversity_at]
            record["diversity"] = [[_rounded(float(distance), 4) for distance in one] for one in rows]
        if self.traces:
            columns = log.observed[np.searchsorted(self.record_at, traced_at(settings))].T.tolist()
            record["traces"] = {
                name: [_rounded(value, 6) for value in column]
                for name, column in zip(self.traces, columns, strict=True)
            }
            record |= {"observer": self.observer} if self.observer else {}
        if members is not None:
            record |= fronts.stored(members, prepared.functions.variables, prepared.indicator)
            record |= {"value": record["error"]} if "value" in record else {}
            has_curve = prepared.indicator and not self.traces
            record["curve"] = [
                _rounded(log.observed[row(at), 0], 9) if has_curve else None for at in settings.checkpoints
            ]
            return record
        # The values are made by the arithmetic that gave them to the objective.
        is_traced = prepared.problem.fun is not None and prepared.functions.variables.is_log is not None
        variables = prepared.functions.variables
        x = variables.values(jnp.asarray(best.x) if is_traced else best.x)
        return record | {"x": variables.stored(x)}


def _check_algorithm(algorithm: Any, dim: int, code: str) -> None:
    """In a worker, refuses an algorithm that is not the one that the study saw."""
    if " " in code and code not in _checked:  # One of ours under a label has its name for a code.
        if fingerprints.change(code, methods.fingerprint(algorithm, dim)) == fingerprints.CHANGED:
            raise Refusal(
                "the algorithm has other code in a worker than in the study. Leave its files as they are "
                "while a study runs, and in a notebook reload its module after an edit"
            )
        _checked.add(code)


def key_data(settings: Settings, function: Function, run: int) -> np.ndarray:
    """A run's key. It is part of the results format: stored runs are extended with it."""
    identity = f"{settings.seed}/{settings.method}/{settings.suite}/{function}/{settings.dim}/{run}"
    return np.frombuffer(hashlib.sha256(identity.encode()).digest()[:8], ">u4").astype(np.uint32)


def thresholds(optimum: Any, errors: Sequence[float], dtype: str) -> np.ndarray:
    """Objective values at or below which the computed error is within each of `errors`."""
    if optimum is None:
        return np.full(len(errors), -np.inf, dtype)
    optimum = np.asarray(optimum, dtype).astype(float)
    values = (optimum + np.asarray(errors, float)).astype(dtype)
    return np.where(values - optimum > errors, np.nextafter(values, np.array(-np.inf, dtype)), values)


def _rounded(value: float, digits: int) -> float | None:
    """JSON has no NaN or infinity, so those become None."""
    return float(f"{value:.{digits}g}") if np.isfinite(value) else None
