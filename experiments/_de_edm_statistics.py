"""The DE-EDM paper's precision, pairwise test, score and summary."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from jde.study import statistics

ALPHA = 0.05
_OUTCOMES = {1: "wins", -1: "losses", 0: "ties"}
# The authors' spreadsheet has digits of the objective value for their own two methods, and of the error for
# the other four.
_DIGITS_OF_VALUE = {"de_edm": 6, "standard_de": 6}
_DIGITS_OF_ERROR = {"jso": 6, "umoeas2": 8, "lshade_epsin": 8, "ebo_cmar": 8}
PRECISION = (
    "Our errors are rounded as the paper's were. It kept six digits of the objective value for DE-EDM and "
    "Standard-DE, so their errors count as 0 below 0.0005 on F1 to F9, and below 0.005 from F10 on."
)


def at_papers_precision(runs: pd.DataFrame) -> pd.DataFrame:
    """Returns the runs with each error rounded as the paper's was. Methods that it lacks keep theirs."""

    def rounded(method: str, function: int, error: float) -> float:
        if digits := _DIGITS_OF_VALUE.get(method):
            optimum = 100 * function
            return round(float(f"{optimum + error:.{digits}g}") - optimum, 8)
        return float(f"{error:.{_DIGITS_OF_ERROR.get(method, 17)}g}")

    return runs.assign(error=list(map(rounded, runs["method"], runs["function"], runs["error"])))


def p_value(first: np.ndarray, second: np.ndarray) -> float:
    """The DE-EDM paper's test: ANOVA or Welch if both samples look Gaussian, else Kruskal-Wallis."""
    if np.ptp(np.concatenate([first, second])) == 0:
        return 1.0
    with np.errstate(all="ignore"):
        if not (_looks_gaussian(first) and _looks_gaussian(second)):
            return float(stats.kruskal(first, second).pvalue)
        # ANOVA of two samples is Student's test. Given the samples, SciPy would warn of nearly constant
        # ones, which are common here.
        is_even = bool(stats.levene(first, second).pvalue > ALPHA)
        moments = [moment for one in (first, second) for moment in (one.mean(), one.std(ddof=1), len(one))]
        return float(stats.ttest_ind_from_stats(*moments, equal_var=is_even).pvalue)


def _looks_gaussian(sample: np.ndarray) -> bool:
    if len(sample) < 3 or np.ptp(sample) == 0:
        return False
    return stats.shapiro((sample - sample.min()) / np.ptp(sample)).pvalue > ALPHA


def outcome(first: ArrayLike, second: ArrayLike) -> int:
    """1 if the first sample of errors wins, -1 if it loses, else 0. A win needs a lower mean and median."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    by_mean = np.sign(second.mean() - first.mean())
    by_median = np.sign(np.median(second) - np.median(first))
    return int(by_mean) if by_mean == by_median != 0 and p_value(first, second) < ALPHA else 0


def score(means: pd.DataFrame) -> pd.Series:
    """Eq. 7 of the DE-EDM paper. Tied means share the lowest rank, and a least sum of 0 earns the full 50."""
    ranks = means.rank(axis=1, method="min")
    return statistics.half_score(means.sum(skipna=False)) + statistics.half_score(ranks.sum())


def against(runs: pd.DataFrame, method: str) -> pd.DataFrame:
    """For each rival, the functions on which `method` wins, loses and ties."""
    samples = dict(list(runs["error"].round(8).groupby([runs["method"], runs["function"]])))
    table = pd.DataFrame(0, sorted(set(runs["method"]) - {method}), list(_OUTCOMES.values()))
    for (rival, function), errors in samples.items():
        if rival != method and (method, function) in samples:
            table.loc[rival, _OUTCOMES[outcome(samples[method, function], errors)]] += 1
    return table


def solved(runs: pd.DataFrame) -> pd.DataFrame:
    """Returns how many functions each method solves always and at least once, and its mean success rate."""
    rates = (runs["error"] == 0).groupby([runs["method"], runs["function"]]).mean()
    return pd.DataFrame({method: totals(own) for method, own in rates.groupby("method")}).T.astype(
        {"always": int, "once": int}
    )


def totals(rates: pd.Series) -> dict[str, float]:
    """Returns the same three figures from one method's success rate on each function."""
    return {"always": int((rates == 1).sum()), "once": int((rates > 0).sum()), "rate": float(rates.mean())}


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Tables 1 and 2 of the DE-EDM paper, for methods with equally many runs on the same functions."""
    table = solved(runs)[["always", "once"]].rename_axis("method").assign(wins=0, losses=0, ties=0)
    for _, on_function in runs.groupby("function"):
        samples = {method: errors.round(8) for method, errors in on_function.groupby("method")["error"]}
        for first, second in itertools.combinations(samples, 2):
            result = outcome(samples[first], samples[second])
            table.loc[first, _OUTCOMES[result]] += 1
            table.loc[second, _OUTCOMES[-result]] += 1
    return table.assign(score=score(statistics.means(runs))).sort_values(
        "score", ascending=False, kind="stable"
    )
