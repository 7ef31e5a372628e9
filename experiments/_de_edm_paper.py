"""The tables and Figure 1 of the DE-EDM paper and its draft, in their layout and counted in their way."""

from collections.abc import Mapping

import pandas as pd

import jde
from experiments import _cec_tables, _de_edm_statistics, published
from jde.study import SUITES, Document, Results, label, plots, statistics, title

DIM = 10
BUDGET = 25_000_000
_RUNS = 51
_DRAFT_SUMMARY_TABLES = {"cec2016": 3, "cec2017": 2}
_DRAFT_ERRORS_TABLES = {"cec2016": 5, "cec2017": 4}
# Each table's columns in the printed order, with their headings and number formats.
_SOLVED = {"always": ("Always solved", "d"), "once": ("Solved at least once", "d")}
_TESTS = {"wins": ("↑", "d"), "losses": ("↓", "d"), "ties": ("↔", "d")}
_SCORE = {"score": ("Score", ".2f")}
_ERRORS = {name: (name.capitalize(), ".2e") for name in ("best", "worst", "median", "mean", "std")} | {
    "success_ratio": ("Success rate", ".2f")
}


def tables(
    results: Results, document: Document, suite: str, summary_table: int, errors_table: int, caveat: str
) -> None:
    """Adds what the paper and its draft print for one suite, as far as `results` has their methods."""
    paper, draft = (
        published.table(name, suite=suite, dim=DIM).set_index("method")
        for name in ("de_edm_summary", "de_edm_draft_summary")
    )
    results = _among(results, paper)
    methods = set(results.distinct("method"))
    if len(methods) < 2 and "de_edm" not in methods:
        return
    document.heading("The paper's tables")
    document.text(
        "Each cell has our value, and then the published one in parentheses. "
        f"{_de_edm_statistics.PRECISION} {departures(results)}".strip()
    )
    if len(methods) > 1:
        caption = f"**The paper's Table {summary_table}: summary of {SUITES[suite].title}.**"
        _summary(results, document, "paper", caption, paper, _SOLVED | _TESTS | _SCORE, is_printed=True)
        if caveat:
            document.text(caveat)
    if "de_edm" in methods:
        _errors(results.where(method="de_edm").runs, document, suite, errors_table)
    if set(draft.index) <= methods:
        caption = (
            f"**The draft's Table {_DRAFT_SUMMARY_TABLES[suite]}: DE-EDM and that year's two winners.** The "
            "tests and the score are among these three alone."
        )
        _summary(_among(results, draft), document, "draft", caption, draft, _SOLVED | _SCORE | _TESTS)
    diversity(results, document, DIM)


def other_budget(results: Results) -> str:
    """Returns a warning if the runs do not have the paper's budget, and otherwise an empty string."""
    budget = results.distinct("max_evals")[0]
    warning = f"Our runs have {budget:,} evaluations and the paper's have {BUDGET:,}, so they need not agree."
    return "" if budget == BUDGET else warning


def departures(results: Results) -> str:
    """Returns a warning if the budget or DE-EDM's options are not the paper's, or else an empty string."""
    paper = jde.de_edm()
    options = [
        f"`{name}={value}`"
        for series in results.where(method="de_edm").series
        for name, value in series.settings.options.items()
        if value != getattr(paper, name, value)
    ]
    warning = f"Our DE-EDM departs from the paper's settings with {', '.join(options)}." if options else ""
    return f"{other_budget(results)} {warning}".strip()


def _among(results: Results, paper: pd.DataFrame) -> Results:
    return Results(series for series in results.series if series.settings.method in paper.index)


def _beside(
    ours: pd.DataFrame, paper: pd.DataFrame, columns: Mapping[str, tuple[str, str]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns cells of the form "ours (published)", and the same numbers in separate columns."""

    def shown(values: pd.Series, style: str) -> pd.Series:
        return values.map(lambda value: "-" if pd.isna(value) else format(value, style))

    paper = paper.loc[ours.index]
    cells = {
        heading: shown(ours[name], style) + " (" + shown(paper[name], style) + ")"
        for name, (heading, style) in columns.items()
    }
    numbers = {heading: ours[name] for name, (heading, _) in columns.items()}
    numbers |= {f"Paper {heading.lower()}": paper[name] for name, (heading, _) in columns.items()}
    return pd.DataFrame(cells), pd.DataFrame(numbers)


def _summary(
    results: Results,
    document: Document,
    name: str,
    caption: str,
    paper: pd.DataFrame,
    columns: Mapping[str, tuple[str, str]],
    is_printed: bool = False,
) -> None:
    """Adds a table with a row for each method, in the published order.

    Methods are compared on equally many runs. The exception is that a method with the paper's 51 runs has its
    solved functions counted on all of them, since only that count can be set beside the paper's.
    """
    every, equal = (
        _de_edm_statistics.at_papers_precision(statistics.shared(some.runs))
        for some in (results, statistics.equal_runs(results))
    )
    if every.empty:
        return
    ours = _de_edm_statistics.summary(equal)
    fewest = every.groupby(["method", "function"]).size().groupby("method").min()
    complete = fewest.index[fewest >= _RUNS].tolist()
    ours.loc[complete, list(_SOLVED)] = _de_edm_statistics.solved(every).loc[complete, list(_SOLVED)]
    ours = ours.loc[[method for method in paper.index if method in ours.index]]
    cells, numbers = (
        table.rename(index=title).rename_axis("Method").reset_index()
        for table in _beside(ours, paper, columns)
    )
    caption += (
        f" Ours has {every['function'].nunique()} functions and {results.distinct('max_evals')[0]:,} "
        f"evaluations. The published values, in parentheses, are for {len(paper)} methods with {_RUNS} runs "
        "on 30 functions. ↑, ↓ and ↔ count pairwise wins, losses and ties at the "
        f"{_de_edm_statistics.ALPHA} level. {statistics.runs_note(results)}"
    )
    if complete and len(every) > len(equal):
        caption += (
            f" But the solved functions of {' and '.join(map(title, complete))} are counted on all runs, as "
            "in the paper. Fewer runs make it easier to solve a function always, and harder to solve it once."
        )
    document.table(f"summary_{name}_d{DIM}", cells, caption, main=is_printed, numbers=numbers)


def _errors(runs: pd.DataFrame, document: Document, suite: str, number: int) -> None:
    """Adds DE-EDM's errors on each function, and their totals."""
    paper = published.table("de_edm_functions", suite=suite, method="de_edm", dim=DIM).set_index("function")
    ours = statistics.describe(_de_edm_statistics.at_papers_precision(runs))
    ours["std"] = ours["std"].round(8)  # Equal errors can leave a deviation of 1e-14.
    cells, numbers = (
        table.rename(index=label).rename_axis("Function").reset_index()
        for table in _beside(ours, paper, _ERRORS)
    )
    counts = _cec_tables.runs_in_words(ours["runs"])
    caption = (
        f"**The paper's Table {number}: errors of DE-EDM on {SUITES[suite].title}.** It is also the draft's "
        f"Table {_DRAFT_ERRORS_TABLES[suite]}. Ours has {counts} of {runs['max_evals'].iloc[0]:,} "
        f"evaluations, and the paper has {_RUNS} runs."
    )
    document.table(f"errors_as_in_paper_d{DIM}", cells, caption, numbers=numbers)

    rates = {
        "our runs": ours["success_ratio"],
        "the paper": paper["success_ratio"][ours.index],
        "our runs without rounding": statistics.describe(runs)["success_ratio"],
    }
    totals = pd.DataFrame(
        [
            [f"{SUITES[suite].title}, {who}", *_de_edm_statistics.totals(own).values()]
            for who, own in rates.items()
        ],
        columns=["DE-EDM", "Always solved", "Solved at least once", "Mean success rate"],
    )
    caption = f"**Totals of Table {number}** over its {len(ours)} functions."
    is_whole = len(ours) == len(paper)
    document.table(None, totals, caption, {"Mean success rate": ".2f"}, main=is_whole)
    document.text(against_worst(runs, paper, "de_edm"), main=is_whole)


def against_worst(runs: pd.DataFrame, paper: pd.DataFrame, method: str) -> str:
    """Says on how many functions the median of a method's runs is no worse than the paper's worst run."""
    if paper.empty:
        return ""
    exact, rounded = (
        some.groupby("function")["error"].median()
        for some in (runs, _de_edm_statistics.at_papers_precision(runs))
    )
    worst = paper["worst"][exact.index]
    is_above = (exact - worst).round(8) > 0
    is_seen = is_above & ((rounded - worst).round(8) > 0)
    seen, unseen = (
        _cec_tables.labels(exact.index[flags].tolist()) for flags in (is_seen, is_above & ~is_seen)
    )
    return (
        f"Our median of {title(method)} is no worse than the paper's worst run on **{(~is_seen).sum()} of "
        f"{len(exact)}** functions at the paper's precision, and on **{(~is_above).sum()}** at full "
        f"precision. It is worse on: {seen}. It is worse only in digits that the spreadsheet lacks on: "
        f"{unseen}."
    )


def diversity(results: Results, document: Document, dim: int) -> None:
    """Adds the paper's Figure 1, if DE-EDM has runs on F1 or F30."""
    distances = results.table("diversity")
    if distances.empty:
        return
    budget = results.distinct("max_evals")[0]
    figure, panels = plots.grid(["Elite vectors", "Target vectors"], 2, (3.8, 2.8))
    style = plots.styles(["F1", "F30"])
    for panel, population in zip(panels, ["elite", "targets"], strict=True):
        for function, rows in distances.groupby("function"):
            line = rows.groupby("evals")[population].mean()
            panel.plot(100 * line.index / budget, line, markevery=0.1, **style[f"F{function}"])
        panel.set_ylim(bottom=0)
    plots.finish(figure, _cec_tables.budget_axis(budget), "Mean distance to the closest member")
    counts = _cec_tables.runs_in_words(distances.groupby("function")["run"].nunique())
    caption = (
        f"**The paper's Figure 1: diversity of DE-EDM**, averaged over {counts} of {budget:,} "
        "evaluations. The paper prints no values for it. It describes a gradual fall of the targets' "
        "distance until 90% of the budget, and an elite that stays diverse too."
    )
    document.figure(f"diversity_d{dim}", figure, caption)
