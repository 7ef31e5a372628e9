"""The papers' statistics. A table of `means` has a row per function and a column per method."""

import itertools
import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

ALPHA = 0.05


def describe(runs: pd.DataFrame) -> pd.DataFrame:
    """The CEC competitions' statistics of the error, for each function."""
    errors = runs["error"].groupby(runs["function"])
    table = errors.agg(runs="size", best="min", worst="max", median="median", mean="mean", std="std")
    return table.assign(success_ratio=errors.agg(lambda error: (error == 0).mean()))


def p_value(first: np.ndarray, second: np.ndarray) -> float:
    """The DE-EDM paper's test: ANOVA or Welch if both samples look Gaussian, else Kruskal-Wallis."""
    if np.ptp(np.concatenate([first, second])) == 0:
        return 1.0
    with warnings.catch_warnings():
        # SciPy warns of lost precision on nearly constant samples, which are common here.
        warnings.simplefilter("ignore")
        if not (_looks_gaussian(first) and _looks_gaussian(second)):
            return float(stats.kruskal(first, second).pvalue)
        if stats.levene(first, second).pvalue > ALPHA:
            return float(stats.f_oneway(first, second).pvalue)
        return float(stats.ttest_ind(first, second, equal_var=False).pvalue)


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

    def part(sums: pd.Series) -> pd.Series:
        return 50 * (sums.min() / sums).where(sums != sums.min(), 1.0)

    return part(means.sum(skipna=False)) + part(means.rank(axis=1, method="min").sum())


def holm(p_values: ArrayLike) -> np.ndarray:
    """P-values adjusted by Holm's step-down method."""
    p_values = np.asarray(p_values, float)
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def friedman(means: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Mean ranks with Holm-adjusted p-values against the best, and the p-value of Friedman's test."""
    functions, methods = means.shape
    ranks = means.rank(axis=1)
    table = ranks.mean().sort_values(kind="stable").to_frame("rank")
    z = (table["rank"].iloc[1:] - table["rank"].iloc[0]) / np.sqrt(methods * (methods + 1) / (6 * functions))
    table["p"] = [np.nan, *holm(2 * stats.norm.sf(z))]
    # SciPy's own test refuses two methods. This is the same statistic, corrected for ties.
    centred = ranks.to_numpy() - (methods + 1) / 2
    spread = np.sum(centred**2)
    statistic = (methods - 1) * np.sum(centred.sum(axis=0) ** 2) / spread if spread else 0.0
    return table, float(stats.chi2.sf(statistic, methods - 1))


def shared(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs on the functions that every method has."""
    methods = runs.groupby("function")["method"].transform("nunique")
    return runs[methods == runs["method"].nunique()]


def means(runs: pd.DataFrame) -> pd.DataFrame:
    """Mean errors to 1e-8, so that rounding noise at one local optimum decides no rank."""
    return runs.groupby(["function", "method"])["error"].mean().round(8).unstack()


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Tables 1 and 2 of the DE-EDM paper, for any methods on the same functions."""
    solved = (runs["error"] == 0).groupby([runs["method"], runs["function"]])
    table = pd.DataFrame(
        {"always": solved.all().groupby("method").sum(), "once": solved.any().groupby("method").sum()}
    ).assign(wins=0, losses=0, ties=0)
    columns = {1: "wins", -1: "losses", 0: "ties"}
    for _, on_function in runs.groupby("function"):
        samples = {method: errors.round(8) for method, errors in on_function.groupby("method")["error"]}
        for first, second in itertools.combinations(samples, 2):
            result = outcome(samples[first], samples[second])
            table.loc[first, columns[result]] += 1
            table.loc[second, columns[-result]] += 1
    return table.assign(score=score(means(runs))).sort_values("score", ascending=False, kind="stable")
