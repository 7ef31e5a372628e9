"""Runs a study's tasks on this machine."""

import contextlib
import pickle
import queue
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from jde.solve.python import processes
from jde.study.errors import Refusal, warn
from jde.study.run import compute
from jde.study.run.case import Hardware, hardware
from jde.study.run.tasks import ATTEMPTS, MOST_IN_FLIGHT, Task, attempt, called_off

_RENEW_BYTES = 1 << 30  # Each compilation leaves a little behind, so a worker past this is renewed.
_PARTING_SECONDS = 3.0  # For threads to end their calls on the devices.
_SINGLE_THREADED = dict.fromkeys(processes.THREAD_LIMITS, "1")


class Backlog:
    """Hands out tasks so that a worker stays with its program, and joins another's only when none is left."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self._waiting: dict[Hashable, deque[int]] = {}
        for index, task in enumerate(tasks):
            self._waiting.setdefault(task.program, deque()).append(index)
        self._unstarted = deque(self._waiting)
        self._lock = threading.Lock()

    def take(self, current: Hashable) -> int | None:
        with self._lock:
            if not self._waiting:
                return None
            if current not in self._waiting:
                waiting = self._waiting
                current = (
                    self._unstarted.popleft()
                    if self._unstarted
                    else max(waiting, key=lambda p: len(waiting[p]))
                )
            index = self._waiting[current].popleft()
            if not self._waiting[current]:
                del self._waiting[current]
            return index


class _Room:
    """Lets tasks onto the devices in their turn, while their shares add up to at most 1."""

    def __init__(self) -> None:
        self._used, self._turn, self._freed = Fraction(0), threading.Lock(), threading.Condition()

    @contextlib.contextmanager
    def taken(self, share: Fraction) -> Iterator[None]:
        with self._turn, self._freed:
            self._freed.wait_for(lambda: self._used + share <= 1)
            self._used += share
        try:
            yield
        finally:
            with self._freed:
                self._used -= share
                self._freed.notify()


class _Process:
    """A worker process on one core, started again if it dies."""

    def __init__(self, core: int | None) -> None:
        self._core = core
        self._process: subprocess.Popen | None = None
        self._program: Hashable = None
        self._bytes = 0  # The memory that it held after its last task.
        self._closed = False
        self._lock = threading.Lock()

    def _running(self) -> subprocess.Popen:
        with self._lock:
            if self._closed:
                raise Refusal("the study has stopped")
            if self._process is None:
                pinned = [] if self._core is None else [str(self._core)]
                self._process = processes.start(["-m", "jde.study.run.worker", *pinned], _SINGLE_THREADED)
            return self._process

    def discard(self) -> None:
        with self._lock:
            if process := self._process:
                with contextlib.suppress(OSError), process:
                    self._end()
            self._process, self._bytes = None, 0

    def _end(self) -> None:
        # Once a process has been waited for, its id may be another's.
        if self._process and self._process.returncode is None:
            processes.end_workers(self._process.pid)
            self._process.wait()

    def __call__(self, task: Task) -> Any:
        if self._bytes > _RENEW_BYTES and task.program != self._program:
            self.discard()
        self._program = task.program
        call = task.packed()
        for _ in range(ATTEMPTS):
            process = self._running()
            assert process.stdin and process.stdout
            try:
                pickle.dump(call, process.stdin)
                process.stdin.flush()
                result, self._bytes = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                self.discard()
                if not self._closed:
                    warn(f"a worker died with status {process.returncode} during {task.name}")
                continue
            return result
        raise Refusal(
            f"{task.name} ended its worker {ATTEMPTS} times; if memory ran out, use fewer --workers. "
            "Finished runs are kept"
        )

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._end()


class LocalWorkers:
    """One process for each core, or this process where it holds an accelerator or several devices."""

    group_evals = 2_000_000  # About a second, which is all that a crash can cost.

    def __init__(self, workers: int) -> None:
        self._hardware = hardware()
        self._processes: list[_Process] = []
        self._threads: dict[threading.Thread, queue.SimpleQueue] = {}
        self._closed = threading.Event()
        if (self._hardware.platform, self._hardware.devices) == ("cpu", 1):
            available, count = processes.cores(), workers or processes.core_count()
            # With cores to spare, pinning would crowd several studies onto the same first cores.
            pin = count == len(available)
            self._processes = [_Process(available[n] if pin else None) for n in range(count)]

    def count(self) -> int:
        return len(self._processes) or 1

    def hardware(self) -> Hardware:
        return self._hardware

    def map(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        backlog, room = Backlog(tasks), _Room()
        finished: queue.SimpleQueue = queue.SimpleQueue()

        def serve(call: Callable[[Task], Any], sequels: queue.SimpleQueue) -> None:
            called_off.set(self._closed)
            current: Hashable = None
            try:
                while not self._closed.is_set() and (index := backlog.take(current)) is not None:
                    task: Task | None = tasks[index]
                    current = tasks[index].program
                    with room.taken(Fraction(0) if self._processes else tasks[index].share):
                        while task and not self._closed.is_set():
                            finished.put((index, call(task), task.sequel, sequels))
                            task = sequels.get() if task.sequel else None
            except Exception as error:
                finished.put(error)

        # Here, one program may compile or wait for the host while another runs.
        in_flight = MOST_IN_FLIGHT if any(task.share < 1 for task in tasks) else 1
        callers: list[Callable[[Task], Any]] = [*self._processes]
        self._threads = {}
        for call in callers or [lambda task: attempt(task.call)] * in_flight:
            sequels: queue.SimpleQueue = queue.SimpleQueue()
            thread = threading.Thread(target=serve, args=(call, sequels), daemon=True)
            thread.start()
            self._threads[thread] = sequels
        left = len(tasks)
        while left:
            outcome = finished.get()
            if isinstance(outcome, Exception):
                raise outcome
            index, result, sequel, sequels = outcome
            yield index, result
            following = sequel and sequel()
            left -= not following
            if sequel:
                sequels.put(following)

    def close(self) -> None:
        self._closed.set()
        for process in self._processes:
            process.close()
        for sequels in self._threads.values():
            sequels.put(None)
        deadline = time.monotonic() + _PARTING_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        if not any(thread.is_alive() for thread in self._threads):  # Else one may be reading a pipe.
            for process in self._processes:
                process.discard()
        compute.forget_programs()
