"""A run that is stopped, fails or is killed goes on from its checkpoint as if it had not been."""

import dataclasses
import json
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse

import jde
from jde.solve.problem import fingerprints
from jde.solve.recovery import archive, checkpoint, texts
from tests import compiler
from tests.solve.support import solve


class Simulator:
    """Counts its calls, and raises in the one of the number `last`."""

    def __init__(self, last=None):
        self.calls, self.last = 0, last

    def __call__(self, x, shift):
        self.calls += 1
        if self.calls == self.last:
            raise KeyboardInterrupt
        return float(np.sum(np.abs(x - shift)))


def in_python(fun=None, **options):
    return solve(
        fun or Simulator(), **{"args": (0.5,), "jit": False, "max_evals": 200, "history": 4} | options
    )


def bowl(x, shift):
    return jnp.sum((x - shift) ** 2), {"misses": x - shift, "unit": "m"}


def compiled(fun=bowl, **options):
    return solve(fun, **{"args": (jnp.array([1.0, 2.0]),), "has_aux": True, "max_evals": 200} | options)


def after(evals):
    return lambda so_far: so_far.nfev >= evals


def assert_identical(result, other):
    assert jax.tree.structure(result) == jax.tree.structure(other)
    for one, two in zip(jax.tree.leaves(result), jax.tree.leaves(other), strict=True):
        assert type(one) is type(two) and np.asarray(one).tobytes() == np.asarray(two).tobytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jde"


@pytest.fixture
def every_step(monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "_SHARE", 1)


@pytest.mark.parametrize("last", [7, 21, 133])
def test_a_run_cut_within_a_step_repeats_only_that_step(last, path):
    with pytest.raises(KeyboardInterrupt):
        in_python(Simulator(last), checkpoint=path, callback=after(999))
    rest, again = Simulator(), Simulator()
    assert_identical(in_python(rest, checkpoint=path), in_python())
    assert_identical(in_python(again, checkpoint=path), in_python())
    assert (rest.calls, again.calls) == (200 - (last - 1) // 20 * 20, 0)
    assert list(path.parent.iterdir()) == [path]


def test_a_stop_by_time_or_callback_loses_nothing_and_goes_on(path):
    simulator = Simulator()
    assert in_python(simulator, checkpoint=path, max_time=1e-9).nfev == 20
    assert in_python(simulator, checkpoint=path, callback=after(100)).status == jde.Status.CALLBACK_STOPPED
    assert_identical(in_python(simulator, checkpoint=path), in_python())
    assert simulator.calls == 200


@pytest.mark.slow
def test_a_compiled_run_goes_on_in_each_phase_and_then_returns_its_result(path, monkeypatch):
    options, phases = {"gradients": True, "max_evals": 400}, set()
    for evals in (30, 200, 380):
        compiled(checkpoint=path, callback=after(evals), **options)
        phases.add(archive.read(path).get("run", {}).get("phase"))
    assert phases >= {0, 1}
    unbroken = compiled(**options)
    assert_identical(compiled(checkpoint=path, **options), unbroken)
    monkeypatch.delattr(jde.solve.direct, "run")
    assert_identical(compiled(checkpoint=path, **options), unbroken)


@pytest.mark.slow
def test_a_process_killed_during_a_save_leaves_the_save_before(path):
    code = (
        "import os, signal, sys, jax; from tests.solve import test_checkpoint as test\n"
        "jax.config.update('jax_enable_x64', True); test.checkpoint._SECONDS, test.checkpoint._SHARE = 0, 1\n"
        "saves = iter(range(3)); os.fsync = lambda _: next(saves, -1) < 0 and signal.raise_signal(9)\n"
        "test.in_python(checkpoint=sys.argv[1], callback=test.after(999))"
    )
    command, root = [sys.executable, "-c", code, path], Path(__file__).parents[2]
    assert subprocess.run(command, env=compiler.environment(), cwd=root).returncode == -signal.SIGKILL
    rest = Simulator()
    assert_identical(in_python(rest, checkpoint=path), in_python())
    assert rest.calls == 140 and not archive.partial(path).exists()


@pytest.mark.slow
def test_a_run_goes_on_with_the_width_that_it_began_with(path):
    options = {"method": "auto", "max_evals": 100}
    in_python(checkpoint=path, callback=after(40), batch_size=8, **options)
    assert_identical(in_python(checkpoint=path, **options), in_python(batch_size=8, **options))


@pytest.mark.parametrize(
    ("run", "change", "words"),
    [
        (in_python, {"bounds": [(-5, 5), (-5, 6)]}, "bounds was .* and is now"),
        (in_python, {"args": (0.6,)}, r"args\[0\] was 0.5 and is now 0.6"),
        (in_python, {"max_evals": 300}, "max_evals was 200 and is now 300"),
        (in_python, {"key": jax.random.key(1)}, "key was"),
        (in_python, {"method": jde.de(population_size=21, repair="midpoint")}, "population_size was 20"),
        (in_python, {"target": 0}, "target was not given"),
        (in_python, {"integrality": [True, False]}, "variables"),
        (compiled, {"args": (jnp.array([1.0, 2.5]),)}, "args"),
        (compiled, {"fun": lambda x, shift: bowl(x, shift + 1)}, "the objective has changed"),
        (compiled, {"fun": lambda x, shift: (bowl(x, shift)[0], x)}, "the objective's aux has changed"),
    ],
)
def test_another_problem_is_refused_by_name_and_the_file_left_alone(run, change, words, path):
    run(checkpoint=path, callback=after(40))
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"run.jde holds another run: .*{words}"):
        run(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_a_change_of_closed_over_data_is_noticed(path):
    data = np.ones(500)

    def fun(x):
        return jnp.sum((x[0] - data) ** 2)

    solve(fun, max_evals=20, checkpoint=path)
    data[250] = 2
    with pytest.raises(ValueError, match="the objective has changed"):
        solve(fun, max_evals=20, checkpoint=path)


@dataclasses.dataclass
class Mesh:
    cells: np.ndarray
    names: set
    neighbour: object = None


def test_any_argument_is_known_by_its_contents():
    def text(last, names):
        mesh = Mesh(np.append(np.zeros(999), last), set(names))
        mesh.neighbour = [mesh, sys.stdout, lambda: last]
        return texts.literal(mesh)

    assert text(0, [0, 8]) == text(0, [8, 0])
    assert len({text(0, [0, 8]), text(1, [0, 8]), text(0, [0, 9])}) == 3


def test_a_look_at_a_sparse_matrix_leaves_the_text_that_earlier_releases_stored():
    before = texts.literal(matrix := sparse.csr_array(([1.0, 2.0], [1, 0], [0, 2])))
    texts.essential(matrix)
    assert texts.literal(matrix) == before


def rewrite(path, **changes):
    archive.write(path, archive.read(path) | changes)


def test_a_later_release_returns_an_ended_result_or_says_what_it_can_do(path, monkeypatch):
    ended, stopped = compiled(checkpoint=path), path.with_name("stopped.jde")
    compiled(checkpoint=stopped, callback=after(40))
    text = fingerprints.program_text
    monkeypatch.setattr(fingerprints, "versions", lambda: "jde 9, jax 9")
    monkeypatch.setattr(fingerprints, "program_text", lambda *given: text(*given) + "traced in a new way")
    monkeypatch.setattr(jde.Algorithm, "_revision", 2)
    with pytest.warns(UserWarning, match="agree at the best point"):
        assert_identical(compiled(checkpoint=path), ended)
        with pytest.raises(ValueError, match=r"searches in another way.*x0: after 40 evaluations"):
            compiled(checkpoint=stopped)
        monkeypatch.setattr(jde.Algorithm, "_revision", 1)
        run = archive.read(stopped)["run"]
        rewrite(stopped, run=run | {"state": run["state"] | {".log.gone": np.zeros(1)}})
        with pytest.raises(ValueError, match="have another state"):
            compiled(checkpoint=stopped)
    with pytest.raises(ValueError, match="the objective has changed"):
        compiled(lambda x, shift: bowl(x, shift + 1), checkpoint=path)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "run.jde"
    in_python(checkpoint=path, callback=after(40))
    return path


@given(st.data())
def test_damage_is_refused_or_changes_nothing(saved, data):
    whole, path = bytearray(saved.read_bytes()), saved.with_name("damaged.jde")
    at = data.draw(st.integers(0, 999)) * len(whole) // 1000
    whole[at] ^= data.draw(st.integers(1, 255))
    path.write_bytes(whole[:at] if data.draw(st.booleans()) else whole)
    try:
        found = archive.read(path)
    except ValueError as error:
        assert "damaged.jde" in str(error)
    else:
        assert_identical(found, archive.read(saved))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("Opening the checkpoint ran its code.",)


def test_a_foreign_file_a_newer_format_and_a_pickle_are_refused(path):
    def refused(words):
        before, simulator = path.read_bytes(), Simulator()
        with pytest.raises(ValueError, match=words):
            in_python(simulator, checkpoint=path)
        assert path.read_bytes() == before and not simulator.calls

    path.write_bytes(pickle.dumps(Trap()))
    refused("run.jde is not a checkpoint")
    for version, words in ((2, "has format 2"), (1, "is damaged")):
        with zipfile.ZipFile(path, "w") as file:
            index = {"format": version, "best": {"array": "0.npy", "as": "numpy"}}
            file.writestr("jde-checkpoint.json", json.dumps(index))
            with file.open("0.npy", "w") as member:
                np.save(member, np.array([Trap()]))
        refused(words)


def test_a_place_that_cannot_be_used_fails_before_any_call(path):
    simulator = Simulator()
    with pytest.raises(FileNotFoundError, match="folder of the checkpoint"):
        in_python(simulator, checkpoint=path / "run.jde")
    with pytest.raises(RuntimeError, match="Another run is using"):
        in_python(checkpoint=path, callback=lambda _: in_python(simulator, checkpoint=path))
    archive.partial(path).mkdir()
    with pytest.raises(OSError, match="cannot be written"):
        in_python(simulator, checkpoint=path)
    assert not simulator.calls


def test_a_full_disk_keeps_the_last_save_and_the_run(path, monkeypatch, every_step):
    def full(_):
        raise OSError(28, "No space left on device")

    in_python(checkpoint=path, callback=after(40))
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="cannot be saved") as warned:
        assert in_python(checkpoint=path).nfev == 200
    assert path.read_bytes() == before and len(warned) == 1


LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.complex_numbers(),
    st.text(),
    arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0, max_side=2)),
    st.sampled_from([np.float32(1.5), np.str_("a"), b"\xff", np.ones(2, jnp.bfloat16)]),
)


def containers(items):
    keys = st.one_of(st.sampled_from(["dict", "array", "as"]), st.integers(), st.tuples(st.integers()))
    return st.one_of(st.lists(items), st.lists(items).map(tuple), st.dictionaries(keys, items))


@pytest.mark.slow
@given(st.recursive(LEAVES, containers, max_leaves=8))
def test_plain_values_come_back_as_they_were(saved, value):
    archive.write(path := saved.with_name("values.jde"), {"aux": value})
    assert repr(archive.read(path)["aux"]) == repr(value)


def test_other_values_are_refused_by_their_type(path):
    with pytest.raises(TypeError, match=r"aux may hold only.*It holds a Mesh"):
        archive.write(path, {"aux": [Mesh(np.zeros(1), set())]})
    assert not list(path.parent.iterdir())
