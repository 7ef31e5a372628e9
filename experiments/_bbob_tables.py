"""The AMPEDE paper's Figure 2, which is a table, and what follows from laying ours beside it."""

from typing import Any

import numpy as np
import pandas as pd

from experiments import published
from experiments._bbob_figures import GROUPS, ByMethod
from jde.study import runtimes, title

SHOWN = {f"1e{power}": runtimes.TARGETS.index(float(f"1e{power}")) for power in (1, 0, -1, -2, -3, -5, -7)}
_LAST = "1e-7"
_PAPER_RUNS = 15


def ratios(times: ByMethod, dim: int) -> pd.DataFrame:
    """Figure 2: ERT over the best of 2009. The paper's row follows ours, where it has one."""
    best, paper = published.best_of_2009(dim), _paper(dim)
    rows: list[list[Any]] = []
    for function in sorted({function for runs in times.values() for function in runs}):
        name, unit = f"F{function}", best.get(function, np.ones(len(runtimes.TARGETS)))
        if best:
            rows.append([name, "Best of 2009 (ERT)", *(_short(unit[at]) for at in SHOWN.values()), None])
        for method, runs in times.items():
            if function not in runs:
                continue
            rows.append([name, title(method), *_cells(runs[function], unit)])
            if (function, method) in paper.index:
                theirs = paper.loc[function, method]
                solved = None if pd.isna(theirs["solved"]) else f"{theirs['solved']:.0f}/{_PAPER_RUNS}"
                rows.append([name, f"Paper's {title(method)}", *(_short(theirs[at]) for at in SHOWN), solved])
    return pd.DataFrame(rows, columns=["Function", "Method", *SHOWN, "Solved"])


def _paper(dim: int) -> pd.DataFrame:
    return published.table("ampede_ert", dim=dim).set_index(["function", "method"])


def _cells(runs: runtimes.Runtimes, unit: np.ndarray) -> list[str]:
    ratio, samples = runs.expected() / unit, runs.bootstrap() / unit
    cells = [_cell(ratio[at], samples[:, at]) for at in SHOWN.values()]
    if np.isinf(ratio[SHOWN[_LAST]]):
        cells[-1] += f" {np.median(runs.evals):.0f}"
    return [*cells, f"{runs.successes[-1]}/{len(runs.evals)}"]


def _cell(ratio: float, samples: np.ndarray) -> str:
    if not np.isfinite(ratio):
        return _short(ratio)
    return f"{_short(ratio)} ({_short(np.ptp(np.percentile(samples, [10, 90])) / 2)})"


def _short(value: float) -> str:
    if not np.isfinite(value):
        return "∞" if np.isinf(value) else "-"
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def beside_paper(times: ByMethod, dim: int) -> pd.DataFrame:
    """Our ratio at 1e-7 and the paper's, for each function and method on which the paper's is legible."""
    best, at = published.best_of_2009(dim), SHOWN[_LAST]
    rows = [
        (function, method, times[method][function].expected()[at] / best[function][at], ratio)
        for (function, method), ratio in _paper(dim)[_LAST].dropna().items()
        if function in times.get(method, {})
    ]
    return pd.DataFrame(rows, columns=["function", "method", "ours", "paper"])


def ranking(pairs: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """The mean ranks of the rows of `beside_paper`, and the functions, which are those of every method.

    The last two columns say how far the paper's times are from ours, wherever both are finite.
    """
    ours, paper = (
        pairs.pivot(index="function", columns="method", values=side).dropna() for side in ("ours", "paper")
    )
    finite = pairs[np.isfinite(pairs["ours"]) & np.isfinite(pairs["paper"])]
    factors = (finite["paper"] / finite["ours"]).groupby(finite["method"])
    table = pd.DataFrame(
        {
            "Mean rank": ours.rank(axis=1).mean(),
            "Paper mean rank": paper.rank(axis=1).mean(),
            "Paper ERT over ours": factors.median(),
            "Functions in that median": factors.size().reindex(ours.columns, fill_value=0),
        }
    )
    table = table.sort_values("Paper mean rank").rename(index=title).rename_axis("Method")
    return table.reset_index(), ours.index.tolist()


def shares(times: ByMethod) -> pd.DataFrame:
    """The share of the targets reached in each group of functions, and the runs that reached the last."""
    rows = []
    for method, runs in times.items():
        row: dict[str, Any] = {"Method": title(method)}
        for group in GROUPS.values():
            if reached := [np.mean(runs[function].hits > 0) for function in group if function in runs]:
                row[f"F{group[0]}-F{group[-1]}"] = np.mean(reached)
        solved = np.concatenate([one.hits[:, -1] > 0 for one in runs.values()])
        rows.append(row | {"Solved": f"{solved.sum()}/{solved.size}"})
    return pd.DataFrame(rows)
