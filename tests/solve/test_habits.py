"""Arguments in the forms that users bring from SciPy and NumPy."""

import jax
import numpy as np
import pytest
from scipy import optimize

import jde

BOX, SMALL = [(-5, 5)] * 3, {"method": "de", "max_evals": 3000}


def bowl(x):
    return ((x - 3) ** 2).sum(axis=-1)


def test_a_whole_number_is_the_seed_of_a_key():
    def end(key):
        return jde.minimize(bowl, BOX, key=key, method="de", max_evals=100).x

    wanted = end(jax.random.key(1))
    for seed in 1, np.int64(1), np.uint32(1):
        np.testing.assert_array_equal(end(seed), wanted)
    other, same = jax.vmap(end)(np.arange(2))
    np.testing.assert_allclose(same, wanted)
    assert not np.allclose(other, wanted)
    states = [jde.de().init(key, BOX, 100) for key in (1, jax.random.key(1))]
    np.testing.assert_array_equal(*(state.run.seed for state in states))


@pytest.mark.parametrize(("key", "error"), [(True, TypeError), (1.0, TypeError), (2**64, ValueError)])
def test_other_numbers_are_no_seeds(key, error):
    with pytest.raises(error, match="key"):
        jde.minimize(bowl, BOX, key=key)


@pytest.mark.parametrize("options", [{}, {"jit": False, "vectorized": True}])
def test_scipys_bounds_are_a_constraint_as_they_are_there(options):
    limits = optimize.Bounds([-np.inf, 4, -1], [1, np.inf, 4])
    theirs = optimize.differential_evolution(bowl, BOX, constraints=limits, rng=0, tol=1e-8, polish=False)
    ours = jde.minimize(bowl, BOX, constraints=limits, **SMALL, **options)
    assert ours.success
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-3)


@pytest.mark.parametrize(
    ("bounds", "words"), [(BOX, "have 2 limits, and x has 3"), ({"a": (0, 1), "b": (0, 1)}, "one vector")]
)
def test_bounds_that_do_not_fit_the_point_are_refused(bounds, words):
    with pytest.raises(ValueError, match=words):
        jde.minimize(bowl, bounds, constraints=optimize.Bounds([0, 0], [1, 1]))


@pytest.mark.parametrize("jit", [True, False])
def test_too_few_flags_of_keep_feasible_are_refused(jit):
    limit = optimize.NonlinearConstraint(lambda x: x, -np.inf, 1, keep_feasible=[True, False])
    with pytest.raises((TypeError, ValueError), match=r"4 values .* keep_feasible has 2"):
        jde.minimize(bowl, [(-5, 5)] * 4, constraints=limit, jit=jit, **SMALL)


def test_no_nan_policy_is_the_default_one():
    def fit(y):
        return jde.curve_fit(lambda x, a: a * x, [1, 2, 3], y, [(0, 5)], nan_policy=None, jit=False)

    assert fit([2, 4, 6]).x[0] == pytest.approx(2)
    with pytest.raises(ValueError, match="NaN"):
        fit([2, np.nan, 6])
