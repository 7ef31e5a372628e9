"""A user's rule sees the same spare rows under `minimize` as under ask and tell."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jde
from jde.operators.adaptation import Controls
from tests.support import sphere

BOX, BUDGET = [(-5, 5)] * 3, 500


class Averaging(jde.lshade):
    def learn(self, run, search, controls, gains, random):
        return search.memory.write(Controls(*map(jnp.mean, jax.tree.leaves(controls))), gains)


class Tolerant(jde.lshade):
    def select(self, run, search, trials, random):
        accepted = trials.fitness < search.pool.members.fitness + trials.x.var()
        return search.pool.accept(random, trials, accepted, evicts=True)


@pytest.mark.parametrize("variant", [Averaging, Tolerant])
def test_a_rule_that_averages_over_all_rows_gives_one_run(variant):
    method = variant(population_size=48)
    state = method.init(jax.random.key(0), BOX, BUDGET)
    while not state.finished:
        state = jde.step(method, sphere, state)
    result = jde.minimize(sphere, BOX, method=method, max_evals=BUDGET)
    # F is drawn in float32, and two programs may round it differently.
    np.testing.assert_allclose(result.population.x[:4], state.search.pool.members.x[:4], atol=1e-4)


class Lenient(jde.lsrtde):
    def select(self, parents, trials):
        successes = trials.fitness < parents.fitness + parents.fitness.mean() / 10
        return successes, jnp.where(trials.fitness < parents.fitness, 1.0, 0)


def test_a_rule_that_averages_over_all_parents_gives_one_run():
    method = Lenient(population_size=48)
    state, step = method.init(jax.random.key(0), BOX, BUDGET), jax.jit(lambda s: jde.step(method, sphere, s))
    while not state.finished:
        state = step(state)
    result = jde.minimize(sphere, BOX, method=method, max_evals=BUDGET)
    np.testing.assert_allclose(result.x, state.best_x, atol=1e-4)
