"""`tol`, small budgets, boxes of many decades and noise. A case must hold for nine keys in ten."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.optimize import NonlinearConstraint, differential_evolution

import jde
from tests.solve.problems import CIRCUIT, circuit_residuals
from tests.solve.test_default import mostly, runs

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.slow
def test_tol_stops_sooner_than_scipy_whatever_the_offset_and_the_scale():
    def bowl(x, scale=1, offset=1):
        return scale * np.sum((x - 1.3) ** 2) + offset

    box = [(-5, 5)] * 5
    peer = min(differential_evolution(bowl, box, rng=seed).nfev for seed in range(2))
    for args in (1, 1), (1e-12, 0), (1e6, -1e9):
        result = jde.minimize(bowl, box, args=args, jit=False, tol=1e-8)
        assert (result.status, result.success) == (jde.Status.CONVERGED, True)
        assert result.nfev < peer
        np.testing.assert_allclose(result.x, 1.3, atol=1e-4)


@pytest.mark.slow
def test_tol_does_not_stop_in_a_local_minimum_of_rastrigin(full_compiler):
    def rastrigin(x):
        return jnp.sum((x - 0.7) ** 2 + 10 * (1 - jnp.cos(2 * jnp.pi * (x - 0.7))))

    options = {"bounds": [(-5, 5)] * 5, "gradients": False, "tol": 1e-8}
    results = [jde.minimize(rastrigin, key=jax.random.key(seed), **options) for seed in range(100)]
    assert sum(one.fun < 1e-6 for one in results) >= 90
    assert np.median([one.nfev for one in results]) < 40_000


@pytest.mark.slow
def test_tol_stops_a_named_method_once_it_has_collapsed_and_then_polishes():
    options = {"method": "de", "polish": True, "jit": False, "max_evals": 50_000}
    result = jde.minimize(lambda x: np.sum((x - 1) ** 2), [(-5, 5)] * 2, tol=1e-4, **options)
    assert result.status == jde.Status.CONVERGED and result.nfev < 1500 and result.fun < 1e-15


def penalised(x):
    return jnp.where(x[0] < 0.5, 1e20, jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def walled(x):
    return jnp.sum(jnp.cosh(8 * x) - 1)


@pytest.mark.parametrize(
    ("method", "fun"),
    [
        ("jso", penalised),
        ("de", walled),
        pytest.param("cma_es", penalised, marks=pytest.mark.slow),
        pytest.param("lsrtde", walled, marks=pytest.mark.slow),
    ],
)
def test_penalties_and_steep_walls_do_not_loosen_tol(method, fun):
    results = [
        jde.minimize(fun, [(-5, 5)] * 3, key=jax.random.key(seed), method=method, tol=1e-8)
        for seed in range(5)
    ]
    assert all(one.status == jde.Status.CONVERGED and one.nfev < 30_000 for one in results)
    assert max(one.fun for one in results) < 1e-5


@pytest.mark.parametrize("fun", [lambda x: (x[0] - 1) ** 2 + (x[1] - 1) ** 2, lambda x: (x.sum() - 1) ** 2])
def test_tol_stops_although_a_direction_has_no_effect(fun):
    result = jde.minimize(fun, [(-5, 5)] * 3, method="de", tol=1e-8)
    assert result.status == jde.Status.CONVERGED and result.nfev < 10_000 and result.fun < 1e-8


def test_a_function_that_is_flat_so_far_has_not_converged():
    result = jde.minimize(lambda x: 0 * x.sum(), [(0, 1)], method="de", tol=1e-3, max_evals=500)
    assert (result.status, result.nfev) == (jde.Status.BUDGET_SPENT, 500)


@pytest.mark.slow
def test_a_descent_starts_from_x0_at_its_scale():
    best = np.array([2e-6, 5e3])

    def fun(p):
        with np.errstate(divide="ignore"):
            return np.sum(np.log(p / best) ** 2)

    assert mostly(runs(fun, [(0, 1e6)] * 2, x0=2 * best, jit=False, max_evals=600).fun < 1e-8)


def kinetics(k):
    def step(state, _):
        a, b = state
        return (new := state + 0.1 * jnp.array([-k[0] * a, k[0] * a - k[1] * b - k[2] * b**2])), new

    return lax.scan(step, jnp.array([1.0, 0]), length=200)[1]


@pytest.mark.slow
def test_boxes_of_many_decades_need_no_logarithms_declared(full_compiler):
    data = kinetics(jnp.array([0.5, 0.05, 0.3]))
    rates = runs(
        lambda k: jnp.sum((kinetics(k) - data) ** 2), [(1e-6, 1e6)] * 3, target=1e-12, gradients=False
    )
    circuit = runs(lambda p: jnp.sum(circuit_residuals(p) ** 2), CIRCUIT, target=1e-12)
    assert mostly(rates.success) and mostly(circuit.success)


@pytest.mark.slow
def test_a_noisy_value_is_an_unbiased_estimate_at_a_good_point():
    def fun(x, key):
        return jnp.sum(x**2) + 0.5 * jax.random.normal(key)

    def run(key):
        return jde.minimize(fun, [(-5, 5)] * 3, key=key, noisy=True, max_evals=6000)

    results = jax.vmap(run)(jax.random.split(jax.random.key(0), 100))
    true = np.sum(results.x**2, axis=1)
    scores = (results.fun - true) / results.fun_stderr
    assert np.median(true) < 0.01 and (results.nfev == 6000).all()
    assert abs(scores.mean()) < 0.3 and 0.8 < scores.std() < 1.2


@pytest.mark.parametrize("method", ["auto", "de"])
def test_noise_with_a_constraint_and_an_integer(method):
    random, limit = np.random.default_rng(0), NonlinearConstraint(lambda x: x[0], 1, np.inf)
    options = {"constraints": limit, "method": method, "jit": False, "max_evals": 3000, "history": 3}
    result = jde.minimize(
        lambda x: x[0] ** 2 + (x[1] - 3) ** 2 + 0.3 * random.normal(),
        [(-5, 5), jde.Integer(0, 9)],
        noisy=True,
        **options,
    )
    assert result.success and 1 <= result.x[0] < 1.2 and result.x[1] == 3
    assert abs(result.fun - result.x[0] ** 2) < 4 * result.fun_stderr < 0.2
    assert result.history.fun.min() > 0.5  # No lucky draw is shown as a best value.


def test_a_noisy_run_needs_a_budget_for_its_estimate():
    with pytest.raises(ValueError, match="estimate of a noisy value need 40"):
        jde.minimize(np.sum, [(0, 1)], noisy=True, jit=False, max_evals=30)
