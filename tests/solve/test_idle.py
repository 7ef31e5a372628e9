"""A phase that has no point to evaluate hands over to the next, so that every run ends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jde
from tests.solve.support import solve
from tests.support import small, sphere

MOST_IDLE_STEPS = 100
INTEGERS = [jde.Integer(0, 5)] * 2
BOUNDED = {"max_time": 10}  # A run that would never end fails the test with `TIME_SPENT`.


class Resting(jde.Algorithm):
    """Random search that proposes no point in `rest` steps after each one that has some."""

    rest: int = jde.algorithms.size(1)

    def first_size(self, dim):
        return 4

    def start(self, run, first, random):
        return jnp.int32(0)

    def propose(self, run, search, random):
        x = random.within((4, run.dim), run.lower, run.upper)
        return jde.Proposal(x, jnp.where(search % (self.rest + 1) == 0, 4, 0))

    def update(self, run, search, trials, notes, random):
        return search + 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"jit": False}, {"gradients": False}])
def test_a_fit_of_integers_by_differences_ends(options):
    x = np.arange(6.0)
    fit = jde.curve_fit(lambda x, a, b: a * x + b, x, 2 * x + 3, INTEGERS, **options, **BOUNDED)
    assert fit.status != jde.Status.TIME_SPENT
    np.testing.assert_array_equal(fit.x, [2, 3])


@pytest.mark.parametrize("bounds", [INTEGERS, [(3, 3)] * 2])
def test_a_polish_in_python_without_a_free_real_variable_ends(bounds):
    options = {"method": small("de"), "max_evals": 400, "polish": True, "jit": False}
    result = solve(lambda x: np.sum((x - 3) ** 2), bounds, **options, **BOUNDED)
    assert result.status != jde.Status.TIME_SPENT
    assert (result.x.tolist(), result.fun, result.success) == ([3, 3], 0, True)


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize(("rest", "nfev"), [(MOST_IDLE_STEPS - 1, 20), (MOST_IDLE_STEPS, 8)])
def test_an_algorithm_may_idle_only_so_long_wherever_the_run_pauses(jit, rest, nfev):
    result = solve(sphere, method=Resting(rest=rest), max_evals=20, jit=jit, callback=lambda _: None)
    assert result.nfev == nfev


def test_the_limit_holds_under_vmap():
    def run(key):
        return solve(sphere, method=Resting(rest=MOST_IDLE_STEPS), max_evals=20, key=key).nfev

    assert jax.vmap(run)(jax.random.split(jax.random.key(0), 2)).tolist() == [8, 8]
