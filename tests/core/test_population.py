"""Indexing, against NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jde
from jde.operators.adaptation import Controls
from jde.operators.population import put, take
from tests.support import population

X = np.arange(400.0).reshape(200, 2)
FITNESS = -np.arange(200.0)
MEMBERS = population(X, FITNESS)
indices = st.integers(-128, 127)


def taken(index):
    members, controls = MEMBERS[index], Controls(MEMBERS.x[:, 0], MEMBERS.fitness)[index]
    return members.x, members.fitness, controls.scale_factor, controls.crossover_rate, take(MEMBERS.x, index)


@pytest.mark.parametrize("call", [taken, jax.jit(taken)], ids=["plain", "traced"])
@given(index=indices, ring=st.lists(indices, min_size=3, max_size=3))
def test_a_negative_index_counts_from_the_end(call, index, ring):
    for at in (index, np.int8(index), jnp.asarray(index), np.array(ring), jnp.asarray(ring, jnp.int8)):
        rows = np.asarray(at, int)
        np.testing.assert_equal(
            jax.device_get(call(at)), (X[rows], FITNESS[rows], X[rows, 0], FITNESS[rows], X[rows])
        )


@given(indices)
def test_put_writes_the_row_that_numpy_would(index):
    expected = X.copy()
    expected[index] = -1
    for at in (index, jnp.asarray(index)):
        np.testing.assert_equal(np.asarray(put(MEMBERS.x, at, jnp.full(2, -1.0))), expected)


def test_an_integer_out_of_range_is_refused_so_that_iteration_ends():
    for index in (200, -201):
        with pytest.raises(IndexError, match=f"{index} is out of range for 200 rows"):
            MEMBERS[index]
    assert [float(member.fitness) for member in MEMBERS[:3]] == [0, -1, -2]


def test_a_results_population_keeps_the_structure_of_its_points():
    members = jde.Population({"a": MEMBERS.x, "b": MEMBERS.x[:, 0]}, MEMBERS.fitness)
    for point in (members[-1].x, members.best, members[198:].sorted()[0].x):
        np.testing.assert_equal(jax.device_get(point), {"a": X[-1], "b": X[-1, 0]})
