"""Calls a function in this process, or through a user's executor. `workers.py` has the third way."""

import dataclasses
import functools
import os
import pickle
import platform
import traceback
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import jax

from jde.core.objective import ReturnError
from jde.solve.python import processes, sending


@dataclasses.dataclass(frozen=True)
class FailedCall:
    """What stands for the output of a call that has none.

    Attributes:
        cause: what the call did, such as "raised an exception".
        error: the exception, or the class of one that is to tell the cause. None if it is skipped anyway.
    """

    cause: str
    error: BaseException | type[Exception] | None = None
    traceback: str = ""

    @property
    def is_skippable(self) -> bool:
        """Ctrl-C is not. Nor is an output of the wrong form, which is no fault of the point."""
        error = self.error
        return not isinstance(error, BaseException) or (
            isinstance(error, Exception) and not isinstance(error, ReturnError)
        )


@dataclasses.dataclass
class Caller:
    """Calls `function(argument, *args)` in this process. `x64` is JAX's setting for it."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    x64: bool
    skips_errors: bool

    def outputs(self, jobs: deque[Any], argument: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
        """Takes each job in turn, and gives it with its output. Meanwhile the jobs may be changed."""
        function, args = self.function, self.args
        while jobs:
            job = jobs.popleft()
            try:
                output = function(argument(job), *args)
            except Exception as error:
                output = _failed(error, self.skips_errors)
            yield job, output

    def close(self) -> None:
        """Ends whatever it has started."""


@dataclasses.dataclass
class ThroughExecutor(Caller):
    """It gives the executor at most `at_once` calls at a time. `noise` is for a noisy objective."""

    noise: sending.Noise | None
    executor: Any
    at_once: int | None

    @functools.cached_property
    def _sent(self) -> Any:
        caller = Caller(self.function, self.args, self.x64, self.skips_errors)
        sent = _Sent(caller, self.noise.generators if self.noise else [])
        # Dask's scheduler would load it and pickle it again, and cannot send all that our pickler can.
        return sending.dumps(sent, "The objective, or its args,") if _client(self.executor) else sent

    def outputs(self, jobs: deque[Any], argument: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
        call = functools.partial(_call, self._sent)
        mapped = getattr(self.executor, "imap", self.executor.map)
        while jobs:
            # Dask makes one call for equal arguments, although a noisy function has a new value each time.
            named = [
                (uuid.uuid4().hex, argument(job), self.noise and self.noise.seed())
                for job in list(jobs)[: self.at_once]
            ]
            for output in mapped(call, named):
                yield jobs.popleft(), output
                if not jobs:
                    return


class _Sent:
    """What an executor needs for a call. It knows whether it is a copy, and from which process."""

    def __init__(self, caller: Caller, generators: list[Any]) -> None:
        self.caller, self.generators, self.origin, self.is_copy = caller, generators, _this_process(), False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, is_copy=True)


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _client(executor: Any) -> Any:
    """Returns the client of a Dask executor, and None for any other."""
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def size(executor: Any) -> int | None:
    """How many calls an executor makes side by side, if it is of a known kind."""
    if client := _client(executor):
        return sum(client.nthreads().values()) or None
    counts = (getattr(executor, name, None) for name in ("_max_workers", "_processes", "num_workers"))
    return next((count for count in counts if isinstance(count, int) and count > 0), None)


def _call(given: _Sent | bytes, named: tuple[str, Any, list[int] | None]) -> Any:
    sent = pickle.loads(given) if isinstance(given, bytes) else given
    caller, (_, argument, seed) = sent.caller, named
    if seed and sent.is_copy:  # Threads share the user's own generators.
        processes.reseed(sent.generators, seed, has_own_modules=sent.origin != _this_process())
    try:
        with jax.enable_x64(caller.x64):
            return caller.function(argument, *caller.args)
    except Exception as error:
        return _failed(error, caller.skips_errors)


def _failed(error: Exception, skips_errors: bool) -> FailedCall:
    if skips_errors and not isinstance(error, ReturnError):
        below = error.__traceback__ and error.__traceback__.tb_next
        text = "".join(traceback.format_exception(type(error), error, below))
        return FailedCall("raised an exception", None, text)
    if isinstance(error, StopIteration):  # Raised through a `map`, it would end that in silence.
        return FailedCall("raised an exception", error)
    raise error
