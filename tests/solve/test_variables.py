"""Logarithmic, whole, chosen and ordered variables."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import jde
from jde.core import transitions
from jde.solve.local import moves
from jde.solve.problem.variables import Variables
from tests.solve.problems import CIRCUIT, VESSEL, circuit_residuals, vessel_cost, vessel_limits
from tests.solve.support import DE, solve
from tests.support import small

pytestmark = pytest.mark.filterwarnings("error")
KEYS = jax.random.split(jax.random.key(0), 10)
MIXED = {
    "rate": jde.Real(1e-6, 1e2, log=True),
    "weights": jde.Real(-1, 1, shape=(1, 2)),
    "layers": jde.Integer(1, 9),
    "units": jde.Integer(1, 1000, log=True),
    "width": jde.Choice([0.5, 0.8, 1.25]),
    "size": jde.Choice(range(20, 0, -1)),
    "order": jde.Permutation(4),
    "offset": (-5, 5),
}
BEST = {
    "rate": 1e-3,
    "weights": np.array([[0.5, -0.5]]),
    "layers": 9,
    "units": 3,
    "width": 0.8,
    "size": 7,
    "order": np.array([2, 0, 3, 1]),
    "offset": 1.0,
}


def mixed(x):
    logs = jnp.log(x["rate"] / BEST["rate"]) ** 2 + jnp.log(x["units"] / BEST["units"]) ** 2
    return logs + sum(jnp.sum((x[name] - BEST[name]) ** 2) for name in x.keys() - {"rate", "units"})


@pytest.mark.slow
def test_a_circuit_over_many_decades():
    bounds = {name: jde.Real(*sides, log=True) for name, sides in CIRCUIT.items()}

    def worst(key):
        x = jde.minimize(lambda p: jnp.sum(circuit_residuals(p) ** 2), bounds, key=key).x
        return jnp.abs(circuit_residuals(x)).max()

    assert np.sum(jax.vmap(worst)(KEYS) < 1e-6) >= 9


@pytest.mark.slow
def test_strings_integers_and_floats_reach_a_python_function_and_their_order_does_not_matter():
    kernels = {
        "rbf": (3, 1e-4, 0.3),
        "linear": (7, 1, 0.2),
        "poly": (2, 1e-2, 0),
        "tanh": (9, 9, 0.1),
        "cos": (5, 1e-3, 1),
    }
    types = set()

    def loss(x):
        types.add((type(x["kernel"]), type(x["depth"]), isinstance(x["rate"], float)))
        depth, rate, floor = kernels[x["kernel"]]
        return floor + 0.1 * (x["depth"] - depth) ** 2 + 0.1 * np.log10(x["rate"] / rate) ** 2

    for names in (list(kernels), ["poly", "cos", "tanh", "rbf", "linear"]):
        bounds = {
            "kernel": jde.Choice(names),
            "depth": jde.Integer(1, 9),
            "rate": jde.Real(1e-6, 1e2, log=True),
        }
        results = [jde.minimize(loss, bounds, key=key, jit=False, max_evals=3000) for key in KEYS]
        assert sum(result.x["kernel"] == "poly" and result.fun < 1e-4 for result in results) >= 9
    assert types == {(str, int, True)}
    assert list(results[0].x) == list(bounds) and loss(results[0].x) == results[0].fun
    assert "'kernel': '" in repr(results[0])


@pytest.mark.slow
def test_the_shortest_tour_of_points_on_a_circle():
    angles = np.random.default_rng(0).permutation(20) * np.pi / 10
    towns = jnp.exp(1j * angles)

    def length(x):
        return jnp.sum(jnp.abs(towns[x["tour"]] - jnp.roll(towns[x["tour"]], 1)))

    results = jax.vmap(
        lambda key: jde.minimize(length, {"tour": jde.Permutation(20)}, key=key, max_evals=20_000)
    )(KEYS)
    assert np.sum(np.isclose(results.fun, 40 * np.sin(np.pi / 20))) >= 9
    assert (results.nfev == 20_000).all() and not results.njev.any()


@pytest.mark.slow
def test_the_pressure_vessel_brings_its_own_variables_and_constraints():
    problem = jde.benchmarks.custom("vessel", vessel_cost, VESSEL, constraints=vessel_limits)
    results = jax.vmap(lambda key: jde.minimize(problem, problem.bounds, key=key))(KEYS)
    assert np.sum(np.abs(results.fun - 6059.714) < 1e-3) >= 9
    np.testing.assert_allclose(problem.batch(results.x), results.fun, rtol=1e-14)
    assert (jax.vmap(vessel_limits)(results.x) <= 1e-9).all()


@pytest.mark.parametrize("jit", [True, False])
def test_a_problem_keeps_its_integers_and_constraints_unless_it_is_given_others(jit):
    problem = jde.benchmarks.custom(
        "shelf",
        lambda x: (x["a"] - 2.6) ** 2 + (x["b"] - 2) ** 2,
        jde.Bounds({"a": 0, "b": 0}, {"a": 5, "b": 5}),
        constraints=lambda x: x["b"] - 1,
        integrality={"a": True, "b": False},
        jit=jit,
    )
    np.testing.assert_allclose(solve(problem, problem.bounds).x, [3, 1], atol=1e-6)
    np.testing.assert_allclose(solve(problem, problem.bounds, constraints=()).x, [3, 2], atol=1e-6)


def test_a_derivative_is_in_the_users_units():
    def rate(target, high):
        bounds = {"rate": jde.Real(1e-6, high, log=True)}
        return solve(lambda x: jnp.log(x["rate"] / target**2) ** 2, bounds, polish=True).x["rate"]

    slopes = jax.jit(jax.grad(rate, (0, 1)))
    np.testing.assert_allclose(slopes(0.03, 1.0), [0.06, 0], atol=1e-8)
    np.testing.assert_allclose(slopes(3.0, 0.5), [0, 1], atol=1e-8)


@pytest.mark.slow
def test_every_kind_at_once_and_a_population_that_starts_another_run():
    result = jde.minimize(mixed, MIXED, max_evals=20_000)
    for name, value in BEST.items():
        np.testing.assert_allclose(result.x[name], value, rtol=1e-6)
    assert {name for name, value in result.x.items() if value.dtype.kind == "i"} == {
        "layers",
        "units",
        "size",
        "order",
    }
    np.testing.assert_allclose(jax.vmap(mixed)(result.population.x), result.population.fitness, atol=1e-12)
    for x0, least in ((BEST, 0), (result.population.x, result.population.fitness[0])):
        assert solve(mixed, MIXED, x0=x0, max_evals=20).fun == pytest.approx(float(least), abs=1e-12)


@pytest.mark.parametrize("name", jde.METHODS)
def test_every_method_takes_every_kind(name):
    traced = jax.jit(jax.vmap(lambda key: solve(mixed, MIXED, key=key, method=small(name)))).trace(KEYS)
    assert traced.out_info.x["order"].shape == (10, 4)


def test_a_list_makes_one_vector_that_a_linear_constraint_sees_in_its_own_units():
    bounds = [(-5, 5), jde.Real(1e-9, 1, log=True), jde.Integer(0, 10)]
    limit = LinearConstraint([0, 1000, 0], ub=1)
    result = solve(lambda x: (x[0] - 1) ** 2 - jnp.log(x[1]) + (x[2] - 3.3) ** 2, bounds, constraints=limit)
    np.testing.assert_allclose(result.x, [1, 1e-3, 3], rtol=1e-5)


@pytest.mark.parametrize("jit", [True, False])
def test_a_logarithmic_variable_ends_exactly_on_its_bound(jit):
    bounds = {"a": jde.Real(0.1, 0.7, log=True), "b": jde.Real(0.3, 1e5, log=True)}
    x = solve(lambda x: x["a"] / x["b"], bounds, jit=jit, method=DE.replace(repair="clip"), max_evals=600).x
    assert (x["a"], x["b"]) == (0.1, 1e5)


@given(st.integers(0, 2**32 - 1))
def test_any_point_has_legal_values_that_lead_back_to_it(seed):
    variables = Variables.of(MIXED)
    space, random = variables.space, np.random.default_rng(seed)
    lower, upper = map(np.asarray, space.search_box())
    raw = lower + (upper - lower) * np.clip(random.uniform(-0.3, 1.3, (5, space.dim)), 0, 1)
    points = space.rounded(raw)
    np.testing.assert_allclose(space.rounded(jnp.asarray(raw)), points, rtol=1e-15)
    np.testing.assert_array_equal(space.rounded(points), points)
    values = variables.values(points)
    assert (np.sort(values["order"]) == np.arange(4)).all() and set(values["width"]) <= {0.5, 0.8, 1.25}
    np.testing.assert_allclose(variables.starting_points(values), points, atol=1e-14)


@pytest.mark.slow
def test_the_moves_reach_exactly_the_reversals_insertions_and_swaps():
    variables = Variables.of({"order": jde.Permutation(6), "kind": jde.Choice(list("abcd"))})
    space, [x] = variables.space, variables.starting_points({"order": range(6), "kind": "b"})
    total = transitions.begin(DE, jnp.zeros(2, jnp.uint32), *space.search_box(), 100)[0]
    moved = np.asarray(moves._moved(space, total, jnp.tile(x, (9000, 1)), transitions.random_beside(total)))
    np.testing.assert_allclose(space.rounded(moved), moved)
    values, expected, items = variables.values(moved), set(), tuple(range(6))
    for first, end in itertools.combinations(range(7), 2):
        if len(part := items[first:end]) > 1:
            parts = [part[::-1], (part[-1], *part[1:-1], part[0])]
            parts += [part[cut:] + part[:cut] for cut in (1, 2, 3, -1, -2, -3) if abs(cut) < len(part)]
            expected |= {(items[:first] + one + items[end:], "b") for one in parts}
    expected |= {(items, kind) for kind in "acd"}
    assert set(zip(map(tuple, values["order"].tolist()), values["kind"], strict=True)) == expected


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        (jde.Real(0, 1, log=True), "above 0"),
        (jde.Integer(0, 9, log=True), "above 0"),
        (jde.Real(2, 1), "low must not be above high"),
        (jde.Real(0, None), "finite"),
        (jde.Real(0, np.inf), "finite"),
        (jde.Real([0, 0], 1, shape=3), "one shape"),
        (jde.Integer(0.2, 0.8), "none lies between"),
        (jde.Choice([]), "at least one value"),
        (jde.Choice("abc"), "as a list"),
        (jde.Choice({1, 2}), "as a list"),
        (jde.Choice(["a", "b"]), "jit=False"),
        (jde.Permutation(0), "at least 1"),
        (jde.Permutation([1, 2]), "number of items"),
        (("rbf", "linear"), "jde.Choice"),
        ([1, 2, 3], "jde.Choice"),
        (True, "pair"),
        ([jde.Permutation(3), (0, 1)], "Use a dict"),
    ],
)
def test_a_bad_declaration_is_named(declared, words):
    with pytest.raises((TypeError, ValueError), match=rf"(?s)x\['bad'\].*{words}"):
        solve(lambda x: x["good"], {"good": (0, 1), "bad": declared})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"order": [0, 1, 1, 3]}, r"x\['order'\].*no permutation"),
        ({"width": 0.7}, r"x\['width'\].*not among"),
        ({"units": 2.5}, r"x\['units'\] is an integer"),
        ({"rate": 0.0}, r"x\['rate'\] = 0.0, outside its bounds \(1e-06, 100.0\)"),
        ({"other": 1}, "dict of"),
    ],
)
def test_a_bad_starting_point_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        solve(mixed, MIXED, x0=BEST | change)


def test_ask_and_tell_do_not_hand_out_logarithms():
    with pytest.raises(TypeError, match="plain box"):
        DE.init(KEYS[0], [jde.Real(1e-3, 1, log=True)], 100)


def test_a_choice_that_float32_cannot_hold_is_refused():
    with pytest.raises(Exception, match="float32 cannot hold"):
        jde.minimize(lambda x: x["mass"], {"mass": jde.Choice([1e-60, 1e-50])}, dtype="float32")


@pytest.mark.parametrize(("order", "width"), [([0, 0, 1], 0.5), ([0, 2, 1], 0.6)])
def test_a_traced_start_that_is_not_allowed_is_invalid_input(order, width):
    bounds = {"order": jde.Permutation(3), "width": jde.Choice([0.5, 0.8, 1.25])}

    @jax.jit
    def status(x0):
        return jde.minimize(lambda x: x["width"], bounds, x0=x0, method="de", max_evals=200).status

    assert status({"order": jnp.array([0, 2, 1]), "width": 0.5}) == jde.Status.BUDGET_SPENT
    assert status({"order": jnp.array(order), "width": width}) == jde.Status.INVALID_INPUT
