"""jDEsoo on CEC 2013: the paper's Tables II to V."""

import pandas as pd

from experiments import _cec_tables, published
from jde import study
from jde.study import (
    SUITES,
    Document,
    Recording,
    Results,
    Study,
    agreement,
    exports,
    label,
    statistics,
    title,
)

_TABLES = {10: "II", 30: "III", 50: "IV"}
_STATISTICS = ("best", "worst", "median", "mean", "std")


def _report(results: Results, document: Document) -> None:
    document.text(published.CREDITS["jdesoo"])
    jdesoo = results.where(method="jdesoo")
    in_paper = [dim for dim in jdesoo.distinct("dim") if dim in _TABLES]
    for dim in in_paper:
        document.heading(f"The paper's Table {_TABLES[dim]}")
        _errors(jdesoo.where(dim=dim), document, main=True)
    if not (times := _complexity(jdesoo)).empty:
        document.heading("The paper's Table V")
        _times("complexity", times, document, "jDEsoo", " The paper timed C++ on another machine.")

    document.heading("Other views")
    others = Results(series for series in results.series if series.settings.method != "jdesoo")
    if others.series:
        document.text("The paper ran jDEsoo alone, so it has no values for any other method.")
    for dim in results.distinct("dim"):
        document.heading(f"D = {dim}", level=3)
        at_dim = results.where(dim=dim)
        _cec_tables.summary(at_dim, document, f"d{dim}", f"**Summary** at D = {dim}.")
        _cec_tables.convergence(at_dim, document, f"d{dim}")
        names = at_dim.distinct("method")
        for method in names:
            if method != "jdesoo" or dim not in in_paper:
                _errors(at_dim.where(method=method), document, main=len(names) == 1)
    if not (times := _complexity(others)).empty:
        document.heading("Complexity", level=3)
        _times("complexity_others", times, document, "the other methods")
    exports.competition(results, document)


def _errors(results: Results, document: Document, main: bool) -> None:
    """One method's errors at one dimension, in the paper's columns and digits, each beside the paper's."""
    [settings] = (series.settings for series in results.series)
    method, dim = settings.method, settings.dim
    ours = statistics.describe(results.runs)
    paper = published.table("jdesoo_functions", method=method, dim=dim)
    table = pd.DataFrame(index=ours.index)
    for statistic in _STATISTICS:
        table[statistic.capitalize()] = ours[statistic]
        if not paper.empty:
            table[f"Paper {statistic}"] = paper.set_index("function")[statistic]
    caption = (
        f"**Errors of {document.plain(title(method))}** at D = {dim}, after {settings.max_evals:,} "
        f"evaluations. {statistics.runs_note(results)}"
    )
    if not paper.empty:
        [comparison] = agreement.compare(results.runs, paper).comparisons
        caption += f" The paper has 51 runs of {10_000 * dim:,}. {_verdict(comparison)}"
        table["Our mean is"] = pd.Series(
            {
                function: "better" if row["mean"] < row["reference mean"] else "worse"
                for function, row in comparison.differing.iterrows()
            },
            dtype=object,
        )
    table = table.rename(index=label).rename_axis("Function").reset_index()
    document.table(f"errors_{method}_d{dim}", table, caption, dict.fromkeys(table, ".4e"), main)


def _verdict(comparison: agreement.Comparison) -> str:
    if comparison.tested.empty:
        return "There are too few runs to test ours against them."
    return (
        f"Our mean differs from the paper's on **{len(comparison.differing)} of {len(comparison.tested)}** "
        f"functions (Welch's test, corrected by Holm, at {agreement.ALPHA}), which the last column marks."
    )


def _complexity(results: Results) -> pd.DataFrame:
    """The times of the methods that were timed, each beside the paper's if it has any."""
    timed = [series for series in results.series if series.complexity]
    if not timed:
        return pd.DataFrame()
    keys = [(series.settings.method, series.settings.dim) for series in timed]
    ours = pd.DataFrame([series.complexity for series in timed]).eval("ratio = (t2 - t1) / t0")
    paper = published.table("jdesoo_complexity").set_index(["method", "dim"]).reindex(keys)
    table = pd.DataFrame([(title(method), dim) for method, dim in keys], columns=["Method", "D"])
    for column, heading in {"t0": "T0", "t1": "T1", "t2": "T2", "ratio": "(T2 - T1) / T0"}.items():
        table[heading] = ours[column]
        if paper[column].notna().any():
            table[f"Paper {heading}"] = paper[column].to_numpy()
    return table


def _times(name: str, table: pd.DataFrame, document: Document, whose: str, remark: str = "") -> None:
    caption = (
        f"**Complexity of {whose}** in seconds, without compilation. T0 is the organisers' loop, T1 is "
        f"200,000 evaluations of F14, and T2 is the mean of 5 single runs with that budget.{remark}"
    )
    document.table(name, table, caption, dict.fromkeys(table, ".3g"))


STUDY = Study(
    name="cec2013",
    title="jDEsoo on CEC 2013",
    suites=("cec2013",),
    methods="jdesoo,jde",
    dims="10,30,50",
    runs=51,
    max_evals="10000*D",
    recording=lambda method, options, dim, max_evals: Recording(
        SUITES["cec2013"].checkpoints(dim, max_evals)
    ),
    complexity=True,
    report=_report,
)

if __name__ == "__main__":
    study.main(STUDY)
