"""The parts of a report that the CEC competitions prescribe, for one suite and dimension."""

from collections.abc import Iterable

import pandas as pd

from experiments import _de_edm_statistics
from jde.study import Document, Results, label, plots, statistics, title

_SUMMARY = {
    "method": "Method",
    "always": "Always solved",
    "once": "Solved at least once",
    "wins": "↑",
    "losses": "↓",
    "ties": "↔",
    "score": "Score",
}
_STATISTICS = ["best", "worst", "median", "mean", "std", "success_ratio"]


def _heading(column: str) -> str:
    return column.replace("_ratio", "").capitalize()


def summary(
    results: Results,
    document: Document,
    name: str,
    caption: str,
    paper: pd.DataFrame | None = None,
    *,
    brief: bool = False,
    printed: bool = True,
) -> None:
    """Solved functions, pairwise tests and the score. `paper` is indexed by method.

    All stand on equal numbers of runs. Unless the table is `brief`, Friedman ranks follow it, and it is
    also shown in the terminal if it is `printed`.
    """
    runs = statistics.shared(statistics.equal_runs(results).runs)
    if runs.empty:
        document.text("The methods have no function in common, so they are not compared.")
        return
    table = _de_edm_statistics.summary(runs)
    headings, formats = dict(_SUMMARY), {"Score": ".2f"}
    if paper is not None and table.index.isin(paper.index).any():
        table = table.join(
            paper[[column for column in table if column in paper]].convert_dtypes().add_prefix("paper_")
        )
        short = _SUMMARY | {"always": "always", "once": "once", "score": "score"}
        headings |= {f"paper_{column}": f"Paper {heading}" for column, heading in short.items()}
        formats["Paper score"] = ".2f"
        caption += " The paper's columns are for all its methods on all functions, with 51 runs."
    table = table.rename(index=title).reset_index().rename(columns=headings)
    caption += (
        f" Functions compared here: {runs['function'].nunique()}. ↑, ↓ and ↔ count pairwise wins, "
        f"losses and ties at the {_de_edm_statistics.ALPHA} level. {statistics.runs_note(results)}"
    )
    is_main = len(table) > 1 and not brief
    document.table(f"summary_{name}", table, caption, formats, main=is_main and printed)
    if is_main:
        ranks, p = statistics.friedman(statistics.means(runs))
        ranks = ranks.rename(index=title).reset_index()
        ranks.columns = ["Method", "Mean rank", "Holm p against the first"]
        caption = f"**Friedman ranks** of the mean errors (p = {p:.2g}). {statistics.runs_note(results)}"
        document.table(
            f"friedman_{name}", ranks, caption, {"Mean rank": ".2f", "Holm p against the first": ".2g"}
        )


def errors(
    results: Results, document: Document, name: str, caption: str, paper: pd.DataFrame, main: bool
) -> None:
    """One method's errors in all its runs. `paper` is indexed by function, and may be empty."""
    table = statistics.describe(results.runs)
    if not paper.empty:
        table = table.join(paper[[column for column in _STATISTICS if column in paper]].add_prefix("paper "))
        caption += " The paper has 51 runs."
    table = table.rename(index=label).reset_index().rename(columns=_heading)
    document.table(f"errors_{name}", table, caption, {"Success": ".2f", "Paper success": ".2f"}, main)


def convergence(results: Results, document: Document, name: str) -> None:
    budget = results.distinct("max_evals")[0]
    x = budget_axis(budget)
    curves = results.table("curves")
    curves[x] = 100 * curves["evals"] / budget
    figure = plots.convergence(curves, sorted(curves["function"].unique().tolist()), x, "median", 1e-8)
    caption = (
        f"**Convergence**: the median error of all runs at the official checkpoints of {budget:,} "
        "evaluations."
    )
    document.figure(f"convergence_{name}", figure, caption)


def budget_axis(budget: int) -> str:
    """Returns the label of an axis in percent of the budget."""
    return f"Budget used (% of {budget:,} evaluations)"


def runs_in_words(counts: pd.Series) -> str:
    """Returns numbers of runs as "1 run", "5 runs" or "5 to 15 runs"."""
    least, most = counts.min(), counts.max()
    return f"{least} to {most} runs" if least < most else f"{most} run{'s' * int(most > 1)}"


def labels(functions: Iterable[int]) -> str:
    return ", ".join(map(label, functions)) or "none"
