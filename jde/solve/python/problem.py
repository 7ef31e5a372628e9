"""Evaluates points by calling a user's functions with NumPy arrays, and deals with calls that fail."""

import contextlib
import copy
import dataclasses
import functools
import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jde.core import messages
from jde.core.objective import ReturnError, real, scalar
from jde.solve.problem import constraints, projection, rounding
from jde.solve.problem.flat import FlatProblem
from jde.solve.problem.functions import Functions
from jde.solve.problem.vector import Vector
from jde.solve.python import callers, processes, sending
from jde.solve.python.callers import Caller, FailedCall, ThroughExecutor
from jde.solve.python.sheet import CALLED, EXCLUDED, FAILED, WAITING, Sheet
from jde.solve.python.workers import InWorkers


@dataclasses.dataclass
class Calling:
    """The arguments of `minimize` that say how Python calls the objective."""

    executor: Any = None
    workers: int | None = None
    batch_size: int | None = None
    timeout: float | None = None
    on_error: str = "raise"

    def __post_init__(self) -> None:
        if hasattr(self.executor, "get_executor"):  # A Dask client, whose own `map` gives futures.
            self.executor = self.executor.get_executor()

    @property
    def places(self) -> int | None:
        """How many calls run side by side, if that is known."""
        return self.workers or (1 if self.executor is None else callers.size(self.executor))

    @property
    def width(self) -> int:
        """How many points can be evaluated side by side."""
        return self.batch_size or self.places or 1


class PythonProblem:
    """The functions get copies of the points, which they may change, and JAX's setting `x64`.

    A job is a row of a sheet or, for vectorized functions, an array of rows.

    Attributes:
        length: of the vector that the objective returns, once a call has shown it.
        last_failure: the latest call that was skipped.
        noise: seeds the calls of a noisy objective, if they may run in other processes.
    """

    def __init__(self, functions: Functions, problem: FlatProblem, x64: bool, calling: Calling) -> None:
        self.functions, self.warned = functions, threading.Event()
        self._calling, self._x64, self.skips_errors = calling, x64, calling.on_error == "skip"
        self.length: int | None = None
        self.last_failure: FailedCall | None = None
        self._places = calling.places or processes.core_count()
        self._plain = plain = _Plain(functions, problem, self.skips_errors)
        # Without constraints a worker needs only the user's function, and so imports neither jde nor JAX.
        function, args = (plain.constrained, ()) if functions.constraints else (functions.fun, functions.args)
        common = function, args, x64, self.skips_errors
        at_once = None if functions.vectorized else calling.batch_size
        self._caller: Caller
        is_copied = calling.executor is not None or calling.workers or calling.timeout
        self.noise = noise = sending.Noise(function, args) if functions.is_noisy and is_copied else None
        if calling.executor is not None:
            self._caller = ThroughExecutor(*common, noise, calling.executor, at_once)
        elif calling.workers or calling.timeout:
            self._caller = InWorkers(
                *common, noise, min(self._places, at_once or self._places), calling.timeout
            )
        else:
            self._caller = Caller(*common)

    def evaluate(self, sheet: Sheet, rows: list[int], is_late: Callable[[], bool]) -> None:
        """Fills these rows of the sheet. Once it `is_late`, no further call begins."""
        functions, points, values, kinds = self.functions, sheet.x.copy(), sheet.value, sheet.kind
        jobs = deque(self._parts(np.array(rows)) if functions.vectorized and rows else rows)
        is_simple = not (
            functions.vectorized or functions.has_aux or functions.constraints or functions.vector
        )
        variables, has_stopped = functions.variables, False

        def argument(job: Any) -> Any:
            return variables.values(points[job])

        is_flat = functions.constraints or (variables.parts is None and variables.natural.is_vector)
        with jax.enable_x64(self._x64):
            for job, output in self._caller.outputs(jobs, points.__getitem__ if is_flat else argument):
                if is_simple and isinstance(output, float):
                    values[job], kinds[job] = output, CALLED
                elif failed := self._write(sheet, job, output):
                    jobs.extend(self._after(failed, sheet, job))
                if has_stopped := has_stopped or is_late():
                    jobs.clear()

    def moved(self, points: np.ndarray) -> np.ndarray:
        """The points, moved onto the equalities."""
        with jax.enable_x64(self._x64):
            return self._plain.moved(points, self.skips_errors)

    def close(self) -> None:
        self._caller.close()

    def _parts(self, rows: np.ndarray) -> list[np.ndarray]:
        """One for each place, or more if they would be larger than a batch."""
        count = max(
            min(self._places, len(rows)), math.ceil(len(rows) / (self._calling.batch_size or len(rows)))
        )
        return self._plain.unambiguous(np.array_split(rows, count) if count > 1 else [rows])

    def _write(self, sheet: Sheet, job: Any, output: Any) -> FailedCall | None:
        if self.functions.constraints and not isinstance(output, FailedCall):
            rows = np.atleast_1d(job)
            sheet.table[rows] = output.table
            sheet.extra.update((int(rows[at]), calls) for at, calls in output.extra.items())
            sheet.aux.update((int(rows[at]), aux) for at, aux in output.aux.items())
            sheet.outputs.update((int(rows[at]), vector) for at, vector in output.outputs.items())
        elif failed := output if isinstance(output, FailedCall) else self._plain.write(sheet, job, output):
            return failed
        if self.functions.vector:
            self._check_lengths(sheet, np.atleast_1d(job).tolist())
        return None

    def _check_lengths(self, sheet: Sheet, rows: list[int]) -> None:
        lengths = {row: len(sheet.outputs[row]) for row in rows if row in sheet.outputs}
        for row, length in lengths.items():
            self.length = length if self.length is None else self.length
            if length != self.length:
                sheet.kind[rows], sheet.value[rows] = WAITING, np.nan
                for dropped in lengths:
                    del sheet.outputs[dropped]
                raise ReturnError(
                    f"The objective returned {length} numbers at {self._place(sheet, row)}, and "
                    f"{self.length} before. Return as many at every point, with NaN for a missing one."
                )

    def _after(self, failed: FailedCall, sheet: Sheet, job: Any) -> list[np.ndarray]:
        """Raises the failure or notes it. Of several rows, it gives the halves to try on their own."""
        if self.skips_errors and failed.is_skippable and np.size(job) > 1:
            self._warn(failed, sheet, job)
            return self._plain.unambiguous(np.array_split(job, 2))
        if self.skips_errors and failed.is_skippable:
            sheet.kind[job], self.last_failure = FAILED, failed
            self._warn(failed, sheet, job)
            return []
        if isinstance(failed.error, BaseException):
            if failed.traceback:
                failed.error.add_note(
                    f"In a worker, at {self._place(sheet, job)}:\n{failed.traceback}".rstrip()
                )
            raise failed.error
        assert failed.error
        raise failed.error(
            f'The call at {self._place(sheet, job)} {failed.cause}. With on_error="skip" such a point ranks '
            "last, and the run goes on."
        )

    def _warn(self, failed: FailedCall, sheet: Sheet, job: Any) -> None:
        if not self.warned.is_set():
            self.warned.set()
            messages.warn(
                f"The call at {self._place(sheet, job)} {failed.cause}. Points that fail rank last and are "
                f"counted in nfail. Only this first failure is shown.\n{failed.traceback}".rstrip()
            )

    def _place(self, sheet: Sheet, job: Any) -> str:
        with np.printoptions(floatmode="unique", threshold=100):
            return f"x = {self.functions.variables.values(sheet.x[job].copy())!r}"


@dataclasses.dataclass(frozen=True)
class _Plain:
    """The part of an evaluation that may run in another process."""

    functions: Functions
    problem: FlatProblem
    skips_errors: bool
    calls: list[None] | None = None  # An item for each extra call of the constraints, if they count.

    def constrained(self, points: np.ndarray) -> Sheet | FailedCall:
        """Of one flat point, or of rows of them if the functions are vectorized."""
        if not self.problem.counts_calls:
            return self._constrained(points)
        counting = dataclasses.replace(self, calls=[])
        if isinstance(sheet := counting._constrained(points), Sheet):
            sheet.extra[0] = len(counting.calls or ())  # A study evaluates one point at a time.
        return sheet

    def _constrained(self, points: np.ndarray) -> Sheet | FailedCall:
        functions, points = self.functions, self.moved(np.atleast_2d(points))
        sheet, is_allowed = Sheet.of(points), np.ones(len(points), bool)
        kept = tuple(one for one in functions.constraints if np.any(one.keep_feasible))
        for one in kept:
            misses = self._misses((one,), points)
            sheet.violation[:] += misses.sum(axis=-1)
            is_allowed &= np.all(misses[..., constraints.kept_rows(one, misses.shape[-1])] == 0, axis=-1)
        sheet.kind[:] = EXCLUDED
        for part in self.unambiguous([np.flatnonzero(is_allowed)]):
            output = functions.fun(self._argument(points[part]), *functions.args)
            if failed := self.write(sheet, part if functions.vectorized else 0, output):
                return failed
        if others := tuple(one for one in functions.constraints if one not in kept):
            sheet.violation[:] += self._misses(others, points).sum(axis=-1)
        return sheet

    def unambiguous(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """With as many points as variables, a sum over the wrong axis would have the right shape."""
        found = []
        for part in parts:
            if len(part) > 1 and len(part) in self._sizes:
                found += self.unambiguous([part[:1], part[1:]])
            elif len(part):
                found.append(part)
        return found

    def write(self, sheet: Sheet, job: Any, output: Any) -> FailedCall | None:
        """Checks what the objective returned, and puts it on the sheet."""
        functions, aux = self.functions, None
        if functions.has_aux and output is not None:
            if not (isinstance(output, tuple | list) and len(output) == 2):
                raise ReturnError(
                    f"With has_aux=True the objective must return (value, aux), and it returned {output!r}."
                )
            output, aux = output
        if self.skips_errors and _has_none(output, functions.vectorized):
            return FailedCall("returned None")
        if functions.vector:
            values = self._reduced(functions.vector, sheet, job, output)
        else:
            values = _values(output, len(job)) if functions.vectorized else scalar(output)
        if functions.has_aux and functions.vectorized:
            sheet.aux.update(zip(job.tolist(), map(_copied, _split(aux, len(job))), strict=True))
        elif functions.has_aux:
            sheet.aux[job] = _copied(aux)
        sheet.value[job], sheet.kind[job] = values, CALLED
        return None

    def _reduced(self, vector: Vector, sheet: Sheet, job: Any, output: Any) -> Any:
        """The values. The sheet gets copies of the vectors, since the objective may reuse its arrays."""
        is_many = self.functions.vectorized
        found = vector.of_rows(output, len(job)) if is_many else [vector.read(output)]
        with np.errstate(all="ignore"):
            found = [np.array(one, sheet.x.dtype) for one in found]
            sheet.outputs.update(zip(job.tolist() if is_many else [job], found, strict=True))
            return [vector.reduce(one) for one in found] if is_many else vector.reduce(found[0])

    def moved(self, points: np.ndarray, may_fail: bool = False) -> np.ndarray:
        """The points, moved onto the equalities. If they `may_fail`, one at which they do stays as it is."""
        problem, box, equalities = self.problem, self.problem.box, self.functions.equalities
        if not equalities:
            return points

        def residuals(x: np.ndarray) -> np.ndarray:
            return self._probe(equalities, x).residuals(problem.tolerance).ravel()

        def one(x: np.ndarray) -> np.ndarray:
            with contextlib.suppress(*[Exception] * may_fail):
                return projection.in_python(residuals, x, box.lower, box.upper, problem.width)
            return x

        return np.stack([one(x) for x in points])

    @functools.cached_property
    def _sizes(self) -> set[int]:
        return {size for shape in self.problem.box.shapes for size in shape}

    def _misses(self, some: tuple[constraints.Constraint, ...], points: np.ndarray) -> np.ndarray:
        rows_at = functools.partial(self._probe, some)
        return rounding.misses(self._rows(some, points), rows_at, points, self.problem)

    def _probe(self, some: tuple[constraints.Constraint, ...], x: np.ndarray) -> constraints.Rows:
        if self.calls is not None:
            self.calls.append(None)
        return self._rows(some, x[None])

    def _rows(self, some: tuple[constraints.Constraint, ...], points: np.ndarray) -> constraints.Rows:
        return constraints.rows(some, self._argument(points), self.functions.args, np, (len(points),))

    def _argument(self, points: np.ndarray) -> Any:
        return self.functions.variables.values((points if self.functions.vectorized else points[0]).copy())


def _has_none(output: Any, is_vectorized: bool) -> bool:
    has_items = isinstance(output, list | tuple) or (
        getattr(output, "dtype", None) == "O" and np.ndim(output)
    )
    return output is None or bool(is_vectorized and has_items and any(item is None for item in output))


def _values(output: Any, count: int) -> np.ndarray:
    is_plain = type(output) is np.ndarray and output.dtype.kind == "f"
    values = output if is_plain else np.asarray(real(output, "real numbers"), float)
    if values.shape[:1] != (count,) or values.size != count:
        raise ReturnError(
            f"With vectorized=True the objective must return shape ({count},) for {count} "
            f"points along the first axis, and it returned shape {values.shape}."
        )
    return values.ravel()


def _split(aux: Any, count: int) -> list[Any]:
    """Each point's share of a vectorized call's aux."""
    leaves, structure = jax.tree.flatten(aux, lambda node: isinstance(node, list))
    for leaf in leaves:
        if ((len(leaf),) if isinstance(leaf, list) else np.shape(leaf)[:1]) != (count,):
            raise ReturnError(
                "With vectorized=True each array or list in aux must have an item for each point. For "
                f"{count} points it holds {leaf!r}."
            )
    return [jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]) for row in range(count)]


def _copied(aux: Any) -> Any:
    """The objective may write its next output into the same arrays."""
    try:
        return copy.deepcopy(aux)
    except Exception:
        return aux
