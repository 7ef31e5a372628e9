"""How DE-EDM's success depends on its initial distance: the paper's Figure 2."""

from typing import Any

import pandas as pd

from experiments import _cec_tables, _de_edm_paper, _de_edm_statistics, published
from jde import study
from jde.study import SUITES, Document, Results, Study, plots, statistics, title

_PAPERS_DISTANCE = 0.3
_STAR: dict[str, Any] = {"marker": "*", "ls": "", "ms": 11, "mfc": "none"}
# The paper describes its figure by these ranges of the distance.
_FINDINGS = {
    "0": (0, 0, "Much worse"),
    "0.2 to 0.6": (0.2, 0.6, "All do well"),
    "0.7 and above": (0.7, float("inf"), "A slow decline"),
}


def _report(results: Results, document: Document) -> None:
    for method, dim in sorted({(one.settings.method, one.settings.dim) for one in results.series}):
        distances = results.where(method=method, dim=dim)
        document.heading(f"{title(method)} at D = {dim}")
        runs = _comparable_runs(distances)
        if runs.empty:
            document.text(
                "The distances have no function in common yet, so they are not compared.", main=True
            )
            continue
        note = statistics.runs_note(distances)
        _as_in_the_paper(runs, document, method, dim, f"{note} {_de_edm_paper.other_budget(distances)}")
        _at_full_precision(runs, document, f"{method}_d{dim}", note)
    document.heading("Sources")
    document.text(published.CREDITS["de_edm"])


def _comparable_runs(results: Results) -> pd.DataFrame:
    """Returns equally many runs of each distance, on those functions of a suite that all distances have."""
    runs = statistics.equal_runs(results).runs
    present = runs.groupby(["suite", "function"])["variant"].transform("nunique")
    runs = runs[present == runs.groupby("suite")["variant"].transform("nunique")]
    return runs.assign(distance=[float(variant.partition("=")[2]) for variant in runs["variant"]])


def _by_suite(values: pd.Series) -> pd.DataFrame:
    """Averages over the functions, and returns a row for each distance and a column for each suite."""
    means = values.groupby(["distance", "suite"]).mean().unstack()
    return means.rename(columns=lambda suite: SUITES[suite].title)


def _success(runs: pd.DataFrame) -> pd.DataFrame:
    solved = runs.assign(solved=runs["error"] == 0)
    return _by_suite(solved.groupby(["distance", "suite", "function"])["solved"].mean())


def _published_success(runs: pd.DataFrame, method: str, dim: int) -> pd.Series:
    """Returns the mean success rate in the paper's Tables 3 and 4, on the functions that the runs have."""
    paper = published.table("de_edm_functions", method=method, dim=dim)
    paper = paper.merge(runs[["suite", "function"]].drop_duplicates())
    return paper.groupby("suite")["success_ratio"].mean().rename(lambda suite: SUITES[suite].title)


def _as_in_the_paper(runs: pd.DataFrame, document: Document, method: str, dim: int, note: str) -> None:
    success = _success(_de_edm_statistics.at_papers_precision(runs))
    paper = _published_success(runs, method, dim)
    counts = _cec_tables.runs_in_words(runs.groupby(["distance", "suite", "function"]).size())
    protocol = f"{counts} of {runs['max_evals'].iloc[0]:,} evaluations"
    functions = " and ".join(
        f"{count} of {SUITES[suite].title}"
        for suite, count in runs.groupby("suite")["function"].nunique().items()
    )

    figure, [panel] = plots.grid([f"{title(method)}, D = {dim}, {protocol}"], 1, (7, 3.4))
    for suite, style in plots.styles(success).items():
        panel.plot(success[suite].dropna(), **style)
        if suite in paper:
            panel.plot(_PAPERS_DISTANCE, paper[suite], color=style["color"], **_STAR)
    if not paper.empty:
        panel.plot([], [], color="black", label=f"The paper, at {_de_edm_paper.BUDGET:,}", **_STAR)
    panel.set_ylim(-0.02, 1.02)
    plots.finish(figure, "Initial distance", "Mean success rate")
    caption = (
        f"**The paper's Figure 2: success against the initial distance.** Each distance has {protocol} on "
        f"each function. Functions: {functions}. {_de_edm_statistics.PRECISION}"
    )
    if not paper.empty:
        caption += (
            " The paper does not print this figure's values. The stars are from its Tables 3 and 4, which "
            f"have 51 runs of {_de_edm_paper.BUDGET:,} evaluations at a distance of {_PAPERS_DISTANCE}."
        )
    document.figure(f"success_{method}_d{dim}", figure, caption)

    table = success.rename(index="{:g}".format)
    if not paper.empty:
        table.loc[f"{_PAPERS_DISTANCE}, the paper"] = paper
    caption = f"**Mean success rate** over the functions, counted as in the paper. {note}".strip()
    table = table.rename_axis("Initial distance").reset_index()
    document.table(f"success_paper_{method}_d{dim}", table, caption, dict.fromkeys(success, ".3f"), main=True)

    findings = [
        [name, finding, *within.mean()]
        for name, (least, most, finding) in _FINDINGS.items()
        if len(within := success.loc[least:most])
    ]
    if findings:
        table = pd.DataFrame(findings, columns=["Initial distance", "The paper finds", *success])
        caption = "**The paper's three findings**, beside our mean success rate over those distances."
        document.table(None, table, caption, dict.fromkeys(success, ".3f"), main=True)


def _at_full_precision(runs: pd.DataFrame, document: Document, name: str, note: str) -> None:
    errors = runs.groupby(["distance", "suite", "function"])["error"].mean().round(8)
    ranks = _by_suite(errors.groupby(["suite", "function"]).rank())
    table = _success(runs).add_suffix(" success").join(ranks.add_suffix(" rank"))
    table = table.rename_axis("Initial distance").reset_index()
    caption = (
        "**Another view of the same runs, at full precision.** Here a run succeeds only with an error of at "
        f"most 1e-8. The ranks are the mean rank of each distance by its mean error. {note}"
    )
    document.table(f"success_{name}", table, caption, dict.fromkeys(table, ".3f") | {"Initial distance": "g"})


STUDY = Study(
    name="initial_distance",
    title="The initial distance of DE-EDM",
    suites=("cec2016", "cec2017"),
    methods="de_edm",
    dims="10",
    runs=51,
    max_evals="25,000,000",
    swept=("initial_distance", "0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1,1.1"),
    report=_report,
)

if __name__ == "__main__":
    study.main(STUDY)
