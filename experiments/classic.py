"""IDE against standard DE on six classic functions: the paper's Table 1 and Figure 3, centred and moved.

The paper gives both 1,000 generations, which is 9,010 evaluations for IDE and 100,100 for DE. Here both get
the larger budget, and the report reads the runs at equal generations and at equal evaluations.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jde
from experiments import _de_edm_statistics, published
from jde import study
from jde.study import (
    SUITES,
    Document,
    Recording,
    Results,
    Study,
    plots,
    statistics,
    title,
)

_GENERATIONS = (0, 10, 25, 50, 75, 100, 150, *range(200, 1001, 100))
_IDE_EVALS = 9_010
_FLOOR = 1e-20
_VERDICTS = {1: "better", 0: "no difference", -1: "worse"}
_PAPER = ("classic", 30)
# In double precision the paper's Eqs. 20 and 22 round a smaller error to 0. Our forms of them keep it.
_ROUNDED_AWAY = 1e-17


def _generations(method: str, options: Mapping[str, Any], dim: int) -> dict[int, int]:
    """The generation that ends at each evaluation count, for the paper's two methods."""
    if method not in ("ide", "de"):
        return {}
    members = options["population_size"] or 10 * dim
    return {
        members + generation * (9 if method == "ide" else members): generation for generation in _GENERATIONS
    }


def _recording(method: str, options: Mapping[str, Any], dim: int, max_evals: int) -> Recording:
    spread = np.geomspace(min(100, max_evals), max_evals, 19).round().astype(int).tolist()
    wanted = {*spread, _IDE_EVALS, max_evals, *_generations(method, options, dim)}
    return Recording(checkpoints=sorted(evals for evals in wanted if evals <= max_evals))


class _Curves:
    """The errors on one suite at one dimension, by evaluation and by generation."""

    def __init__(self, results: Results, suite: str, dim: int) -> None:
        results = results.where(suite=suite, dim=dim)
        self.heading, self.name = f"{SUITES[suite].title}, D = {dim}", f"{suite}_d{dim}"
        self.budget, self.note = results.distinct("max_evals")[0], statistics.runs_note(results)
        self.paper = published.table("ide_errors", suite=suite, dim=dim).set_index(["function", "method"])
        curves = statistics.equal_runs(results).table("curves")
        self.functions = [one for one in SUITES[suite].functions if one in set(curves["function"])]
        counts = {
            s.settings.method: _generations(s.settings.method, s.settings.options, dim)
            for s in results.series
        }
        steps = zip(curves["method"], curves["evals"], strict=True)
        self.by_evaluation = curves.assign(
            Evaluations=curves["evals"], Generations=[counts[m].get(evals) for m, evals in steps]
        )
        counted = self.by_evaluation.dropna(subset="Generations")
        self.generations = counted.groupby("method")["Generations"].max().min()
        self.by_generation = counted[counted["Generations"] <= self.generations]
        self.last = counted[counted["Generations"] == self.generations]

    @property
    def length(self) -> str:
        """The generations that both methods have, and what they cost each."""
        spent = self.last.groupby("method")["evals"].first().sort_values()
        each = " and ".join(f"{evals:,} evaluations of {title(method)}" for method, evals in spent.items())
        return f"{self.generations:,.0f} generations, which are {each}"


def _report(results: Results, document: Document) -> None:
    document.text(published.CREDITS["ide"])
    printed = jde.ide().crossover_weight
    weights = {series.settings.options["crossover_weight"] for series in results.where(method="ide").series}
    for weight in sorted(weights - {printed}):
        text = f"**IDE has a crossover weight of {weight} in this folder. The paper prints {printed}.**"
        document.text(text, main=True)
    problems = dict.fromkeys((series.settings.suite, series.settings.dim) for series in results.series)
    every = {problem: _Curves(results, *problem) for problem in problems}
    if _PAPER in every and not every[_PAPER].last.empty:
        document.heading("The paper's Table 1")
        _table_1(every[_PAPER], document)
        document.heading("The paper's Figure 3")
        _by_generation(every[_PAPER], document)
    document.heading("Other views")
    document.text(
        "IDE's crossover pulls toward the centre of the box, so the study also moves each optimum off it."
    )
    _against_de(list(every.values()), document)
    for problem, curves in every.items():
        _section(curves, document, is_papers=problem == _PAPER)


def _table_1(curves: _Curves, document: Document) -> None:
    ours = _errors(curves.last, curves.functions)
    methods = [method for method in ("ide", "de") if method in set(curves.last["method"])]
    rows = []
    for function in curves.functions:
        name = f"f{list(SUITES['classic'].functions).index(function) + 1} {function}"
        for source, errors in ("Ours", ours), ("Paper", curves.paper):
            found = {title(m): errors.loc[function, m] for m in methods if (function, m) in errors.index}
            best = {f"Best, {method}": _number(row["best"]) for method, row in found.items()}
            means = {
                f"Mean (Std), {method}": f"{_number(row['mean'])} ({_number(row['std'])})"
                for method, row in found.items()
            }
            rows.append({"Function": name, "Source": source} | best | means)
    caption = (
        f"**Errors at D = 30** after {curves.length}. {curves.note} The paper has 100 runs of 1,000 "
        "generations, and calls DE SDE."
    )
    document.table("table_1", pd.DataFrame(rows), caption, main=True)
    if "ide" in methods:
        means = ours["mean"].xs("ide", level="method")
        limits = curves.paper["mean"].xs("ide", level="method")[means.index].clip(lower=_ROUNDED_AWAY)
        worse = means.index[means > limits].tolist()
        document.text(
            f"IDE's mean is no worse than the paper's on **{len(means) - len(worse)} of {len(means)}** "
            f"functions. It is worse on: {', '.join(worse) or 'none'}. Here a mean below {_ROUNDED_AWAY:g} "
            "counts as 0, since the paper's formulas for Rastrigin and Griewank round such errors to 0.",
            main=True,
        )


def _number(value: float) -> str:
    return "-" if np.isnan(value) else "0" if value == 0 else f"{value:.2e}"


def _by_generation(curves: _Curves, document: Document) -> None:
    figure = plots.convergence(curves.by_generation, curves.functions, "Generations", "mean", _FLOOR)
    caption = f"**{curves.heading}: mean error by generation**, over {curves.length}. {curves.note}"
    if not curves.paper.empty and curves.generations == _GENERATIONS[-1]:
        _mark_paper(figure, curves)
        caption += " The large marks are the means of the paper's Table 1."
    figure.supxlabel(f"Generations. A run has {curves.length}".replace(", which", ",\nwhich"), fontsize=11)
    document.figure(f"generations_{curves.name}", figure, caption)


def _mark_paper(figure: Figure, curves: _Curves) -> None:
    styles = plots.styles(curves.by_generation["method"].unique())
    for panel, function in zip(figure.axes, curves.functions, strict=True):
        for method, style in styles.items():
            mean = max(curves.paper["mean"][function, method], _FLOOR)
            mark: dict[str, Any] = style | {"ls": "", "ms": 9, "mfc": "none"}
            mark["label"] = f"Paper's {title(method)}"
            panel.plot(curves.generations, mean, clip_on=False, **mark)
        plots.log_y(panel)
    figure.legends.clear()
    plots.finish(figure, figure.get_supxlabel(), figure.get_supylabel())


def _at_evaluations(curves: _Curves) -> dict[int, pd.DataFrame]:
    """The errors where IDE's 1,000 generations end, and at the budget."""
    runs = curves.by_evaluation
    counts = sorted({min(_IDE_EVALS, curves.budget), curves.budget})
    return {evals: runs[runs["evals"] == evals] for evals in counts}


def _against_de(every: list[_Curves], document: Document) -> None:
    rows = []
    for curves in every:
        moments = {f"{evals:,} evaluations": runs for evals, runs in _at_evaluations(curves).items()}
        if not curves.last.empty:
            moments = {f"{curves.generations:,.0f} generations": curves.last} | moments
        for moment, runs in moments.items():
            verdicts = _errors(runs, curves.functions).query("method == 'ide'")["versus"].dropna().tolist()
            if verdicts:
                rows.append([curves.heading, moment, *map(verdicts.count, _VERDICTS.values())])
    if rows:
        headings = ["Functions", "Compared after", *map(str.capitalize, _VERDICTS.values())]
        caption = (
            "**IDE against DE**: the number of functions with each outcome of the pairwise test, at the "
            f"{_de_edm_statistics.ALPHA} level. {' '.join(dict.fromkeys(curves.note for curves in every))}"
        )
        document.table("against_de", pd.DataFrame(rows, columns=headings), caption, main=True)


def _section(curves: _Curves, document: Document, is_papers: bool) -> None:
    document.heading(curves.heading, level=3)
    if not curves.last.empty:
        table = _errors(curves.last, curves.functions)
        if not curves.paper.empty:
            table = table.join(curves.paper[["best", "mean", "std"]].add_prefix("paper "))
        caption = f"**{curves.heading}**: errors after {curves.length}. {curves.note}"
        document.table(f"generations_{curves.name}", _headed(table), caption, main=not is_papers)
        if not is_papers:
            _by_generation(curves, document)
    for evals, runs in _at_evaluations(curves).items():
        caption = f"**{curves.heading}**: errors after {evals:,} evaluations of each method. {curves.note}"
        table = _headed(_errors(runs, curves.functions))
        document.table(f"evals{evals}_{curves.name}", table, caption, main=curves.last.empty)
    figure = plots.convergence(
        curves.by_evaluation, curves.functions, "Evaluations", "mean", _FLOOR, log_x=True
    )
    figure.supxlabel(f"Evaluations, of {curves.budget:,} in a run", fontsize=11)
    caption = f"**{curves.heading}: mean error by evaluation**, over {curves.budget:,} evaluations."
    document.figure(f"evaluations_{curves.name}", figure, f"{caption} {curves.note}")


def _errors(runs: pd.DataFrame, functions: list[Any]) -> pd.DataFrame:
    """Statistics for each function and method, with the outcome of the pairwise test against DE."""
    errors = runs.groupby(["function", "method"])["error"]
    table = errors.agg(best="min", median="median", mean="mean", std="std")
    samples = dict(list(errors))
    table["versus"] = [
        _VERDICTS[_de_edm_statistics.outcome(samples[function, method], samples[function, "de"])]
        if method != "de" and (function, "de") in samples
        else None
        for function, method in table.index
    ]
    return table.loc[functions]


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(index=title, level="method").reset_index().rename(columns=str.capitalize)
    return table.rename(columns={"Versus": "Against DE"})


STUDY = Study(
    name="classic",
    title="IDE on the classic functions",
    suites=("classic", "classic_moved"),
    methods="ide,de",
    dims="30",
    runs=100,
    max_evals="100,100",
    settings=lambda dim: {
        "de": {"population_size": 100, "scale_factor": 0.5, "crossover_rate": 0.9, "repair": "clip"}
    },
    recording=_recording,
    tolerance=0.0,
    report=_report,
)

if __name__ == "__main__":
    study.main(STUDY)
