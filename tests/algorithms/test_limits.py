"""A size whose square is too large is refused before anything is compiled."""

import jax
import numpy as np
import pytest

import jde
from jde._xla import memory
from jde.multi import _weights
from jde.multi.methods import _moead


def box(dim):
    return jde.Bounds(np.zeros(dim), np.ones(dim))


@pytest.mark.parametrize(("name", "limit"), [("cma_es", 46_338), ("umoeas2", 11_585), ("ebo_cmar", 11_585)])
def test_too_many_variables_for_a_covariance_matrix(name, limit):
    with pytest.raises(ValueError, match=f"{name} got {limit + 1:,} variables, and the limit is {limit:,}"):
        jde.METHODS[name]().check(limit + 1)
    with pytest.raises(ValueError, match=f"100,000 variables, and the limit is {limit:,}"):
        jde.minimize(lambda x: x.sum(), box(100_000), method=name)


def test_a_covariance_matrix_must_fit_in_the_device(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: 4 * 8 * 700**2)
    with pytest.raises(ValueError, match=r"701 variables, and the limit is 700 in this device's 0\.0157 GB"):
        jde.cma_es().init(jax.random.key(0), box(701), 100)


@pytest.mark.parametrize("name", jde.multi.METHODS)
def test_too_many_members_to_compare_all_pairs(name):
    method = jde.multi.METHODS[name]
    method(population_size=99_999).check(2)
    with pytest.raises(ValueError, match=f"{name}'s population_size is 100,000, and the limit is 99,999"):
        jde.multi.minimize(lambda x: x, box(2), method=method(population_size=100_000), max_evals=10**6)


def test_moead_finds_the_neighbours_of_many_members_without_a_matrix(monkeypatch):
    near = _weights.neighbours(2, 9, 3)
    monkeypatch.setattr(_moead, "_MOST_IN_MATRIX", 8)
    assert np.flatnonzero(_moead._is_near(near, np.int32(4))).tolist() == [3, 4, 5]
