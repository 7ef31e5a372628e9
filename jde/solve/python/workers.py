"""Calls a function in worker processes, and replaces any that dies or passes the timeout."""

import contextlib
import dataclasses
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from jde.solve.python import processes, sending
from jde.solve.python.callers import Caller, FailedCall

_PARTING_SECONDS = 2.0  # For an idle worker to close its files and run its exit handlers.
_LONGEST_WAIT = 0.5  # On Windows, Ctrl-C does not end a wait.
_FROM_A_MODULE = (
    "The object named above is pickled by its name in your script or notebook, which a worker does not run. "
    "Move it to a module, and import it from there."
)


class _Worker:
    """Its replies go to a queue, and None follows them when it has died."""

    def __init__(self, environment: dict[str, str], first: Any, replies: queue.SimpleQueue) -> None:
        self.process = processes.start([processes.__file__, "work"], environment)
        self.is_loaded, self.deadline = False, math.inf
        self.job: Any = None
        self.reader = threading.Thread(target=self._read, args=(first, replies), daemon=True)
        self.reader.start()

    @property
    def is_idle(self) -> bool:
        return self.is_loaded and self.job is None

    def send(self, message: Any) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError, ValueError):  # The reader reports its death.
            pickle.dump(message, self.process.stdin)
            self.process.stdin.flush()

    def _read(self, first: Any, replies: queue.SimpleQueue) -> None:
        assert self.process.stdout
        self.send(first)
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), self.process.stdout as pipe:
            while True:
                replies.put((self, pickle.load(pipe)))
        replies.put((self, None))


@dataclasses.dataclass
class InWorkers(Caller):
    """Up to `count` workers start when there are jobs for them. Each gets the function and `args` once."""

    noise: sending.Noise | None
    count: int
    timeout: float | None

    def __post_init__(self) -> None:
        self._workers: list[_Worker] = []
        self._replies: queue.SimpleQueue = queue.SimpleQueue()
        self._guard: subprocess.Popen | None = None
        self._packed: bytes | None = None

    def outputs(self, jobs: deque[Any], argument: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
        """In the order in which the calls end."""
        while (busy := sum(worker.job is not None for worker in self._workers)) or jobs:
            for _ in range(min(self.count, busy + len(jobs)) - len(self._workers)):
                self._start()
            for worker in self._workers:
                if jobs and worker.is_idle:
                    worker.job = jobs.popleft()
                    point = sending.dumps(argument(worker.job), "A value of a jde.Choice")
                    worker.send((point, self.noise and self.noise.seed()))
                    worker.deadline = time.monotonic() + (self.timeout or math.inf)
            yield from self._next()

    def close(self) -> None:
        try:
            idle, deadline = (
                [one for one in self._workers if one.is_idle],
                time.monotonic() + _PARTING_SECONDS,
            )
            for worker in idle:
                worker.send(None)
            self._end([worker for worker in self._workers if worker not in idle])
            for worker in idle:
                worker.reader.join(max(deadline - time.monotonic(), 0))
        finally:
            self._end(list(self._workers))
            if guard := self._guard:
                self._guard = None
                with contextlib.suppress(OSError), guard:
                    guard.kill()

    def _next(self) -> Iterator[tuple[Any, Any]]:
        """Waits for a reply or a timeout, and gives the call that has ended, if one has."""
        due = min(self._workers, key=lambda worker: worker.deadline)
        try:
            wait = min(max(due.deadline - time.monotonic(), 0), _LONGEST_WAIT)
            worker, reply = self._replies.get(timeout=wait)
        except queue.Empty:
            if time.monotonic() >= due.deadline:
                self._end([due])
                yield due.job, FailedCall(f"passed its timeout of {self.timeout:g} seconds", TimeoutError)
            return
        if worker not in self._workers:
            return
        if reply is None:
            self._end([worker])
        if not worker.is_loaded:
            if reply is None or reply[0] != "loaded":
                why = f"It ended with {_status(worker)}." if reply is None else f"\n{reply[2]}"
                why += _FROM_A_MODULE if "'__main__'" in why else ""
                raise RuntimeError(f"A worker could not load the objective and its args. {why}")
            worker.is_loaded = True
        elif (job := worker.job) is not None:
            worker.job, worker.deadline = None, math.inf
            if reply is None:
                yield job, FailedCall(f"killed its worker, which ended with {_status(worker)}", RuntimeError)
            else:
                yield job, self._output(*reply)

    def _output(self, kind: str, packed: Any, text: str) -> Any:
        if kind == "returned":
            return pickle.loads(packed)
        if kind == "not sent":
            raise TypeError(f"What the objective returned cannot be sent from its worker: {text}.")
        try:
            error = pickle.loads(packed)
        except Exception:  # Not every exception can be pickled, or rebuilt from its arguments.
            error = RuntimeError(text.strip().splitlines()[-1])
        if isinstance(error, SystemExit):  # It was meant for the worker.
            error = RuntimeError(f"The objective called sys.exit({error.code!r}).")
        return FailedCall("raised an exception", error, text)

    def _start(self) -> None:
        if processes.IS_LOADING in os.environ:
            raise RuntimeError(
                "The objective's module starts workers when it is imported, and so would each of them. Move "
                'that call into a function, or under `if __name__ == "__main__":`.'
            )
        sent = self.function, self.args, self.noise.generators if self.noise else []
        self._packed = self._packed or sending.dumps(sent, "The objective, or its args,")
        self._guard = self._guard or processes.start([processes.__file__, "guard"], {})
        threads = str(max(processes.core_count() // self.count, 1))
        environment = {name: os.environ.get(name, threads) for name in processes.THREAD_LIMITS}
        if self.x64 or "JAX_ENABLE_X64" in os.environ:
            environment["JAX_ENABLE_X64"] = str(int(self.x64))
        first = sys.argv, os.environ.get("PYTHONPATH"), self._packed
        self._workers.append(_Worker(environment, first, self._replies))
        self._tell_guard()

    def _end(self, workers: list[_Worker]) -> None:
        processes.end_workers(*(worker.process.pid for worker in workers))
        self._workers = [worker for worker in self._workers if worker not in workers]
        self._tell_guard()  # Once a process has been waited for, its id may be another's.
        for worker in workers:
            worker.process.wait()
            with contextlib.suppress(OSError):
                assert worker.process.stdin
                worker.process.stdin.close()

    def _tell_guard(self) -> None:
        if self._guard and (pipe := self._guard.stdin):
            with contextlib.suppress(OSError):
                pipe.write(" ".join(str(worker.process.pid) for worker in self._workers).encode() + b"\n")
                pipe.flush()


def _status(worker: _Worker) -> str:
    code = worker.process.returncode
    return f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"status {code}"
