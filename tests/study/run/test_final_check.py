"""A study calls a compiled problem anew at each best point, and saves all that a lane has spent."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from jde.benchmarks import custom
from jde.solve.checks import recheck
from jde.solve.python import evaluator
from jde.study import Refusal, conduct, load
from jde.study.run import compute, local, schedule
from jde.study.run.case import Hardware

pytestmark = pytest.mark.usefixtures("no_figures")
BOX = [(-1, 1)] * 2


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr(local, "hardware", lambda: Hardware("gpu", 1, 1 << 40))


@jax.custom_batching.custom_vmap
def angle(x):
    return jnp.arctan(2 + x)


angle.def_vmap(lambda size, batched, x: (0 * x, True))  # As XLA's arctangent is with wide vectors.


def test_a_run_that_a_new_call_contradicts_is_refused(tmp_path):
    problem = custom("angles", lambda x: angle(x).sum(), BOX)
    with pytest.raises(Refusal, match=r"run 1 found the value 0 .* a new call there gives [12]\.\d"):
        conduct([problem], "de", runs=2, max_evals=200, output_dir=tmp_path)
    assert not any('"evals"' in path.read_text() for path in tmp_path.glob("runs/*"))


def test_sound_runs_share_one_compiled_check_though_their_terms_cancel(tmp_path, monkeypatch):
    compilations, compiled = [], recheck._compiled
    monkeypatch.setattr(recheck, "_compiled", lambda *given: compilations.append(1) or compiled(*given))
    problem = custom("waves", lambda x: 2e6 + jnp.sum(x**2 - 1e6 * jnp.cos(x)), BOX)
    conduct([problem], "de", runs=6, max_evals=4000, output_dir=tmp_path)
    assert len(compilations) == 1
    np.testing.assert_allclose(load(tmp_path)["value"], np.zeros(6), atol=1e-6)


def test_a_callback_with_noise_is_not_refused(tmp_path):
    random = np.random.default_rng(0)

    def noisy(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(lambda x: np.sum(x) + random.normal(), shape, x, vmap_method="sequential")

    conduct([custom("noisy", noisy, BOX)], "de", runs=2, max_evals=100, output_dir=tmp_path)
    assert len(load(tmp_path)) == 2


@pytest.mark.slow
def test_a_resumed_lane_remembers_the_further_calls_of_its_constraints(tmp_path, monkeypatch):
    def calls_of(folder):
        calls = []
        circle = NonlinearConstraint(lambda x: calls.append(1) or x @ x, 0.5, 0.5)
        problem = custom("ring", lambda x: x.sum(), BOX, jit=False, constraints=circle)
        conduct([problem], "de", runs=1, max_evals=2500, output_dir=folder)
        return len(calls), load(folder)["evals"].tolist()

    unbroken, snapshots, advance = calls_of(tmp_path / "unbroken"), [], compute.advance
    monkeypatch.setattr(compute, "advance", lambda group: snapshots.append(group.snapshot) or advance(group))
    monkeypatch.setattr(schedule, "_FIRST_INTERVAL", 1e-9)
    monkeypatch.setattr(evaluator, "_SECONDS", 0)
    assert calls_of(tmp_path / "resumed") == unbroken
    assert any(snapshots)
