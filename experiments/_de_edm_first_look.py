"""A plain verdict on DE-EDM's runs of a few functions, which is what the README's first command prints."""

import pandas as pd

from experiments import _cec_tables, _de_edm_paper, _de_edm_statistics, published
from jde.study import SUITES, Document, Results, label

_MOST_LISTED = 5  # More errors than these are given as a range.


def _published(suite: str) -> pd.DataFrame:
    """Returns the paper's statistics by method and function, without the spreadsheet's rounding noise."""
    table = published.table("de_edm_functions", suite=suite, dim=_de_edm_paper.DIM)
    return table.set_index(["method", "function"])[["best", "worst", "median"]].round(8)


def applies(results: Results, suite: str) -> bool:
    """Returns whether DE-EDM has runs on some of the paper's functions, but not on all."""
    functions = {function for series in results.where(method="de_edm").series for function, _ in series.runs}
    return 0 < len(functions) < len(_published(suite).loc["de_edm"])


def compare(results: Results, document: Document, suite: str) -> None:
    """Sets our errors beside the range of the paper's runs, and beside its medians of the other methods."""
    runs = _de_edm_statistics.at_papers_precision(results.where(method="de_edm").runs)
    errors, paper = runs.groupby("function")["error"], _published(suite)
    medians = errors.median().round(8)
    own = paper.loc["de_edm"].loc[medians.index]
    rivals = paper["median"].unstack("method").drop(columns="de_edm").loc[medians.index]
    places = (
        pd.Series("within", medians.index)
        .mask(medians < own["best"], "better")
        .mask(medians > own["worst"], "worse")
    )
    table = pd.DataFrame(
        {
            "Our errors": errors.agg(_listed),
            "Our median": medians.map(_number),
            "The paper's runs": own[["best", "worst"]].apply(_range, axis=1),
            "Verdict": places,
            "Its rivals' medians": rivals.apply(_range, axis=1),
        }
    )
    document.heading("A first look")
    caption = (
        f"**DE-EDM on {SUITES[suite].title}**, with {_cec_tables.runs_in_words(errors.size())} of "
        f"{results.distinct('max_evals')[0]:,} evaluations. Errors are rounded as in the paper."
    )
    document.table(None, table.rename(index=label).rename_axis("Function").reset_index(), caption, main=True)
    document.text(f"{_verdict(places)} {_de_edm_paper.departures(results)}".strip(), main=True)
    document.text(_against_rivals(medians, rivals), main=True)


def _number(value: float) -> str:
    return f"{value:.5g}"


def _range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(_number, (values.min(), values.max()))))


def _listed(errors: pd.Series) -> str:
    return ", ".join(map(_number, sorted(errors))) if len(errors) <= _MOST_LISTED else _range(errors)


def _verdict(places: pd.Series) -> str:
    sentences = [
        f"**Our median is within the paper's 51 runs on {(places == 'within').sum()} of {len(places)} "
        "functions.**"
    ]
    for place in ("better", "worse"):
        if functions := places.index[places == place].tolist():
            sentences.append(f"It is {place} than all of them on {_cec_tables.labels(functions)}.")
    return " ".join(sentences)


def _against_rivals(medians: pd.Series, rivals: pd.DataFrame) -> str:
    leads, trails = medians < rivals.min(axis=1), medians > rivals.max(axis=1)
    findings = {"beats them all": leads, "loses to them all": trails, "is among them": ~leads & ~trails}
    found = [
        f"{finding} on {_cec_tables.labels(medians.index[flags].tolist())}"
        for finding, flags in findings.items()
        if flags.any()
    ]
    return f"Against the medians of the paper's {rivals.shape[1]} other methods, ours {'; it '.join(found)}."


def point_to_stored_report(document: Document, suite: str, summary_table: int) -> None:
    """Ends the output with the place of the whole comparison."""
    document.text(
        "These functions were chosen, and are not a fair sample of the suite. For the paper's Table "
        f"{summary_table} on all 30, and those on which our runs miss the paper's, see "
        f"`docs/results/{suite}/report.md` in jde's repository.",
        main=True,
    )
