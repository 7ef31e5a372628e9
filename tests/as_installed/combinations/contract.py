"""Runs one combination of features, and checks what it returns by NumPy alone."""

import tempfile
import traceback
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import NonlinearConstraint

import jde

BUDGET, NOISE = 700, 0.05
TIMES = np.linspace(-1, 2, 9)
DATA = 1.2 + 2.1 * TIMES + 0.9 * TIMES**2 + 0.1 * np.cos(7 * TIMES)
METHODS = {"plain": ("de", "gde3"), "adaptive": ("jso", "moead"), "other": ("cma_es", "nsga2")}
# The bounds, and a point that meets every constraint.
VARIABLES = {
    "real": ([(-2, 3), (-1, 4), (0, 5)], np.ones(3)),
    "logarithmic": (
        {"c": jde.Real(0.01, 10, log=True), "a": (-2, 3), "b": jde.Real(0.1, 100, log=True)},
        {"c": 1.0, "a": 1.0, "b": 1.0},
    ),
    "integer": ([jde.Integer(0, 5)] * 3, np.ones(3)),
    "mixed": (
        {"a": (-2, 3), "b": jde.Integer(0, 5), "c": jde.Choice([0.5, 1.0, 2.0]), "order": jde.Permutation(3)},
        {"a": 1.0, "b": 1, "c": 1.0, "order": np.array([2, 0, 1])},
    ),
}


def coefficients(x, xp=np):
    """The three numbers that a point stands for, along the last axis."""
    if not isinstance(x, dict):
        return xp.asarray(x)
    return xp.stack([x["a"], x["b"], x["c"] + (x["order"][..., 0] / 4 if "order" in x else 0)], axis=-1)


def curve(z, times=TIMES):
    return z[..., :1] + z[..., 1:2] * times + z[..., 2:] * times**2


def squares(z):
    return ((curve(z) - DATA) ** 2).sum(axis=-1)


def objectives(z, xp=np):
    return xp.stack([squares(z), (z**2).sum(axis=-1)], axis=-1)


def violation(kind, z):
    total = z[..., 0] + z[..., 1]
    return 0 * total if kind is None else abs(total - 2) if kind == "equality" else np.maximum(total - 2.5, 0)


class User:
    """Makes the calls of a case as its user would, and keeps the points at which Python was asked."""

    def __init__(self, case):
        self.case, self.xp = case, jnp if case["jit"] else np
        self.asked, self.random = [], np.random.default_rng(0)

    def output(self, x, compute, key=None):
        z = coefficients(x, self.xp)
        if not self.case["jit"]:
            self.asked += list(np.atleast_2d(z).copy())
        value = compute(z)
        if self.case["noisy"]:
            shape = np.shape(value)
            value += NOISE * (
                self.random.normal(size=shape) if key is None else jax.random.normal(key, shape)
            )
        return (value, {"z": z}) if self.case["has_aux"] else value

    def total(self, x):
        return coefficients(x, self.xp)[..., :2].sum(axis=-1)

    def keywords(self):
        case = self.case
        found = {name: case[name] for name in ("jit", "vectorized", "noisy", "has_aux", "polish", "dtype")}
        found |= {name: value if case[name] else None for name, value in self.switches().items()}
        if case["polish"] == "optax":
            found["polish"] = optax.adam(0.01)
        if case["method"] != "default":
            found["method"] = METHODS[case["method"]][case["entry"] == "front"]
        found["constraints"] = {
            None: None,
            "inequality": lambda x: self.total(x) - 2.5,
            "equality": NonlinearConstraint(self.total, 2, 2),
            "kept feasible": NonlinearConstraint(self.total, -np.inf, 2.5, keep_feasible=True),
        }[case["constraints"]]
        return found | {"max_evals": BUDGET}

    def switches(self):
        return {"x0": VARIABLES[self.case["variables"]][1], "tol": 1e-4, "history": 7, "batch_size": 5}

    def call(self, key, **more):
        entry, bounds = self.case["entry"], VARIABLES[self.case["variables"]][0]
        keywords = self.keywords() | more | {"key": key}
        if entry == "minimize":
            return jde.minimize(lambda x, key=None: self.output(x, squares, key), bounds, **keywords)
        if entry == "least_squares":
            return jde.least_squares(lambda x: self.output(x, lambda z: curve(z) - DATA), bounds, **keywords)
        if entry == "front":
            return jde.multi.minimize(
                lambda x: self.output(x, lambda z: objectives(z, self.xp)), bounds, **keywords
            )

        def model(times, *listed, **named):
            return self.output(named or self.xp.stack(listed), lambda z: curve(z, times))

        return jde.curve_fit(model, TIMES, DATA, bounds, **keywords)

    def results(self):
        keys, under = jax.random.split(jax.random.key(5)), self.case["under"]
        if under == "vmap":
            both = jax.vmap(self.call)(keys)
            return [jax.tree.map(lambda leaf, at=at: leaf[at], both) for at in range(len(keys))]
        return [(jax.jit(self.call) if under else self.call)(keys[0])]

    def resumed(self):
        key = jax.random.split(jax.random.key(5))[0]
        with tempfile.TemporaryDirectory() as folder:
            self.call(key, checkpoint=f"{folder}/run.jde", callback=lambda so_far: so_far.nfev > 60)
            return self.call(key, checkpoint=f"{folder}/run.jde")


def check_kinds(bounds, x):
    for name, declared in bounds.items() if isinstance(bounds, dict) else enumerate(bounds):
        values = np.asarray(x[name] if isinstance(bounds, dict) else x[..., name])
        if isinstance(declared, jde.Permutation):
            assert (np.sort(values) == np.arange(declared.size)).all(), f"{name} is {values}"
        elif isinstance(declared, jde.Choice):
            assert np.isin(values, declared.values).all(), f"{name} is {values}"
        else:
            ends = declared if isinstance(declared, tuple) else (declared.low, declared.high)
            low, high = np.array(ends, values.dtype)
            assert ((low <= values) & (values <= high)).all(), f"{name} is {values}"
            assert not isinstance(declared, jde.Integer) or (values % 1 == 0).all(), f"{name} is {values}"


def check_front(case, front, share):
    x, values = jax.tree.map(lambda rows: np.asarray(rows)[: int(front.size)], (front.x, front.fun))
    z = coefficients(x).astype(float)
    check_kinds(VARIABLES[case["variables"]][0], x)
    assert front.success and len(values), front.message
    np.testing.assert_allclose(values, objectives(z), rtol=share, atol=share)
    assert front.violation == 0 and (violation(case["constraints"], z) <= max(share, 3e-8)).all()
    assert not any(((values <= one).all(axis=1) & (values < one).any(axis=1)).any() for one in values)


def check_best(case, result, share):
    x, (bounds, start) = jax.tree.map(np.asarray, result.x), VARIABLES[case["variables"]]
    z = coefficients(x).astype(float)
    check_kinds(bounds, x)
    assert result.success, result.message
    assert result.violation == 0 and violation(case["constraints"], z) <= max(share, 3e-8)
    if case["noisy"]:
        assert 0 < result.fun_stderr < NOISE and abs(result.fun - squares(z)) < 6 * result.fun_stderr
    else:
        np.testing.assert_allclose(result.fun, squares(z), rtol=share, atol=share)
        assert not case["x0"] or result.fun <= squares(coefficients(start)) * (1 + share)
    if case["has_aux"]:
        np.testing.assert_allclose(result.aux["z"], z, rtol=share)
    if case["history"]:
        counts, values = map(np.asarray, (result.history.evals, result.history.fun))
        assert len(counts) == 7 and counts[-1] <= BUDGET
        assert case["noisy"] or ((values[1:] <= values[:-1]).all() and values[-1] == result.fun)
    if case["entry"] != "minimize":
        np.testing.assert_allclose(result.residuals, curve(z) - DATA, atol=share)


def check_calls(case, result, asked):
    """A point that a kept constraint excludes costs an evaluation, and is not asked."""
    assert 0 < result.nfev <= BUDGET
    if case["jit"]:
        assert result.nfev == BUDGET or result.status == jde.Status.CONVERGED or case["polish"]
    elif case["constraints"] == "kept feasible":
        assert len(asked) <= result.nfev and violation("inequality", np.array(asked)).max() < 1e-6
    else:
        assert len(asked) == result.nfev, f"{len(asked)} calls, and nfev is {result.nfev}"


def check(case):
    assert not jax.config.jax_enable_x64
    warnings.simplefilter("ignore")
    user = User(case)
    results = user.results()
    for result in results:
        share = 1e-10 if np.asarray(result.fun).dtype == np.float64 and case["dtype"] != "float32" else 5e-5
        (check_front if case["entry"] == "front" else check_best)(case, result, share)
        check_calls(case, result, user.asked)
    if case["checkpoint"]:
        again = User(case)
        ends = [(one.x, one.fun, one.nfev, one.status) for one in (again.resumed(), results[0])]
        jax.tree.map(np.testing.assert_array_equal, *ends)
        np.testing.assert_array_equal(again.asked, user.asked)
    jax.clear_caches()


def refusal(case):
    """The message with which jde itself refuses the case."""
    user = User(case)
    if case["checkpoint"]:
        user.keywords = lambda: User(case).keywords() | {"checkpoint": "never written"}
    try:
        user.results()
    except (TypeError, ValueError) as error:
        place = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        assert place.is_relative_to(Path(jde.__file__).parent), error
        return str(error)
    raise AssertionError("It was not refused.")
