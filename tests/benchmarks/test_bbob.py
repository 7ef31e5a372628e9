"""BBOB against COCO itself."""

import cocoex
import jax
import numpy as np
import pytest

from jde.benchmarks import FUNCTIONS, Problem, bbob
from tests.benchmarks.support import evaluate, sample
from tests.compiler import EXHAUSTIVE

BATCH = 12
OTHER_DIMS = (2, 3, 5, 20, 40)
CASES = [
    (function, dim)
    for function in FUNCTIONS["bbob"]
    for dim in (10, *(OTHER_DIMS if EXHAUSTIVE else [OTHER_DIMS[function % 5]]))
]


@pytest.mark.parametrize(("function", "dim"), CASES)
def test_agrees_with_coco(function, dim):
    rng = np.random.default_rng(function)
    for instance in (1, 2, 15, 80, 200_000):
        problem, coco = bbob(function, dim, instance), cocoex.BareProblem("bbob", function, dim, instance)
        near = coco.best_parameter() + rng.normal(size=(4, dim)) * np.array([[1], [1e-2], [1e-5], [0]])
        points = np.concatenate([rng.uniform(-5, 5, (5, dim)), rng.uniform(-7, 7, (3, dim)), near])
        errors = evaluate(problem, points) - problem.optimum
        assert problem.optimum == coco.best_value()
        expected = [coco(point) - coco.best_value() for point in points]
        np.testing.assert_allclose(errors, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("function", FUNCTIONS["bbob"])
def test_nan_in_any_coordinate_spoils_that_point_only(function):
    values = evaluate(bbob(function, 10), np.where(np.eye(BATCH, 10), np.nan, 1.0))
    assert np.isnan(values[:10]).all()
    assert np.isfinite(values[10:]).all()


@pytest.mark.parametrize("function", FUNCTIONS["bbob"])
def test_instances_differ_in_leaves_only(function):
    first, second = bbob(function, 3, 1), bbob(function, 3, 2)
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for one, other in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        assert (one.shape, one.dtype) == (other.shape, other.dtype)


@pytest.mark.parametrize("function", sample(FUNCTIONS["bbob"], 20))
def test_stacked_instances_run_under_vmap(function):
    instances = (1, 2, 3)
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *[bbob(function, 5, i) for i in instances])
    points = np.random.default_rng(0).uniform(-5, 5, (3, BATCH, 5))
    cocos = [cocoex.BareProblem("bbob", function, 5, i) for i in instances]
    expected = [[coco(point) for point in lane] for coco, lane in zip(cocos, points, strict=True)]
    np.testing.assert_allclose(jax.vmap(Problem.batch)(stack, points), expected, rtol=1e-8)
    with pytest.raises(ValueError, match="vmap"):
        stack.batch(points[0])
