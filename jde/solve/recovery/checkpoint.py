"""Saves a run as it goes, and lets the same call go on from there."""

import contextlib
import dataclasses
import errno
import math
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import filelock
import jax
import numpy as np

from jde.core.messages import warn
from jde.core.population import Members, Population
from jde.core.record import is_key
from jde.solve import plan
from jde.solve.call import Call
from jde.solve.checks import recheck
from jde.solve.evaluator import InProgram
from jde.solve.problem import fingerprints
from jde.solve.problem.auxiliary import Auxiliary
from jde.solve.problem.functions import Functions
from jde.solve.recovery import archive, identity
from jde.solve.result import History, Result, Status, VectorResult
from jde.solve.state import RunState

_SECONDS = 0.25  # Between two saves, at least.
_SHARE = 0.1  # Of the time, which saving may take.
_GOES_ON = Status.CALLBACK_STOPPED, Status.TIME_SPENT
_PARTS: dict[str, Any] = {"history": History, "population": Population}
_REQUIRED = {"versions", "arguments", "code", "best"}


class Checkpoint:
    """The file of one run, checked against the call, and locked unless the run has ended.

    Attributes:
        call: the call, with the sizes that the stored run was started with.
        result: the flat result, if the stored run has ended.
    """

    def __init__(
        self, path: Any, functions: Functions, call: Call, auxiliary: Auxiliary | None, given: dict[str, Any]
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f'checkpoint must be the name of a file, such as "run.jde", not {path!r}.')
        self.path = Path(path).expanduser().resolve()  # The objective may change the working folder.
        self.call, self._functions, self._auxiliary = call, functions, auxiliary
        self.result: Result | None = None
        self._identity = identity.Arguments(functions, call, given)
        self._header: dict[str, Any] = {
            "versions": fingerprints.versions(),
            "code": identity.of_code(call, auxiliary),
        }
        self._stored: dict[str, Any] | None = None
        self._saved: RunState | None = None
        self._saved_at, self._costs, self._has_failed = -math.inf, (0.0, 0.0), False

    @contextlib.contextmanager
    def opened(self) -> Iterator["Checkpoint"]:
        """An ended run needs no lock, so its file may be read-only."""
        stored = archive.read(self.path)
        with contextlib.ExitStack() as stack:
            if stored is None or not _has_ended(stored):
                stack.enter_context(_locked(self.path))
                stored = archive.read(self.path)  # Another process may have had the lock until now.
            if stored is not None:
                self._accept(stored)
            yield self
        if self.result is not None:  # Nobody writes any more, so the lock cannot be missed.
            with contextlib.suppress(OSError):
                _lock_file(self.path).unlink()

    def _accept(self, stored: dict[str, Any]) -> None:
        if not stored.keys() >= _REQUIRED or stored.keys().isdisjoint({"result", "run"}):
            raise ValueError(
                f"The checkpoint {self.path} is damaged (a part is missing). It is left as it is."
            )
        self._stored = stored
        if found := self._identity.differences(stored) or self._changes():
            self._refuse(f"holds another run: {'; '.join(found)}", "Repeat the call that made it, or give")
        self._identity.adopt(stored)
        if _has_ended(stored):
            self.result = self._result(stored["result"])
            return
        if "run" not in stored:  # Its calls failed from the first population on, so it starts anew.
            self._stored = None
            return
        run, problem = stored["run"], self.call.problem
        if run["revision"] != self.call.algorithm._revision:
            self._refuse_release("whose method searches in another way")
        problem = problem.replace(batch_size=problem.batch_size or run["batch_size"])
        self.call = plan.with_width(self.call.replace(problem=problem), run["width"])

    def _changes(self) -> list[str]:
        """Of the traced code. Where other versions have traced it, a call at the best point decides."""
        assert self._stored
        old, new, best = self._stored["code"], self._header["code"], self._stored["best"]
        found = {name: fingerprints.change(old[name], new[name]) for name in new if name in old}
        found = {name: how for name, how in found.items() if how}
        problem, numbers = self.call.problem, np.array([best["fun"], best["violation"]])
        is_doubt = found and fingerprints.CHANGED not in found.values() and "the method" not in found
        if is_doubt and not problem.is_noisy and np.isfinite(numbers).all():
            if recheck.disagreement(self._functions, problem, best["point"], numbers) is None:
                warn(
                    f"{self.path} was saved with {self._stored['versions']}, so its problem cannot be "
                    "compared in full with this one. They agree at the best point, and count as the same."
                )
                return []
            found = dict.fromkeys(found, fingerprints.CHANGED)
        return [f"{name} {str(how).rstrip(',')}" for name, how in found.items()]

    def _refuse_release(self, reason: str) -> NoReturn:
        assert self._stored
        versions = self._stored["versions"]
        if versions == self._header["versions"]:
            self._refuse("has a state that does not fit this call", "Repeat the call that made it, or give")
        self._refuse(f"was saved with {versions}, {reason}", "Finish the run with those versions, or give")

    def _refuse(self, reason: str, mend: str) -> NoReturn:
        assert self._stored
        best = self._stored["best"]
        raise ValueError(
            f"The checkpoint {self.path} {reason}. It is left as it is. {mend} checkpoint another name. A "
            f"new run can take the stored best point as x0: after {best['nfev']} evaluations it has the "
            f"value {best['fun']}, at {best['x']}."
        )

    def resumed(self, evaluator: InProgram) -> tuple[int, RunState | None]:
        """The phase and the state to go on from. The evaluator gets its memory back."""
        if self._stored is None:
            return 0, None
        run = self._stored["run"]
        if run["phases"] != _names(evaluator):
            self._refuse_release("whose runs have other phases")
        evaluator.remember(run["memory"])  # The shapes may depend on it.
        like = evaluator.shapes[run["phase"]]
        if _layout(run["state"]) != _layout(shapes := _leaves(like)):
            self._refuse_release("whose runs have another state")
        if (versions := self._stored["versions"]) != self._header["versions"]:
            warn(f"{self.path} was saved with {versions}. The run may differ from an unbroken one.")
        self._saved = jax.tree.unflatten(jax.tree.structure(like), [run["state"][name] for name in shapes])
        self._saved_at = time.monotonic()
        return run["phase"], self._saved

    def offer(self, evaluator: InProgram, phase: int, state: RunState) -> None:
        """Saves if it is time. One slow write says little, so the faster of the last two sets the pace."""
        if time.monotonic() - self._saved_at >= max(_SECONDS, min(self._costs) * (1 / _SHARE - 1)):
            self.save(evaluator, phase, state)

    def save(self, evaluator: InProgram, phase: int, state: RunState) -> None:
        """The latest state after a whole step. Part of the next step may have been evaluated since."""
        if state is not self._saved and not evaluator.verdict:  # A state does not tell of a verdict.
            self._save(evaluator, phase, state)

    def leave(self, evaluator: InProgram, phase: int, state: RunState) -> None:
        """Makes the last save of a call that has been stopped, with its arguments as it leaves them."""
        if self._identity.look_again():
            self._saved = None
        self.save(evaluator, phase, state)

    def _save(self, evaluator: InProgram, phase: int, state: RunState) -> None:
        began, leaves = time.monotonic(), _leaves(state)
        run = {
            "revision": self.call.algorithm._revision,
            "width": self.call.width,
            "batch_size": self.call.problem.batch_size if self.call.problem.fun is not None else None,
            "phases": _names(evaluator),
            "phase": phase,
            "state": {name: leaf if is_key(leaf) else np.asarray(leaf) for name, leaf in leaves.items()},
            "memory": evaluator.memory(state),
        }
        best = state.log.best
        self._write(best.x, best.value, best.violation, state.log.total.evals, run=run)
        self._saved, self._saved_at = state, time.monotonic()
        self._costs = self._costs[1], self._saved_at - began

    def finish(self, evaluator: InProgram, result: Result) -> None:
        """Stores the flat result in the place of the state, unless the run can go on."""
        if int(result.status) in _GOES_ON:
            return
        self._identity.look_again()
        if result.status == Status.ALL_CALLS_FAILED and self._go_back(evaluator):
            return
        fields = {name: value for name, value in vars(result).items() if value is not None}
        fields |= {name: dict(vars(fields[name])) for name in _PARTS if name in fields}
        if self._auxiliary:
            fields["aux"] = Auxiliary.arrays_of(result.aux)
        self._write(result.x, result.fun, result.violation, result.nfev, result=fields)
        self.result = None if self._has_failed or result.status == Status.ALL_CALLS_FAILED else result

    def _go_back(self, evaluator: InProgram) -> bool:
        """Stores the run as it was before its calls began to fail, and returns whether it could."""
        if place := evaluator.before_the_failures():
            self._save(evaluator, *place)
        elif self._stored:
            self._store(best=self._stored["best"], run=self._stored["run"])
        return bool(place or self._stored)

    def _result(self, fields: dict[str, Any]) -> Result:
        parts = _PARTS | {"population": Members} if self.call.algorithm._is_multi else _PARTS
        fields = fields | {name: kind(**fields[name]) for name, kind in parts.items() if name in fields}
        if self._auxiliary:
            fields["aux"] = self._auxiliary.whole(fields["aux"])
        kind = Result if self._functions.vector is None else VectorResult
        known: dict[str, Any] = {one.name: fields.get(one.name) for one in dataclasses.fields(kind)}
        return kind(**known)

    def _write(self, x: Any, value: Any, violation: Any, evals: Any, **content: Any) -> None:
        variables, point = self._functions.variables, np.asarray(x)
        best = {"x": variables.stored(variables.values(point)), "point": point, "nfev": int(evals)}
        best |= {"fun": float(value), "violation": float(violation)}
        self._store(best=best, **content)

    def _store(self, **content: Any) -> None:
        """A full disk should not end a long run, which may also find room again."""
        try:
            archive.write(self.path, self._header | self._identity.stored | content)
            self._has_failed = False
        except OSError as error:
            if not self._has_failed:
                warn(
                    f"The checkpoint {self.path} cannot be saved ({error}). The run goes on, and tries again."
                )
            self._has_failed = True


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Also finds out whether the file can be written. The system frees the lock however the process ends."""
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "The folder of the checkpoint does not exist", str(path.parent))
    lock = filelock.FileLock(_lock_file(path))
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        tempfile.TemporaryFile(dir=path.parent).close()  # The lock would take some faults for another run.
        lock.acquire(blocking=False)
        archive.partial(path).touch()
        archive.partial(path).unlink()
    except filelock.Timeout:
        raise RuntimeError(
            f"Another run is using the checkpoint {path}. Wait for it, or give each run a file of its own."
        ) from None
    except OSError as error:
        lock.release()
        raise OSError(
            error.errno, f"The checkpoint cannot be written ({error.strerror})", str(path)
        ) from None
    try:
        yield
    finally:
        lock.release()


def _has_ended(stored: dict[str, Any]) -> bool:
    return "result" in stored and bool(stored["result"]["status"] != Status.ALL_CALLS_FAILED)


def _lock_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


def _names(evaluator: InProgram) -> list[str]:
    return [type(phase).__name__ for phase in evaluator.phases]


def _leaves(state: RunState) -> dict[str, Any]:
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(state)}


def _layout(leaves: dict[str, Any]) -> dict[str, Any]:
    return {name: (leaf.shape, leaf.dtype) for name, leaf in leaves.items()}
