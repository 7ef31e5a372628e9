"""The signed-rank test has one rule for its p-value, whichever SciPy is installed."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from jde.study import statistics


@pytest.fixture(autouse=True)
def no_test_of_scipys(monkeypatch):
    monkeypatch.delattr(stats, "wilcoxon")


@pytest.mark.parametrize("differences", [[1, 1, -1, 2, 2, 3, 3, 3, -4, 5], [1, -1], [1, 2, -3, 4, 5, 6]])
def test_a_few_differences_get_the_share_of_all_their_signs(differences):
    ranks = stats.rankdata(np.abs(differences))
    plus, minus, p = statistics.signed_rank([0, *differences])
    sums = np.array(list(itertools.product((0, 1), repeat=len(ranks)))) @ ranks
    assert p == pytest.approx(min(1, 2 * np.mean(sums <= min(plus, minus))), rel=1e-12)


def test_many_tied_differences_get_the_normal_distribution():
    """With one size, this is the sign test: 11 against 3 is 4 from the mean, with a variance of 14 / 4."""
    assert statistics.signed_rank([1] * 11 + [-1] * 3)[2] == pytest.approx(math.erfc(4 / 7**0.5), rel=1e-12)
