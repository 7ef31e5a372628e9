"""Worker processes. Their objectives are local functions, so that a worker does not import this module."""

import multiprocessing.pool
import os
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import jde
from jde.solve.python import processes
from jde.solve.python.problem import Calling
from tests import compiler
from tests.solve.python.support import is_running, solve

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@pytest.mark.slow
def test_workers_call_side_by_side_without_jax_and_give_the_same_run(tmp_path):
    def fun(x, centre):
        (tmp_path / str(os.getpid())).touch()
        while len(os.listdir(tmp_path)) < 3:
            time.sleep(0.01)
        return np.sum((x - centre) ** 2), ("jax" in sys.modules, os.environ["OMP_NUM_THREADS"])

    result = solve(fun, args=(0.5,), workers=3, timeout=30, has_aux=True)
    plain = solve(lambda x: np.sum((x - 0.5) ** 2))
    np.testing.assert_array_equal(result.population.x, plain.population.x)
    threads = os.environ.get("OMP_NUM_THREADS", str(max(processes.core_count() // 3, 1)))
    assert (result.aux, result.nfail, len(os.listdir(tmp_path))) == ((False, threads), 0, 3)


@pytest.mark.slow
def test_calls_that_raise_hang_or_abort_are_counted_and_their_programs_ended(tmp_path):
    def fun(x):
        if x[0] > -1.6 and x[0] < 1.6 and x[1] < 1.6:
            return x @ x
        (tmp_path / f"failed{x}").touch()
        if x[0] >= 1.6:
            raise OSError("no licence")
        shell = subprocess.Popen(["sh", "-c", "sleep 60 & echo $!; wait"], stdout=subprocess.PIPE)
        (tmp_path / f"pid{int(shell.stdout.readline())}").touch()
        return shell.wait() if x[0] <= -1.6 else os.kill(os.getpid(), 9)

    with pytest.warns(UserWarning, match="The call at x = array") as caught:
        result = solve(fun, x0=[[1.9, 0], [-1.9, 0], [0, 1.9]], workers=3, timeout=1, on_error="skip")
    assert len(caught) == 1
    assert (result.success, result.nfev) == (True, 301)
    assert result.fun < 1e-4
    assert result.nfail >= len(list(tmp_path.glob("failed*"))) >= 3
    programs = [int(path.name[3:]) for path in tmp_path.glob("pid*")]
    assert len(programs) >= 2
    assert not any(map(is_running, programs))


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ("time.sleep(60)", TimeoutError, r"x = array\(\[1.25, 0. *\]\) passed its timeout of 0.5 seconds"),
        ("os.kill(os.getpid(), 9)", RuntimeError, r"1.25.*killed its worker.*signal 9"),
        ("{}['key']", KeyError, r"(?s)1.25.*Traceback"),
        ("sys.exit(3)", RuntimeError, r"sys.exit\(3\)"),
    ],
)
def test_a_failure_names_its_cause_and_its_point_and_keeps_the_best(fault, kind, words):
    def fun(x):
        return eval(fault, {"time": time, "os": os, "sys": sys}) if x[0] == 1.25 else x @ x

    with pytest.raises(kind, match=words) as caught:
        solve(fun, x0=[[0.5, 0], [1.25, 0]], timeout=0.5)
    assert (caught.value.result.fun, caught.value.result.nfev) == (0.25, 1)


def test_an_objective_that_cannot_reach_a_worker_is_an_error_even_if_failures_are_skipped():
    class Unloadable:
        def __reduce__(self):
            return int, ("no number",)

    with pytest.raises(TypeError, match="args, cannot be sent to a worker"):
        solve(lambda x, _: 0.0, args=(threading.Lock(),), workers=1, on_error="skip")
    with pytest.raises(RuntimeError, match=r"(?s)could not load.*no number"):
        solve(lambda x, _: 0.0, args=(Unloadable(),), workers=1, on_error="skip")


SCRIPT = """
import ctypes, os, subprocess
import jde

def fun(x):
    program = subprocess.Popen(["sleep", "60"], start_new_session=True)
    print(os.getpid(), program.pid, flush=True)
    ctypes.PyDLL(None).sleep(60)  # It holds the interpreter's lock, as Fortran does.

jde.minimize(fun, [(0, 1)], method="de", jit=False, workers=1, on_error="skip")
"""


@pytest.mark.slow
@pytest.mark.parametrize("signal", [2, 9])
def test_nothing_is_left_of_a_script_that_is_interrupted_or_killed(tmp_path, signal):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        env=compiler.environment() | {"PYTHONPATH": os.path.dirname(jde.__path__[0])},
    ) as script:
        pids = set(map(int, script.stderr.readline().split()))
        pids |= {child.pid for child in psutil.Process(script.pid).children()}
        script.send_signal(signal)
        assert script.wait(20) == -signal
    deadline = time.monotonic() + 10
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert len(pids) == 3
    assert not any(map(is_running, pids))


def test_the_width_is_read_from_workers_and_executors(monkeypatch):
    dask = types.SimpleNamespace(_client=types.SimpleNamespace(nthreads=lambda: {"a": 4, "b": 3}))
    with ThreadPoolExecutor(5) as threads, multiprocessing.pool.ThreadPool(3) as pool:
        assert [Calling(one).width for one in (None, threads, pool, dask, object())] == [1, 5, 3, 7, 1]
        assert Calling(types.SimpleNamespace(get_executor=lambda: dask)).width == 7
        assert [Calling(threads, 9).width, Calling(None, 9, 4).width] == [9, 4]
        seen = []
        monkeypatch.setattr(
            "jde.solve.direct.run", lambda evaluator, *_, **__: seen.append(evaluator) or 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            solve(np.sum, executor=threads)
    assert seen[0].call.width == 5
