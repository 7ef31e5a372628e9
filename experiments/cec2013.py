"""jDEsoo on CEC 2013: the paper's Tables II to V."""

import pandas as pd

from experiments._shared import agreement, cli, competition, complexity, methods, published, suites
from experiments._shared.document import Document
from experiments._shared.results import Results
from experiments._shared.study import Recording, Study, shares

_TABLES = {10: "II", 30: "III", 50: "IV"}


def _report(results: Results, document: Document) -> None:
    document.text(published.CREDITS["jdesoo"])
    for dim in results.distinct("dim"):
        document.heading(f"D = {dim}")
        at_dim = results.where(dim=dim)
        names = at_dim.distinct("method")
        for method in names:
            _errors(
                at_dim.where(method=method), document, method, dim, main=method == "jdesoo" or len(names) == 1
            )
        competition.summary(at_dim, document, f"d{dim}", f"**Summary** at D = {dim}.")
        competition.convergence(at_dim, document, f"d{dim}")
    _complexity(results, document)
    competition.export(results, document)


def _errors(results: Results, document: Document, method: str, dim: int, main: bool) -> None:
    paper = published.table("jdesoo_functions", method=method, dim=dim)
    caption = f"**Errors of {methods.title(method)}** at D = {dim}."
    for comparison in agreement.compare(results.runs, paper):
        differing = suites.labels(comparison.differing.index.tolist())
        caption += (
            f" Of {len(comparison.table)} functions, these differ from the paper's Table {_TABLES[dim]} "
            f"(Welch's test, corrected by Holm, at {agreement.ALPHA}): {differing}."
        )
    competition.errors(results, document, f"{method}_d{dim}", caption, paper.set_index("function"), main)


def _complexity(results: Results, document: Document) -> None:
    timed = [
        {"method": s.settings.method, "dim": s.settings.dim, **s.complexity}
        for s in results.series
        if s.complexity
    ]
    if not timed:
        return
    table = pd.DataFrame(timed).eval("ratio = (t2 - t1) / t0")
    table = table.merge(
        published.table("jdesoo_complexity"), "left", ["method", "dim"], suffixes=("", " paper")
    )
    table["method"] = table["method"].map(methods.title)
    measures = ["T0", "T1", "T2", "(T2 - T1) / T0"]
    table.columns = ["Method", "D", *measures, *(f"Paper {name}" for name in measures)]
    caption = (
        "**Complexity** in seconds (the paper's Table V), without compilation. T0 is the organisers' "
        f"loop, T1 is {complexity.EVALS:,} evaluations of F{complexity.FUNCTION}, and T2 is the mean of "
        f"{complexity.REPEATS} single runs with that budget. The paper timed C++ on another machine."
    )
    document.heading("Complexity")
    document.table("complexity", table, caption, dict.fromkeys(table, ".3g"))


STUDY = Study(
    name="cec2013",
    title="jDEsoo on CEC 2013",
    suites=("cec2013",),
    methods="jdesoo,jde",
    dims="10,30,50",
    runs=51,
    max_evals="10000*D",
    recording=lambda method, options, dim, max_evals: Recording(shares(max_evals, [1, *range(10, 101, 10)])),
    complexity=True,
    report=_report,
)

if __name__ == "__main__":
    cli.main(STUDY)
