import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments._shared import agreement, published, statistics

BELL = stats.norm.ppf(np.linspace(0.02, 0.98, 30))


def test_the_score_of_the_papers_own_means():
    means = published.table("de_edm_functions", suite="cec2016").pivot(
        index="function", columns="method", values="mean"
    )
    assert statistics.score(means).round(2).to_dict() == {
        "de_edm": 100.00,
        "umoeas2": 62.45,
        "standard_de": 59.08,
        "jso": 55.43,
        "ebo_cmar": 50.28,
        "lshade_epsin": 50.12,
    }


def test_the_score_with_a_zero_error_sum():
    means = pd.DataFrame({"a": [0.0, 0.0], "b": [0.0, 0.0], "c": [0.0, 2.0]})
    assert statistics.score(means).tolist() == [100, 100, 25]


@pytest.mark.parametrize(
    ("second", "test"),
    [
        (BELL * 1.1 + 0.5, stats.f_oneway),
        (BELL * 5 + 1, lambda a, b: stats.ttest_ind(a, b, equal_var=False)),
        (np.exp(3 * BELL), stats.kruskal),
        (np.ones(30), stats.kruskal),
    ],
    ids=["equal variances", "unequal variances", "skewed", "constant"],
)
def test_the_papers_choice_of_test(second, test):
    assert statistics.p_value(BELL, second) == pytest.approx(test(BELL, second).pvalue, rel=1e-12)


@pytest.mark.filterwarnings("error")
def test_outcomes():
    assert statistics.outcome([0] * 9, [0] * 9) == 0
    assert statistics.outcome([0] * 9, [1] * 9) == 1
    assert statistics.outcome([1] * 9, [0] * 9) == -1
    assert statistics.outcome([0], [1]) == 0
    # The lower median is significant, but one bad run gives the higher mean.
    assert statistics.outcome([0] * 19 + [100], [1] * 20) == 0


def test_holm():
    np.testing.assert_allclose(statistics.holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])


def test_friedman_equals_scipys_with_ties():
    means = pd.DataFrame(
        np.random.default_rng(0).integers(4, size=(24, 3)) + np.array([2, 0, 1]), columns=list("abc")
    )
    ranks, p = statistics.friedman(means)
    assert p == pytest.approx(stats.friedmanchisquare(*means.to_numpy().T).pvalue)
    assert ranks.index.tolist() == ["b", "c", "a"]
    z = (ranks["rank"]["a"] - ranks["rank"]["b"]) * np.sqrt(12)
    assert ranks["p"]["a"] == pytest.approx(4 * stats.norm.sf(z))
    assert statistics.friedman(means * 0)[1] == 1


def runs(errors, method="jso", suite="cec2016"):
    rows = [(suite, method, f, 10, 100_000, error) for f, sample in errors.items() for error in sample]
    return pd.DataFrame(rows, columns=["suite", "method", "function", "dim", "max_evals", "error"])


def test_the_summary_counts_solved_functions_and_ignores_rounding_noise():
    first = runs({1: [0] * 9, 2: [0] + [1] * 8, 3: [329.45] * 9}, "a")
    second = runs({1: [0] * 9, 2: [5] * 9, 3: [329.45 - 1e-13] * 9}, "b")
    table = statistics.summary(pd.concat([first, second], ignore_index=True))
    assert table.drop(columns="score").to_numpy().tolist() == [[1, 2, 1, 0, 2], [1, 1, 0, 1, 2]]
    assert table["score"]["a"] == 100


def test_agreement_with_runs(tmp_path):
    ours = runs({1: [0] * 30, 2: [329.45747] * 30, 3: 10 + BELL, 4: 10 + BELL})
    theirs = runs({1: [1e-9] * 30, 2: [329.4575] * 30, 3: 10.2 + BELL, 4: 12 + BELL}, suite="cec2014")
    theirs.to_csv(tmp_path / "reference.csv")
    [comparison] = agreement.compare(ours, agreement.read(tmp_path / "reference.csv"))
    assert len(comparison.table) == 4
    assert comparison.differing.index.tolist() == [4]


def test_agreement_with_a_table_allows_for_its_rounding():
    ours = runs({1: [0] * 30, 2: [329.457] * 30, 3: [336.0] * 30, 4: 14.3 + BELL, 5: 17 + BELL})
    table = pd.DataFrame({"function": range(1, 6), "mean": [0, 330, 330, 14, 14], "std": [0, 0, 0, 1.1, 1.1]})
    [comparison] = agreement.compare(ours, table.assign(suite="cec2016", method="jso", dim=10))
    assert comparison.differing.index.tolist() == [3, 5]
