"""A worker process, from its start to its end together with the programs that its objective has started.

This file also runs as a script, and imports nothing of jde, so a worker of `minimize` starts without JAX.
"""

import atexit
import contextlib
import functools
import math
import os
import pickle
import queue
import random
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import cloudpickle
import psutil

THREAD_LIMITS = ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
IS_LOADING = "JDE_WORKER_IS_LOADING"
_GRACE_SECONDS = 1.0
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_NEW_PROCESS_GROUP = 0x200  # `subprocess` names this flag only on Windows.
# By default each process that uses JAX would take three quarters of a GPU's memory.
_SHARING = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def cores() -> list[int]:
    """Returns the numbers of the cores on which this process may run."""
    return sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def core_count() -> int:
    """Returns how many cores this process can keep busy, which a container's quota may limit."""
    return min([len(cores()), *map(math.ceil, _quotas())])


def _quotas() -> Iterator[float]:
    """Yields the cores that Linux allows this process's control group, and each group above that."""
    try:
        lines = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in lines:
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 has a folder for each controller, and version 2 names none.
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        group = Path(name.lstrip("/"))
        for folder in (_GROUPS / controllers / one for one in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # Without a limit, the quota is "max" or -1.
                quota, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                if quota > 0:
                    yield quota / period


def start(arguments: Sequence[str], environment: Mapping[str, str]) -> subprocess.Popen:
    """A new Python with this one's path. It is no fork, which JAX's threads would not survive."""
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**_SHARING, **os.environ, **environment, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        # With these, Ctrl-C reaches only the parent, which ends its workers. Windows ignores the first.
        start_new_session=True,
        creationflags=_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,
    )


def end_workers(*pids: int) -> None:
    """Each leads a process group. It is this process, or a child that has not been waited for."""
    programs = [program for pid in pids for program in _descendants(pid)]
    for pid in set(pids) - {os.getpid()}:  # First, or its objective would start the next program.
        with contextlib.suppress(psutil.Error):
            psutil.Process(pid).kill()
    _end(programs)
    if sys.platform != "win32":  # Programs whose parent has died are found only by their group.
        for pid in pids:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)


def end_children() -> None:
    """Ends every program that this process has started."""
    _end(_descendants(os.getpid()))


def _descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def _end(programs: Sequence[psutil.Process]) -> None:
    """Asks first, so that a launcher such as `mpirun` can end what it started elsewhere."""
    for program in programs:
        with contextlib.suppress(psutil.Error):
            program.terminate()
    deadline = time.monotonic() + _GRACE_SECONDS
    while any(map(_is_running, programs)) and time.monotonic() < deadline:
        time.sleep(0.01)
    for program in programs:
        with contextlib.suppress(psutil.Error):
            program.kill()


def _is_running(program: psutil.Process) -> bool:
    try:
        return bool(program.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def connect() -> tuple[Iterator[Any], Callable[[Any], None]]:
    """In a worker: its parent's messages until one is None, and a function that sends a reply."""
    # The pipes leave the standard streams. A user's code may print, and on Windows a library that loads
    # while a thread reads standard input waits for that read to end.
    pipe, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", closefd=False)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: _let_go(pipe, replies))
    messages: queue.SimpleQueue = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, messages), daemon=True).start()

    def reply(message: Any) -> None:
        try:
            pickle.dump(message, replies)
            replies.flush()
        except BrokenPipeError:
            _leave()

    return iter(messages.get, None), reply


def _listen(pipe: BinaryIO, messages: queue.SimpleQueue) -> None:
    """Ends the process when the parent's end of the pipe closes, as it does even on SIGKILL."""
    try:
        while (message := pickle.load(pipe)) is not None:
            messages.put(message)
    except BaseException:
        _leave()
    messages.put(None)


def _leave() -> NoReturn:
    try:
        end_workers(os.getpid())
    finally:
        os._exit(0)


def _let_go(*pipes: BinaryIO) -> None:
    """A fork that kept the pipes open would hide this worker's death from its parent."""
    with open(os.devnull, "r+b") as nothing:
        for pipe in pipes:
            os.dup2(nothing.fileno(), pipe.fileno(), inheritable=False)


def reseed(copies: Sequence[Any], seed: Sequence[int], has_own_modules: bool = True) -> None:
    """Seeds the copies of a noisy objective's generators anew, and the generators of this process's modules.

    Otherwise every process would draw the same noise.
    """
    import numpy as np

    generators = [*copies, *(_module_generators(len(sys.modules)) if has_own_modules else ())]
    for one, own in zip(generators, np.random.SeedSequence(seed).spawn(len(generators)), strict=True):
        if isinstance(one, random.Random):
            one.seed(own.generate_state(4).tobytes())
        elif isinstance(one, np.random.RandomState):  # It also holds a spare normal number.
            one.set_state(np.random.RandomState(type(one._bit_generator)(own)).get_state(legacy=False))
        else:
            one.__setstate__(type(one)(own).__getstate__())


@functools.lru_cache(maxsize=1)
def _module_generators(module_count: int) -> list[Any]:
    """Returns the generators that are globals of a module. It looks again once more modules are imported."""
    import numpy as np

    found = {}
    for module in list(sys.modules.values()):
        for value in list(vars(module).values()) if type(module) is type(sys) else ():
            if issubclass(type(value), np.random.Generator):
                value = value.bit_generator
            if (
                issubclass(type(value), np.random.BitGenerator | np.random.RandomState)
                or type(value) is random.Random
            ):
                found[id(value)] = value
    return list(found.values())


def _work() -> None:
    """Loads a function, and calls it on each further message. A reply is a kind, a pickle and a traceback."""
    messages, reply = connect()
    atexit.register(end_children)
    sys.argv, path, packed = next(messages)
    del os.environ["PYTHONPATH"]  # A program that the objective starts may be another Python.
    os.environ.update({IS_LOADING: "1"} | ({} if path is None else {"PYTHONPATH": path}))
    try:
        import numpy  # noqa: F401  # Or the first call's time would include it.

        function, args, generators = pickle.loads(packed)
    except BaseException:
        return reply(("not loaded", None, traceback.format_exc()))
    del os.environ[IS_LOADING], packed
    reply(("loaded", None, None))
    for message, seed in messages:
        if seed:
            reseed(generators, seed)
        answer = _answer(function, message, args)
        sys.stdout.flush()
        reply(answer)


def _answer(function: Callable[..., Any], message: bytes, args: Sequence[Any]) -> tuple[str, Any, Any]:
    try:
        output = function(pickle.loads(message), *args)
    except BaseException as error:
        text = "".join(traceback.format_exception(error.with_traceback(_below(error))))
        try:
            return "raised", cloudpickle.dumps(error), text
        except Exception:
            return "raised", None, text
    try:
        return "returned", cloudpickle.dumps(output), None
    except Exception as error:
        return "not sent", None, str(error)


def _below(error: BaseException) -> Any:
    return error.__traceback__ and error.__traceback__.tb_next


def _guard() -> None:
    """Ends the workers on the last line of its input, once that closes.

    A worker cannot notice its parent's death while compiled code holds its interpreter's lock.
    """
    pids: list[str] = []
    for line in sys.stdin:
        pids = line.split()
    end_workers(*map(int, pids))


if __name__ == "__main__":
    {"work": _work, "guard": _guard}[sys.argv[1]]()
