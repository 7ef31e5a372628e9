"""Bare numbers in the bounds, and the order of a dict of them."""

import jax
import numpy as np
import pytest

import jde

NESTED = {"z": (0, 1), "inner": {"y": (2, 3), "b": (4, 5)}, "a": (6, 7)}


def keys(x):
    return [*x, *x["inner"]]


@pytest.mark.parametrize("jit", [True, False])
def test_results_and_callbacks_keep_the_declared_order(jit):
    seen = []
    with jax.enable_x64(False):
        options = {"method": "de", "max_evals": 200, "dtype": "float64", "callback": seen.append}
        result = jde.minimize(lambda x: x["z"], NESTED, jit=jit, **options)
    assert keys(result.x) == keys(result.population.x) == keys(seen[0].x) == keys(NESTED)


@pytest.mark.slow
def test_a_front_keeps_the_declared_order():
    with jax.enable_x64(False):
        options = {"method": "gde3", "max_evals": 200, "dtype": "float64"}
        front = jde.multi.minimize(lambda x: (x["z"], -x["z"]), NESTED, **options)
    assert keys(front.x) == keys(front.population.x) == keys(NESTED)


@pytest.mark.parametrize(
    ("bounds", "vector"),
    [
        ([(-5, 5), 2], lambda x: x),
        ([jde.Real(-5, 5), np.float32(2)], lambda x: x),
        ({"w": [(-5, 5), 2.0]}, lambda x: x["w"]),
        ({"a": (-5, 5), "fixed": {"b": 2}}, lambda x: [x["a"], x["fixed"]["b"]]),
    ],
)
def test_a_bare_number_fixes_a_variable(bounds, vector):
    def distance(x):
        return abs(vector(x)[0] - vector(x)[1])

    result = jde.minimize(distance, bounds, method="de", max_evals=3000)
    np.testing.assert_allclose(vector(result.x), [2, 2], atol=1e-3)


def test_ask_and_tell_take_a_bare_number():
    method = jde.de()
    state = method.init(jax.random.key(0), [(-5, 5), 2], max_evals=200)
    assert np.all(jax.tree.leaves(method.ask(state))[0][:, 1] == 2)


@pytest.mark.parametrize("bounds", [[0, 1], (0.0, 1.0), np.array([0.0, 1.0]), {"low": 0, "high": 1}])
def test_numbers_alone_are_refused_since_they_may_be_one_pair(bounds):
    with pytest.raises(ValueError, match="nothing is left to search"):
        jde.minimize(lambda x: 0.0, bounds)
