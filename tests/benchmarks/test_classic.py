"""The classic functions against equations 18 to 23 of the IDE paper."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin, sqrt

from jde.benchmarks import FUNCTIONS, classic
from tests.benchmarks.support import evaluate


def penalized(x):
    y = 1 + (x + 1) / 4
    chain = sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
    walls = sum(100 * (v - 10) ** 4 if v > 10 else 100 * (-v - 10) ** 4 if v < -10 else 0 for v in x)
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + chain + (y[-1] - 1) ** 2) + walls


def ackley(x):
    return -20 * exp(-0.2 * sqrt(np.mean(x**2))) - exp(np.mean(cos(2 * pi * x))) + 20 + exp(1)


# The formula, half the width of the box, and each coordinate of the optimum.
LITERAL = {
    "sphere": (lambda x: sum(x**2), 100, 0),
    "ackley": (ackley, 32, 0),
    "rastrigin": (lambda x: sum(x**2 - 10 * cos(2 * pi * x) + 10), 5.12, 0),
    "step": (lambda x: sum(np.floor(x + 0.5) ** 2), 100, 0),
    "griewank": (lambda x: sum(x**2) / 4000 - np.prod(cos(x / sqrt(np.arange(len(x)) + 1))) + 1, 600, 0),
    "penalized": (penalized, 50, -1),
}


def test_order_is_the_papers():
    assert FUNCTIONS["classic"] == tuple(LITERAL)


@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize("dim", [1, 30])
@pytest.mark.parametrize("name", LITERAL)
def test_literal_formula(name, dim, moved):
    formula, half_width, origin = LITERAL[name]
    problem = classic(name, dim, moved=moved)
    np.testing.assert_array_equal(problem.bounds.lower, np.full(dim, -half_width))
    np.testing.assert_array_equal(problem.bounds.upper, np.full(dim, half_width))

    i = np.arange(1, dim + 1)
    solution = (-1) ** i * half_width * (0.2 + 0.6 * (i * (1 + sqrt(5)) / 2 % 1)) if moved else origin
    spread = half_width * np.array([[0], [1e-4], [0.01], [0.1], [1], [1], [1]])
    offsets = spread * np.random.default_rng(0).uniform(-1, 1, (7, dim))
    offsets[-1, -1] = np.nan
    values = evaluate(problem, solution + offsets)
    np.testing.assert_allclose(values, [formula(origin + row) for row in offsets], rtol=1e-12, atol=1e-12)
    assert values[0] == problem.optimum == 0
    assert np.isnan(values[-1])
