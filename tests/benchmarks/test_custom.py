import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jde
from jde.benchmarks import custom

BOX = [(-1, 1)] * 2


@pytest.mark.parametrize(("wrap", "jit"), [(jax.jit, True), (lambda fun: fun, False)])
def test_every_call_sees_the_data_as_they_are(wrap, jit):
    data = {"offset": 1.0}
    problem = custom("bowl", wrap(lambda x: (x**2).sum() + data["offset"]), BOX, jit=jit)
    for data["offset"] in (1.0, 5.0):
        assert problem([1, 1]) == 2 + data["offset"]
        assert problem.batch([[0, 0], [1, 0]]).tolist() == [data["offset"], 1 + data["offset"]]
    assert not problem._is_sealed((2,))


def test_it_is_an_objective_for_minimize():
    problem = custom("bowl", lambda x: jnp.sum((x - 0.25) ** 2), BOX, optimum=0)
    result = jde.minimize(problem, problem.bounds, method="de", max_evals=2000)
    np.testing.assert_allclose(result.x, 0.25, atol=1e-4)
    assert jax.grad(problem)(jnp.zeros(2)).tolist() == [-0.5, -0.5]


def test_structured_bounds_reach_the_function_and_keep_their_digits():
    with jax.enable_x64(False):
        bounds = jde.Bounds({"a": 0.1, "w": np.zeros(2)}, {"a": 0.3, "w": np.ones(2)})
        problem = custom("tree", lambda p: p["a"] + 10 * p["w"][1], bounds)
    assert (problem.dim, problem.optimum, problem.bounds.lower.tolist()) == (3, None, [0.1, 0, 0])
    assert problem([0.25, 0.0, 1.0]) == 10.25


def test_a_numpy_function_keeps_float64_inside_jit_and_vmap():
    problem = custom("host", lambda x: float(x[0]) - 1, BOX, jit=False)
    points = np.arange(12.0).reshape(2, 3, 2) * 2.0**-40 + 1
    np.testing.assert_array_equal(jax.jit(jax.vmap(problem.batch))(points), points[..., 0] - 1)


def test_a_numpy_function_without_the_switch_says_what_to_do():
    with pytest.raises(TypeError, match="jit=False"):
        custom("host", lambda x: float(x[0]), BOX)([0.0, 0.0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sum, "bowl", BOX), "name must be text"),
        (("two\nlines", sum, BOX), "one line"),
        (("bowl", 3, BOX), "fun must be a function"),
        (("bowl", sum, [(1, -1)]), "low must not be above high"),
        (("bowl", sum, BOX, [0.0, 0.0]), "the least value"),
        (("bowl", sum, BOX, np.nan), "leave it out"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        custom(*arguments)


def _fragile(x):
    if x[0] < 0:
        raise RuntimeError("no mesh")
    return float(x[0] ** 2)


def test_on_error_beside_a_problem_overrules_its_own():
    problem = custom("fragile", _fragile, [(-1, 1)], jit=False, on_error="skip")
    options = {"method": "de", "max_evals": 100}
    with pytest.warns(match="no mesh"):
        assert jde.minimize(problem, problem.bounds, **options).nfail > 0
    with pytest.raises(RuntimeError, match="no mesh"):
        jde.minimize(problem, problem.bounds, on_error="raise", **options)


@pytest.mark.parametrize(("own", "words"), [({"timeout": 5}, "timeout"), ({"on_error": "skip"}, "on_error")])
def test_a_problem_whose_calls_cannot_be_guarded_is_refused(own, words):
    problem = custom("sum", np.sum, [(0, 1)], jit=False, **own)

    def search(key, **options):
        return jde.minimize(problem, problem.bounds, key=key, method="de", max_evals=100, **options).fun

    for call in jax.jit(search), functools.partial(search, vectorized=True):
        with pytest.raises(ValueError, match=f"problem's {words}"):
            call(jax.random.key(0))
