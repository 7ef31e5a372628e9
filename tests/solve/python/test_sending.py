"""What an objective finds in another process: its helpers, noise of its own, and its share of the machine."""

import functools
import multiprocessing
import os
import random
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from jde.solve.python import processes
from jde.study.run.local import LocalWorkers
from tests.solve.python.support import solve


def drawn(tmp_path, fun, *args, **options):
    """The result of a noisy run, and all that `fun` drew in it."""

    def noisy(x, *args):
        with open(tmp_path / "draws", "a") as file:
            file.write(f"{(draw := fun(*args))!r}\n")
        return x @ x + draw

    result = solve(noisy, noisy=True, max_evals=100, args=args, **options)
    draws = (tmp_path / "draws").read_text().split()
    (tmp_path / "draws").unlink()
    return result, draws


@pytest.mark.slow
@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_workers_draw_independent_noise_that_a_seed_repeats(make, tmp_path):
    def run(generator):
        return drawn(tmp_path, lambda: generator.random(), workers=2)

    (result, draws), (_, later), (again, _) = run(first := make(0)), run(first), run(make(0))
    assert len({*draws, *later}) == 200
    assert result.fun == again.fun


@pytest.fixture
def model(tmp_path, monkeypatch):
    source = "import numpy as np\nrng = np.random.default_rng(0)\nnp.random.seed(0)\n"
    source += "def own(): return rng.normal()\ndef shared(): return np.random.normal()\n"
    source += "def fun(x, folder):\n    (folder / str(draw := own())).touch()\n    return x @ x + draw\n"
    (tmp_path / "noisy_model.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    state = np.random.get_state()
    yield __import__("noisy_model")
    np.random.set_state(state)
    del sys.modules["noisy_model"]


@pytest.mark.parametrize("name", ["own", "shared"])
def test_workers_draw_independent_noise_from_a_seeded_module(name, model, tmp_path):
    first, second = (drawn(tmp_path, getattr(model, name), workers=1)[1] for _ in range(2))
    assert len({*first, *second}) == 200


@pytest.mark.slow
def test_so_does_a_pool_of_processes(model, tmp_path):
    (folder := tmp_path / "draws").mkdir()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(exec, ["import jde, time; time.sleep(1)"] * 2))
        solve(model.fun, noisy=True, max_evals=100, args=(folder,), executor=pool)
    assert len(os.listdir(folder)) == 100


@pytest.mark.slow
def test_a_dask_client_gets_independent_noise_and_cached_helpers(tmp_path):
    distributed = pytest.importorskip("distributed")
    generator, helper = np.random.default_rng(0), functools.cache(lambda: 0.5)
    legacy, place = (
        np.random.RandomState(0),
        {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None},
    )
    legacy.normal()  # It now holds a spare number.
    place["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=2, **place) as client:
        for fun in legacy.normal, lambda: generator.spawn(1)[0].normal():
            assert len(set(drawn(tmp_path, fun, executor=client)[1])) == 100
        result, draws = drawn(tmp_path, lambda: helper() * generator.normal(), executor=client)
    assert len(set(draws)) == 100 and 0.05 < result.fun_stderr < 0.5


def test_threads_draw_from_the_generator_itself(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        draws = drawn(tmp_path, np.random.Generator.random, np.random.default_rng(0), executor=pool)[1]
    assert set(map(float, draws)) <= set(np.random.default_rng(0).random(101))


def test_noise_that_repeats_all_the_same_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"same value.*default_rng\(\)"):
        drawn(tmp_path, lambda: np.random.default_rng(0).normal(), workers=1)


SCRIPT = """
import functools, sys

@functools.cache
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

class Model:
    @functools.cached_property
    def one(self):
        return 1

    @functools.lru_cache(maxsize=3)
    def two(self):
        return 2

def fun(x, model):
    return fibonacci(50) + model.one + model.two() + ("jax" in sys.modules)
"""


def in_a_script(source, monkeypatch):
    """Defines the names of the source as a script would."""
    exec(source, names := {"__name__": "__main__"})
    for name in names.keys() - vars(sys.modules["__main__"]).keys():
        monkeypatch.setattr(sys.modules["__main__"], name, names[name], raising=False)
    return names


def test_the_cached_helpers_of_a_script_reach_a_worker(monkeypatch):
    names = in_a_script(SCRIPT, monkeypatch)
    assert solve(names["fun"], args=(names["Model"](),), workers=1, max_evals=12).fun == 12586269025 + 3


def test_another_object_that_goes_by_its_name_gets_the_mend(monkeypatch):
    names = in_a_script("class Named:\n    __reduce__ = lambda self: 'named'\nnamed = Named()", monkeypatch)
    with pytest.raises(RuntimeError, match=r"(?s)'named'.*Move it to a module"):
        solve(lambda x, _: 0.0, args=(names["named"],), workers=1)


@pytest.mark.parametrize(("given", "found"), [(None, "false"), ("true", "true")])
def test_a_worker_takes_only_the_gpu_memory_that_it_needs_unless_told_otherwise(given, found, monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.setenv(name, given) if given else monkeypatch.delenv(name, raising=False)
    assert solve(lambda x: (0.0, os.environ.get(name)), has_aux=True, workers=1, max_evals=12).aux == found


@pytest.mark.parametrize(
    ("membership", "files", "count"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/jobs/one", {"jobs/cpu.max": "50000 100000", "jobs/one/cpu.max": "400000 100000"}, 1),
        (
            "2:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "4", "cpu,cpuacct/cpu.cfs_period_us": "2"},
            2,
        ),
        ("1:cpu:/\n0::/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_count_of_cores_obeys_a_quota(membership, files, count, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(processes, "_GROUPS", tmp_path, raising=False)
    monkeypatch.setattr(processes, "_MEMBERSHIP", tmp_path / "membership", raising=False)
    monkeypatch.setattr(processes, "cores", lambda: list(range(64)))
    assert LocalWorkers(0).count() == count


def test_on_windows_a_worker_has_its_own_process_group_which_ctrl_c_does_not_reach(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "Popen", lambda _, **options: options)
        patch.setattr(sys, "platform", "win32")
        options = processes.start([], {})
    assert options.get("creationflags") == 0x200  # CREATE_NEW_PROCESS_GROUP
