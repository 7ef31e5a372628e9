"""The contract that every method keeps."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jde
from jde.solve import plan
from jde.solve.phases.evolution import Evolution
from tests.support import SMALL, small

BUDGET = 997  # A prime, so that the budget ends inside a generation.
LOWER, UPPER = np.array([-3.0, 0.1, 1.5, -1e-3]), np.array([2.0, 7.0, 1.5, 1e-3])
KINDS = [
    "plain",
    "negative",
    "zero",
    "constant",
    "nan",
    "half nan",
    "half inf",
    "half -inf",
    "inf or nan",
    "huge",
]
# Each of these is built from the parts of another method, so its run in float32 is among the slow tests.
RELATIVES = {
    "standard_de",
    "jde",
    "jade",
    "ampede",
    "shade",
    "lshade",
    "lshade_epsin",
    "umoeas2",
    "rdex",
    "rde26",
}


def pytest_generate_tests(metafunc):
    slow = RELATIVES if metafunc.function is test_jit_vmap_and_scan_in_float32_with_one_compilation else ()
    names = [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in jde.METHODS]
    metafunc.parametrize("name", names)


def objective(x, kind):
    value, left = jnp.sum((x - 1) ** 2), x[0] < -1
    values = [
        value,
        value - 100,
        0 * value,
        0 * value + 7,
        jnp.nan * value,
        jnp.where(left, jnp.nan, value),
        jnp.where(left, jnp.inf, value),
        jnp.where(left, -jnp.inf, value),
        jnp.where(left, jnp.inf, jnp.nan * value),
        jnp.sin(9 * value) * jnp.finfo(x.dtype).max,
    ]
    return jnp.stack(values)[kind]


evaluate = jax.jit(jax.vmap(objective, (0, None)))


def bounds(dtype=np.float64):
    return jde.Bounds(LOWER.astype(dtype), UPPER.astype(dtype))


def same(a, b):
    return all(
        np.array_equal(x, y, equal_nan=True)
        for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)
    )


def finish(algorithm, state, kind=0):
    """The last state, with every active candidate and its value. Inactive ones are told a winning value."""
    points, values = [], []
    while int(state.evals) < BUDGET:
        candidates, active, state = algorithm.ask(state)
        fitness, active = np.asarray(evaluate(candidates, kind)), np.asarray(active)
        state = algorithm.tell(state, np.where(active, fitness, -1e30))
        points.append(np.asarray(candidates)[active])
        values.append(fitness[active])
    return state, np.concatenate(points), np.concatenate(values)


@functools.cache
def whole_run(name, kind):
    return finish(small(name), small(name).init(jax.random.key(0), bounds(), BUDGET), kind)


@functools.cache
def scanned_runs(name):
    """Three float32 runs under jit, vmap and scan; the last has the first one's key. Counts traces."""
    traces = []

    def run(algorithm, key, box, kind):
        traces.append(1)

        def step(state, _):
            candidates, active, _ = algorithm.ask(state)
            inside = jnp.all(~active[:, None] | (box.lower <= candidates) & (candidates <= box.upper))
            return jde.step(algorithm, objective, state, kind), inside

        return jax.lax.scan(step, algorithm.init(key, box, BUDGET), length=BUDGET)

    return jax.jit(jax.vmap(run, (None, 0, None, None))), traces


def test_the_factory_is_public_and_has_small_settings(name):
    assert getattr(jde, name) is jde.METHODS[name]
    assert small(name).population_size == SMALL[name]["population_size"]


def test_box_budget_and_best_point_hold_for_every_kind_of_objective(name):
    for kind, label in enumerate(KINDS):
        state, points, values = whole_run(name, kind)
        assert np.all((points >= LOWER) & (points <= UPPER)), label
        assert len(points) == state.evals == BUDGET, label
        np.testing.assert_equal(np.asarray(state.best_fitness), np.fmin.reduce(values), label)
        np.testing.assert_allclose(
            evaluate(state.best_x[None], kind)[0], state.best_fitness, 1e-9, err_msg=label
        )
        for path, leaf in jax.tree.leaves_with_path(state.search):
            is_value = any(word in jax.tree_util.keystr(path) for word in ("fitness", "least"))
            assert np.all(~np.isnan(leaf) if is_value else np.isfinite(leaf)), (label, path)


@pytest.mark.parametrize("label", ["plain", "negative", "half nan", "half inf"])
def test_it_optimises(name, label):
    least = float(objective(jnp.clip(1.0, LOWER, UPPER), KINDS.index(label)))
    assert whole_run(name, KINDS.index(label))[0].best_fitness < least + 0.05


def test_a_finished_state_stays(name):
    state = whole_run(name, 0)[0]
    _, active, asked = small(name).ask(state)
    assert not active.any()
    assert same(asked, state)
    assert same(small(name).tell(asked, jnp.full(len(active), -1.0)), state)


def test_a_state_rebuilt_from_numpy_goes_on_exactly(name):
    algorithm = small(name)
    state = algorithm.init(jax.random.key(0), bounds(), BUDGET)
    while state.evals < BUDGET // 3:
        candidates, _, state = algorithm.ask(state)
        state = algorithm.tell(state, evaluate(candidates, 0))
    leaves, structure = jax.tree.flatten(state)
    rebuilt = structure.unflatten([np.array(leaf) for leaf in leaves])
    assert same(finish(algorithm, rebuilt)[0].search, whole_run(name, 0)[0].search)
    assert len(candidates) == algorithm.batch_size(len(LOWER))


def test_jit_vmap_and_scan_in_float32_with_one_compilation(name):
    run, traces = scanned_runs(name)
    algorithm, keys = small(name), jax.vmap(jax.random.key)(jnp.array([1, 2, 1]))
    states, inside = run(algorithm, keys, bounds(np.float32), 5)
    assert inside.all()
    assert (states.evals == BUDGET).all()
    assert (states.best_fitness < 1.4).all()
    assert {leaf.dtype for leaf in jax.tree.leaves(states) if leaf.dtype.kind == "f"} == {np.dtype("float32")}
    first, second, third = (jax.tree.map(lambda leaf, lane=lane: leaf[lane], states) for lane in range(3))
    assert same(first, third)
    assert not same(first.search, second.search)

    other = jax.tree.map(lambda option: 0.9 * option, algorithm)
    wider = jde.Bounds(np.float32(LOWER - 1), np.float32(UPPER + 1))
    assert run(other, keys[::-1], wider, 9)[1].all()
    assert len(traces) == 1


def test_it_lowers_for_accelerators_without_cpu_tuning_or_callbacks(name):
    def run(key):
        return jde.minimize(
            objective, bounds(np.float32), key=key, method=small(name), max_evals=BUDGET, args=0
        ).x

    keys = jax.random.split(jax.random.key(0), 2)
    text = jax.export.export(jax.jit(jax.vmap(run)), platforms=["cuda", "tpu"])(keys).mlir_module()
    assert "stablehlo.while" in text
    code = "".join(line for line in text.splitlines() if not line.startswith("#loc"))
    assert not [word for word in ("xla_cpu", "inlineable", "lapack", "callback") if word in code]


def test_the_compiled_driver_takes_the_steps_of_ask_and_tell(name, monkeypatch):
    """It is rewritten for speed, so it agrees only up to rounding, which for F is that of float32."""
    if name == "auto":  # The plan of `minimize` puts descents before it.
        monkeypatch.setattr(plan, "phases", lambda call: [Evolution(None, is_first=True)])
    checkpoints = [1, 7, 33, *range(60, BUDGET, 30), BUDGET]
    result = jde.minimize(
        objective,
        bounds(),
        key=jax.random.key(0),
        method=small(name),
        max_evals=BUDGET,
        args=5,
        history=checkpoints,
        gradients=False,
    )
    running = np.fmin.accumulate(whole_run(name, 5)[2])
    np.testing.assert_allclose(result.history.fun, running[np.array(checkpoints) - 1], rtol=1e-5)
    assert result.nfev == BUDGET
    assert result.fun == result.history.fun[-1] == pytest.approx(float(objective(result.x, 5)), rel=1e-12)
    assert result.fun < 1.3
