"""Bad input is refused with its cause."""

import math
from concurrent.futures import Executor

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize

import jde

UNIT = [(0, 1)]


@pytest.mark.parametrize(
    ("bounds", "variable"),
    [
        ([(0, 1), (0, np.inf)], r"x\[1\]"),
        ([(2, 0)], r"x\[0\]"),
        ([(0, 1), (np.nan, 1)], r"x\[1\]"),
        ([(0, 1), (0, None)], r"x\[1\]"),
        ([(0, 1), None], r"x\[1\]"),
        ([(0, 1, 2)], r"x\[0\]"),
        ((0, 1), r"x\[0\]"),
        ([(-1e308, 1e308)], r"x\[0\]"),
        (None, r"x\[0\]"),
        ([], r"x\[0\]"),
        (scipy.optimize.Bounds(), r"x\[0\]"),
        (jde.Bounds([0, 0], [1, None]), r"x\[1\]"),
        (
            jde.Bounds({"b": 0, "w": np.eye(2)}, {"b": 1, "w": np.array([[1, 1], [1, 0]])}),
            r"x\['w'\]\[1, 1\]",
        ),
    ],
)
def test_bad_bounds_name_the_variable(bounds, variable):
    with pytest.raises(ValueError, match=variable):
        jde.minimize(jnp.sum, bounds)
    with pytest.raises(ValueError, match=variable):
        jax.jit(lambda key: jde.jso().init(key, bounds, 1000))(jax.random.key(0))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"x0": [1.5]}, ValueError, r"x\[0\] = 1.5, outside"),
        ({"x0": [np.nan]}, ValueError, "outside"),
        ({"x0": [0.1, 0.2]}, ValueError, "shape"),
        ({"x0": np.zeros((99, 1)), "method": "jso"}, ValueError, "99 points"),
        ({"x0": [0.5], "integrality": True}, ValueError, "is an integer"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, ValueError, r"x\[0\].*none lies"),
        ({"integrality": [True, False]}, ValueError, "integrality"),
        ({"max_evals": 7}, ValueError, "below the 8 points"),
        ({"max_evals": 100.5}, ValueError, "whole number"),
        ({"max_evals": 10**19}, ValueError, "count to"),
        ({"method": "anneal"}, ValueError, "de_edm"),
        ({"key": 0.5}, TypeError, r"jax.random.key\(0\)"),
        ({"key": jax.random.split(jax.random.key(0))}, ValueError, "vmap"),
        ({"target": np.nan}, ValueError, "target"),
        ({"history": [5, 1]}, ValueError, "ascending"),
        ({"polish": "yes"}, TypeError, "optax"),
        ({"polish": optax.adam(0.1), "jit": False}, ValueError, "gradients"),
        ({"executor": Executor()}, ValueError, "jit=False"),
        ({"constraints": {"type": "ineq"}}, TypeError, "constraints"),
        ({"constraints": lambda x: x[0] > 0}, TypeError, "truth value"),
        ({"constraints": scipy.optimize.LinearConstraint([[1]], 2, 1)}, ValueError, "no number lies"),
        ({"constraints": scipy.optimize.LinearConstraint([[1, 1]], 0, 1)}, ValueError, "2 columns"),
        (
            {
                "bounds": jde.Bounds({"w": [0]}, {"w": [1]}),
                "constraints": scipy.optimize.LinearConstraint([1]),
            },
            ValueError,
            r"NonlinearConstraint\(lambda",
        ),
        ({"bounds": ([0, 0, 0], [1, 1, 1])}, ValueError, r"jde.Bounds\(lower, upper\)"),
        ({"bounds": ([-5, -3], [5, 3])}, ValueError, r"jde.Bounds\(lower, upper\)"),
        ({"dtype": "int32"}, ValueError, "float64"),
        ({"max_time": 0}, ValueError, "above 0"),
        ({"max_time": "1m"}, TypeError, "number"),
        ({"equality_tolerance": -1e-3}, ValueError, "above 0"),
        ({"callback": True}, TypeError, "function"),
        ({"gradients": jnp.sin}, TypeError, "JAX computes them"),
        ({"gradients": True, "jit": False}, ValueError, "jit=True"),
        ({"seed": 1}, TypeError, r"key=jax.random.key\(seed\)"),
        ({"rng": 1}, TypeError, r"key=jax.random.key\(seed\)"),
        ({"workers": 0}, ValueError, "workers"),
        ({"maxiter": 9}, TypeError, "max_evals"),
        ({"popsize": 9}, TypeError, "population_size="),
        ({"atol": 1e-3}, TypeError, "Pass tol"),
        ({"maximize": True}, TypeError, r"-fun\(x\)"),
        ({"max_eval": 9}, TypeError, "Did you mean max_evals"),
        ({"fun": lambda x: jnp.tile(x, 3)}, ValueError, r"shape \(3,\)"),
        ({"fun": lambda x: np.tile(x, 3), "jit": False}, ValueError, r"shape \(3,\)"),
        ({"fun": lambda x: None}, TypeError, "None"),
        ({"fun": lambda x: x[0] * 1j}, TypeError, "real"),
        ({"fun": lambda x: math.sin(x[0])}, TypeError, "jit=False"),
        ({"fun": lambda x: np.sin(x)[0]}, TypeError, "jit=False"),
        ({"fun": lambda x: 1.0 if x[0] else 0.0}, TypeError, "jit=False"),
        ({"fun": lambda x: x.__setitem__(0, 1)}, TypeError, "jit=False"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        jde.minimize(**{"fun": jnp.sum, "bounds": UNIT, **options})


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("de", {"population_size": 5, "strategy": "rand/2"}, "at least 6"),
        ("de", {"strategy": "rand/3"}, "current-to-best/1"),
        ("de", {"scale_factor": (0.9, 0.5)}, r"\(low, high\)"),
        ("de", {"crossover_rate": 1.5}, "from 0 to 1, not 1.5"),
        ("de", {"crossover_rate": "high"}, "must be a number"),
        ("de_edm", {"population_size": 10**6}, "limit is 21,845"),
        ("de_edm", {"initial_distance": -1}, "at least 0"),
        ("de_edm", {"initial_distanse": 1}, "Did you mean initial_distance"),
        ("mpede", {"population_size": 12}, "groups of 2"),
        ("lshade", {"final_population_size": 99}, "above its first size"),
        ("cma_es", {"restarts": 40}, "limit"),
        *((name, {"population_size": 2}, "at least") for name in jde.METHODS),
    ],
)
def test_bad_options(name, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        jde.METHODS[name](**options).check(2, 10**6)


def test_tell_needs_an_open_ask_and_one_value_for_each_candidate():
    algorithm = jde.de()
    state = algorithm.init(jax.random.key(0), UNIT, 100)
    with pytest.raises(ValueError, match="no open ask"):
        algorithm.tell(state, np.zeros(10))
    with pytest.raises(ValueError, match=r"shape \(9,\), not \(10,\)"):
        algorithm.tell(algorithm.ask(state)[2], np.zeros(9))
