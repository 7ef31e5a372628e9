"""Statistics of runs. A table of `means` has a row per function and a column per method."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from jde.study.report.run_counts import equal_runs, runs_note
from jde.study.store.outside import is_infeasible

__all__ = [
    "ALPHA",
    "critical_difference",
    "describe",
    "equal_runs",
    "friedman",
    "half_score",
    "holm",
    "means",
    "rank_sum",
    "runs_note",
    "shared",
    "signed_rank",
]

ALPHA = 0.05


def describe(runs: pd.DataFrame) -> pd.DataFrame:
    """The CEC competitions' statistics of the error, for each function. An infeasible run's is infinite."""
    errors = _errors(runs).groupby(runs["function"])
    table = errors.agg(runs="size", best="min", worst="max", median="median", mean="mean", std="std")
    table["success_ratio"] = errors.agg(lambda error: (error == 0).mean())
    if "violation" in runs:
        table["feasible_ratio"] = pd.Series(~is_infeasible(runs), runs.index).groupby(runs["function"]).mean()
    return table


def _errors(runs: pd.DataFrame) -> pd.Series:
    return runs["error"].mask(is_infeasible(runs), np.inf)


@dataclass(frozen=True)
class Summary:
    """The mean and the sample deviation of `size` runs. `digits` are those of their file."""

    mean: float
    deviation: float
    size: int
    digits: int | None = None

    @classmethod
    def of(cls, results: np.ndarray, digits: int | None = None) -> "Summary":
        with np.errstate(invalid="ignore", over="ignore"):
            deviation = results.std(ddof=1) if len(results) > 1 else np.nan
            return cls(float(results.mean()), float(deviation), len(results), digits)


def rounded(numbers: np.ndarray, digits: int) -> np.ndarray:
    """To some significant digits, as printing would."""
    return np.array([f"{number:.{digits - 1}e}" for number in numbers.tolist()], float)


def places(*keys: ArrayLike) -> np.ndarray:
    """Numbers that sort and tie as the rows of `keys` do: by the first key, then by the second, and so on."""
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def feasible_first(results: Sequence[np.ndarray], violations: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each sample's places among all runs: feasible runs by their results, then the others by violation."""
    result, violation = np.concatenate(results), np.concatenate(violations)
    together = places(violation, np.where(violation > 0, 0, result))
    return np.split(together, np.cumsum([len(one) for one in results])[:-1])


def rank_sum(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The p-value of the two-sided Wilcoxon rank-sum test, and the least that so many runs could give."""
    distinct = len(np.unique(np.concatenate([first, second])))
    sizes = len(first), len(second)
    method = _method(*sizes, ties=distinct < sum(sizes))
    p = 1.0 if distinct == 1 else float(stats.mannwhitneyu(first, second, method=method).pvalue)
    return p, _least_p(*sizes, method)


def signed_rank(differences: ArrayLike) -> tuple[float, float, float]:
    """R+, R- and the p-value of Wilcoxon's two-sided signed-rank test. Differences of 0 are left out."""
    differences = np.asarray(differences, float)
    differences = differences[differences != 0]
    ranks = np.sign(differences) * stats.rankdata(np.abs(differences))
    plus, minus = float(ranks[ranks > 0].sum()), float(np.abs(ranks[ranks < 0]).sum())
    return plus, minus, _signed_rank_p(np.abs(ranks), min(plus, minus))


def _signed_rank_p(ranks: np.ndarray, least: float) -> float:
    """Returns the p-value of the lesser rank sum by the rule of SciPy 1.17, which not all versions share.

    It is exact for up to 50 ranks, or 13 if some tie, and else from the normal distribution.
    """
    if np.isnan(ranks).any():
        return np.nan
    if len(ranks) > (50 if len(np.unique(ranks)) == len(ranks) else 13):
        return float(2 * stats.norm.cdf((2 * least - ranks.sum()) / np.sqrt(np.sum(ranks**2))))
    chances = np.ones(1)  # Of each doubled sum of ranks, which is a whole number.
    for rank in (2 * ranks).astype(int):
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return min(1.0, float(2 * chances[: int(2 * least) + 1].sum()))


def _method(first: int, second: int, ties: bool) -> str:
    """SciPy's own choice, except that its exact test of a few runs against thousands would take hours."""
    return "exact" if not ties and min(first, second) <= 8 and first * second <= 4_000 else "asymptotic"


@functools.cache
def _least_p(first: int, second: int, method: str) -> float:
    return float(stats.mannwhitneyu(np.arange(first), first + np.arange(second), method=method).pvalue)


def runs_needed(level: float, ties: bool) -> int:
    """The fewest runs on each side with which the rank-sum test can get below a level."""
    return next(
        runs for runs in itertools.count(2) if _least_p(runs, runs, _method(runs, runs, ties)) < level
    )


def ranks_lower(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the first sample has the lower mean rank of the two."""
    ranks = stats.rankdata(np.concatenate([first, second]))
    return bool(ranks[: len(first)].mean() < ranks[len(first) :].mean())


def welch(first: Summary, second: Summary) -> float:
    """The p-value of Welch's test, or NaN if it cannot be made.

    Of all that a file's rounded numbers may stand for, it takes the closest means and the widest deviations.
    """
    both = first, second
    if any(one.size < 2 or not np.isfinite([one.mean, one.deviation]).all() for one in both):
        return np.nan
    noise = 1e-12 * max(abs(first.mean), abs(second.mean))
    gap = abs(first.mean - second.mean) - noise - sum(_rounding(one.mean, one.digits) for one in both)
    ours, theirs = (one.deviation + _rounding(one.deviation, one.digits) for one in both)
    if gap <= 0 or ours == theirs == 0:
        return float(gap <= 0)
    scale = max(ours, theirs)  # Keeps the squares within range.
    test = stats.ttest_ind_from_stats(
        gap / scale, ours / scale, first.size, 0, theirs / scale, second.size, False
    )
    return float(test.pvalue)


def _rounding(value: float, digits: int | None) -> float:
    """Half a unit in the last printed place."""
    return 0.5 * 10 ** (np.floor(np.log10(abs(value))) - digits + 1) if value and digits else 0.0


def holm(p_values: ArrayLike) -> np.ndarray:
    """P-values adjusted by Holm's step-down method. NaN stands for a test that was not made."""
    p_values = np.asarray(p_values, float)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full_like(p_values, np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def critical_difference(functions: int, methods: int) -> float:
    """The least difference of mean ranks that Nemenyi's test finds significant."""
    quantile = stats.studentized_range.ppf(1 - ALPHA, methods, np.inf) / np.sqrt(2)
    return float(quantile * np.sqrt(methods * (methods + 1) / (6 * functions)))


def half_score(sums: pd.Series) -> pd.Series:
    """Half of a CEC score: 50 for the least sum, even if it is 0, and in inverse proportion for others."""
    return 50 * (sums.min() / sums).where(sums != sums.min(), 1.0)


def friedman(means: pd.DataFrame, control: str | None = None) -> tuple[pd.DataFrame, float]:
    """Mean ranks with Holm-adjusted p-values against `control` or else the best, and Friedman's p-value."""
    return friedman_of_ranks(means.rank(axis=1), control)


def friedman_of_ranks(ranks: pd.DataFrame, control: str | None = None) -> tuple[pd.DataFrame, float]:
    functions, methods = ranks.shape
    table = ranks.mean().sort_values(kind="stable").to_frame("rank")
    control = table.index[0] if control is None else control
    z = (table["rank"] - table["rank"][control]).abs() / np.sqrt(methods * (methods + 1) / (6 * functions))
    table["p"] = holm(2 * stats.norm.sf(z.where(z.index != control)))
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
    """Mean errors to 1e-8, so that rounding noise at one local optimum decides no rank.

    A mean over an infeasible run is infinite.
    """
    return _errors(runs).groupby([runs["function"], runs["method"]]).mean().round(8).unstack()
