"""The eigendecomposition stays behind its condition under `vmap`."""

import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jde
from jde.algorithms.cma_es import _lazy_period
from jde.operators import gaussian
from tests import support
from tests.support import small, sphere_rows

PERIOD = 4
SEEDS = np.arange(10, dtype=np.uint32).reshape(5, 2)


def search(algorithm, dim, seed, max_evals, target=-np.inf):
    """The loop of a run, which `vmap` batches as it does on an accelerator."""

    def values(x):
        return jnp.sum((x - 0.5) ** 2, axis=1)

    side = jnp.full(dim, 5.0)
    return support.search(algorithm, values, seed, -side, side, max_evals, target=target).total


def decompositions(program, around=()):
    """For each one, the primitives that enclose it."""
    for equation in program.eqns:
        if equation.primitive.name == "eigh":
            yield around
        for inner in jaxprs_in_params(equation.params):
            yield from decompositions(inner, (*around, equation.primitive.name))


@pytest.mark.parametrize("name", ["cma_es", "umoeas2", "ebo_cmar", "auto"])
def test_a_batched_step_decomposes_only_in_a_branch(name):
    algorithm = jde.METHODS[name]()
    states = jax.eval_shape(jax.vmap(lambda key: algorithm.init(key, [(-5, 5)] * 30, 10**5)), SEEDS)
    program = jax.make_jaxpr(jax.vmap(algorithm.tell))(states, np.zeros(states.proposal.x.shape[:2]))
    found = list(decompositions(program.jaxpr))
    assert all("cond" in around for around in found)
    assert bool(found) == (name != "auto")


@pytest.fixture
def count(monkeypatch):
    """Gives how many decompositions have run since it was last asked."""
    runs, decomposed = [], gaussian._decomposed

    def counted(covariance):
        jax.debug.callback(lambda: runs.append(1))
        return decomposed(covariance)

    def since():
        jax.effects_barrier()
        total = len(runs)
        runs.clear()
        return total

    monkeypatch.setattr(gaussian, "_decomposed", counted)
    return since


@pytest.mark.parametrize(
    "algorithm",
    [
        jde.cma_es(population_size=6, decomposition_period=PERIOD),
        pytest.param(
            small("umoeas2").replace(population_size=54, decomposition_period=PERIOD),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_lanes_decompose_together_whenever_they_end(algorithm, count):
    runs = jax.jit(jax.vmap(functools.partial(search, algorithm, 3)))
    budgets = np.array([2000, 1994, 1988, 1982, 1976])
    mixed, times = jax.block_until_ready(runs(SEEDS, budgets)), count()
    # The lanes leave a phase at different steps, so the loops make a few more than any one lane.
    assert 0.15 < times / mixed.steps.max() < 0.33
    for short in range(100, 124, 6):
        alone = jax.block_until_ready(runs(SEEDS, np.array([2000, *[short] * 4])))
        assert 0 < count() <= alone.steps[0] / PERIOD + 2
        chex.assert_trees_all_equal(*(jax.tree.map(lambda leaf: leaf[0], run) for run in (mixed, alone)))


def test_lanes_that_have_met_their_target_are_never_due(count):
    algorithm, seeds = jde.cma_es(decomposition_period=PERIOD), np.arange(32, dtype=np.uint32).reshape(16, 2)
    targets = np.array([-np.inf, *[1e-2] * 15])
    runs = jax.jit(jax.vmap(lambda seed, target: search(algorithm, 3, seed, 2000, target)))(seeds, targets)
    assert np.any((runs.steps[1:] + 1) % PERIOD == 0)
    assert 0 < count() <= runs.steps[0] / PERIOD


def test_between_decompositions_c_learns_and_the_axes_stay():
    algorithm = jde.cma_es(decomposition_period=PERIOD)
    state = algorithm.init(jax.random.key(0), [(-5, 5)] * 3, 1000)
    for _ in range(2 * PERIOD):
        old, (x, _, state) = state.search.gaussian, algorithm.ask(state)
        state = algorithm.tell(state, sphere_rows(np.asarray(x)))
        new = state.search.gaussian
        assert state.run.steps == 1 or not np.allclose(new.covariance, old.covariance)
        if state.run.steps % PERIOD:
            chex.assert_trees_all_equal((new.axes, new.lengths), (old.axes, old.lengths))
        else:
            np.testing.assert_allclose(new.axes * new.lengths**2 @ new.axes.T, new.covariance, atol=1e-12)


@pytest.mark.parametrize("dim", [10, 20, 30, 50, 100, 300])
def test_the_default_period_is_purecmas_rounded_down(dim):
    from cma.more_algorithms.purecma import CMAESParameters

    theirs = CMAESParameters(dim)
    # Its c_mu lacks the tutorial's term of 1/4, which makes its gap up to a tenth longer.
    gap = theirs.lazy_gap_evals / theirs.lam
    assert int(0.9 * gap) <= _lazy_period(dim, theirs.lam) <= gap
