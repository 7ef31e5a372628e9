"""`minimize` in JAX's default float32 and with the full compiler: JDE_AS_INSTALLED=1 scripts/test"""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jde

pytestmark = pytest.mark.skipif(os.environ.get("JDE_AS_INSTALLED") != "1", reason="needs JDE_AS_INSTALLED=1")

BOX = [(-5, 5)] * 4
CENTRE = np.array([1.5, -2.0, 0.25, 3.0])
WEIGHTS = np.array([1.0, 2.0, 5.0, 10.0])
# One method of each family, with how near it must come to the minimum.
FAMILIES = {
    "auto": 5e-3,
    "de": 5e-3,
    "de_edm": 5e-3,
    "jde": 5e-3,
    "jdesoo": 5e-3,
    "shade": 5e-3,
    "mpede": 5e-3,
    "lshade": 5e-3,
    "umoeas2": 5e-3,
    "lsrtde": 5e-3,
    "cma_es": 5e-3,
    "ga": 0.1,
    "de_pso": 5e-3,
}


def bowl(x, centre=CENTRE):
    return 1 + (WEIGHTS * (x - centre) ** 2).sum(axis=-1)


def check(result, centre, distance=5e-3):
    assert result.success
    np.testing.assert_allclose(result.x, centre, atol=distance)
    np.testing.assert_allclose(result.fun, bowl(np.asarray(result.x), centre), rtol=1e-5)
    members = jax.tree.map(np.asarray, result.population)
    np.testing.assert_allclose(members.fitness, bowl(members.x, centre), rtol=1e-5)


def test_the_settings_are_jaxs_own():
    assert jnp.zeros(1).dtype == np.float32
    assert "xla_backend_optimization_level" not in os.environ.get("XLA_FLAGS", "")


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_finds_the_minimum_and_follows_new_data(name):
    for centre in (CENTRE, -CENTRE):
        result = jde.minimize(lambda x, c=centre: bowl(x, c), BOX, method=name, gradients=False)
        check(result, centre, FAMILIES[name])
        assert (result.x.dtype, result.nfev) == (np.float32, 40_000)


def test_the_default_meets_a_constraint():
    result = jde.minimize(lambda x: jnp.sum(x**2), BOX, constraints=lambda x: 1 - x[:2], max_evals=10_000)
    assert result.success
    assert (result.violation, result.njev > 0) == (0, True)
    np.testing.assert_allclose(result.x, [1, 1, 0, 0], atol=5e-3)
    assert result.fun == pytest.approx(2, abs=1e-4)


def test_a_numpy_objective():
    check(jde.minimize(bowl, BOX, jit=False, max_evals=3000), CENTRE)


def test_float64_for_one_call():
    result = jde.minimize(bowl, BOX, method="de", dtype="float64")
    check(result, CENTRE, 1e-6)
    assert (result.x.dtype, jnp.zeros(1).dtype) == (np.float64, np.float32)


def test_the_derivative_of_the_minimum_under_jit_and_vmap():
    def least(a):
        return jde.minimize(lambda x: bowl(x) + a * x[0], BOX, method="de").fun

    a = np.array([-1, 2], np.float32)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(least)))(a)
    np.testing.assert_allclose(values, 1 + a * CENTRE[0] - a**2 / 4, atol=1e-4)
    np.testing.assert_allclose(slopes, CENTRE[0] - a / 2, atol=5e-3)


@pytest.mark.parametrize("name", [*jde.METHODS, *jde.multi.METHODS])
def test_every_method_lowers_in_float64_inside_a_jit_without_x64(name):
    def search(key):
        options = {"key": key, "method": name, "dtype": "float64", "max_evals": 5000}
        if name in jde.METHODS:
            return jde.minimize(bowl, BOX, gradients=False, **options).fun
        return jde.multi.minimize(lambda x: (bowl(x), x[0]), BOX, **options).fun

    assert jax.jit(search).lower(jax.random.key(0)).out_info.dtype == np.float64


def test_a_result_is_printed_in_the_order_of_the_bounds():
    bounds = {"width": (0, 1), "depth": (0, 1)}
    shown = repr(jde.minimize(lambda x: x["width"] + x["depth"], bounds, method="de", max_evals=100))
    assert shown.index("width") < shown.index("depth")
