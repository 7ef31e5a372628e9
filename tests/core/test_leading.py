"""Both forms of each operation on leading rows, against NumPy."""

import functools
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jde._xla import compiler
from jde.core import leading
from jde.core.random import Random

ROWS = 21


@functools.partial(jax.jit, static_argnums=0)
def results(on_cpu, a, b, flags, places, index, count):
    def each():
        return (
            leading.merged.__wrapped__(flags, a, b, count),
            leading.copied.__wrapped__(a, jax.numpy.concatenate([b, a[:1]]), count),
            leading.gathered.__wrapped__(a, b, index, count),
            leading.scattered.__wrapped__(a, places, b, index, count),
            *leading.flagged.__wrapped__(flags, count),
        )

    with mock.patch.object(leading, "on_cpu", lambda loop, elsewhere: loop if on_cpu else elsewhere):
        return compiler.tuned(each) if on_cpu else each()


@given(seed=st.integers(0, 2**32), count=st.integers(0, ROWS), more=st.integers(0, ROWS))
def test_two_ordered_runs_interleave_like_a_stable_sort(seed, count, more):
    random, values = np.random.default_rng(seed), np.full(2 * ROWS, np.inf)
    for start, length in (0, count), (count, more):
        values[start : start + length] = np.sort(random.choice([-1, 0, 0.5, 2, np.inf], length))
    ours = leading.interleaved(values, np.int32(count), np.int32(more))
    np.testing.assert_array_equal(ours[:count], np.argsort(values, kind="stable")[:count])


@pytest.mark.parametrize("on_cpu", [True, False])
@given(seed=st.integers(0, 2**32), count=st.integers(0, ROWS))
def test_the_leading_rows_are_those_of_numpy(on_cpu, seed, count):
    random = np.random.default_rng(seed)
    (a, b), flags = random.normal(size=(2, ROWS, 50)), random.random(ROWS) < 0.5
    places, index = np.int32(random.permutation(ROWS)), np.int32(random.integers(ROWS, size=ROWS))
    merged, copied, gathered, scattered, rows, found = results(
        on_cpu, a, b, flags, places, index, np.int32(count)
    )

    np.testing.assert_array_equal(merged[:count], np.where(flags[:, None], a, b)[:count])
    np.testing.assert_array_equal(copied[:count], b[:count])
    np.testing.assert_array_equal(gathered, np.concatenate([b[index[:count]], a[count:]]))
    np.testing.assert_array_equal(np.asarray(rows)[: int(found)], np.flatnonzero(flags[:count]))
    a[places[:count]] = b[index[:count]]
    np.testing.assert_array_equal(scattered, a)


@jax.jit
def trials_and_rates(x, index, count):
    def made():
        rates = Random(np.uint32([1, 2]), np.uint32(3), x.dtype).uniform((len(x),))
        return x + rates[:, None] * (x[index] - x.mean(axis=0)), {"rate": rates}

    return compiler.tuned(lambda: leading.computed(made, count)), made()


@given(seed=st.integers(0, 2**32), count=st.integers(0, 50))
def test_rows_that_are_computed_in_blocks_are_those_of_the_whole(seed, count):
    random = np.random.default_rng(seed)
    some, whole = trials_and_rates(random.normal(size=(50, 3)), random.permutation(50), np.int32(count))
    for ours, plain in zip(jax.tree.leaves(some), jax.tree.leaves(whole), strict=True):
        np.testing.assert_allclose(ours[:count], plain[:count], atol=1e-14)
        assert not ours[count + 15 :].any()
