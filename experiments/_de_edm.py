"""The DE-EDM paper's comparison, which it makes once on CEC 2016 and once on CEC 2017."""

import functools
import math
from collections.abc import Mapping
from typing import Any

from experiments import _cec_tables, _de_edm_first_look, _de_edm_paper, _de_edm_statistics, published
from jde.study import SUITES, Document, Recording, Results, Study, exports, statistics, title

_SECOND_POPULATION = (
    "The paper gives EBOwithCMAR a second population of 146.8 D members that shrinks to 10, and our runs do "
    "not apply that. In the release by EBOwithCMAR's authors the second population is the archive, which has "
    "2.6 times the 18 D members of the first. It shrinks from 46.8 D to 10, so 146.8 is likely a misprint."
)


def comparison(suite: str, summary_table: int, errors_table: int, caveat: str = "") -> Study:
    """The study on one suite. The two numbers are those of its tables in the paper."""

    def report(results: Results, document: Document) -> None:
        at_papers_dim = results.where(dim=_de_edm_paper.DIM)
        _de_edm_paper.tables(at_papers_dim, document, suite, summary_table, errors_table, caveat)
        is_first_look = _de_edm_first_look.applies(at_papers_dim, suite)
        if is_first_look:
            _de_edm_first_look.compare(at_papers_dim, document, suite)
        for dim in results.distinct("dim"):
            _other_views(results.where(dim=dim), document, suite, dim)
        document.heading("Sources")
        document.text(published.CREDITS["de_edm"])
        if "ebo_cmar" in results.distinct("method"):
            document.text(_SECOND_POPULATION)
        exports.competition(results, document)
        if is_first_look:
            _de_edm_first_look.point_to_stored_report(document, suite, summary_table)

    return Study(
        name=suite,
        title=f"DE-EDM and the competition winners on {SUITES[suite].title}",
        suites=(suite,),
        methods="de_edm,standard_de,umoeas2,lshade_epsin,ebo_cmar,jso",
        dims="10",
        runs=51,
        max_evals="25,000,000",
        settings=_settings,
        recording=functools.partial(_recording, suite),
        report=report,
    )


def _settings(dim: int) -> dict[str, dict[str, Any]]:
    """Where section 5 departs from the baselines' own settings."""
    members = round(25 * math.log(dim) * math.sqrt(dim))
    return {
        "jso": {"initial_scale_factor": 0.5},
        "umoeas2": {"local_search_fraction": 0.2},
        "ebo_cmar": {"local_search_fraction": 0.4},
        "lshade_epsin": {"population_size": members, "p_best": 0.25, "final_p_best": 0.0},
    }


def _recording(suite: str, method: str, options: Mapping[str, Any], dim: int, max_evals: int) -> Recording:
    checkpoints = SUITES[suite].checkpoints(dim, max_evals)
    if method != "de_edm":
        return Recording(checkpoints)
    moments = [max(1, max_evals * percentage // 100) for percentage in (1, *range(2, 101, 2))]
    return Recording(checkpoints, diversity_at=moments, diversity_on=(1, 30))


def _other_views(results: Results, document: Document, suite: str, dim: int) -> None:
    """Adds the views that the paper lacks. They have every method, and do not round its errors."""
    document.heading(f"Other views at D = {dim}, at full precision")
    document.text(
        "These views do not round our errors as the paper's were, so a run solves a function only with an "
        "error of at most 1e-8. They can therefore count fewer solved functions than the paper's way does."
    )
    names = sorted(results.distinct("method"), key=lambda method: method != "de_edm")
    # The terminal gets one table of the methods, which is the paper's if that has them all.
    is_printed = not set(names) <= set(published.table("de_edm_summary", suite=suite, dim=dim)["method"])
    caption = f"**Summary at full precision**, on equal numbers of runs at D = {dim}."
    _cec_tables.summary(results, document, f"d{dim}", caption, printed=is_printed)
    _against_each(results, document, dim, is_printed)
    _longer_summary(results, document, dim)
    _cec_tables.convergence(results, document, f"d{dim}")
    if dim != _de_edm_paper.DIM:
        _de_edm_paper.diversity(results, document, dim)
    for method in names:
        paper = published.table("de_edm_functions", suite=suite, method=method, dim=dim).set_index("function")
        own = results.where(method=method)
        if method != "de_edm" and (verdict := _de_edm_paper.against_worst(own.runs, paper, method)):
            document.text(verdict)
        caption = f"**Errors of {document.plain(title(method))}** at full precision, at D = {dim}."
        is_alone = len(names) == 1 and (method != "de_edm" or paper.empty)
        _cec_tables.errors(own, document, f"{method}_d{dim}", caption, paper, is_alone)


def _against_each(results: Results, document: Document, dim: int, is_printed: bool) -> None:
    """DE-EDM's part of the summary's pairwise tests, by rival."""
    runs = statistics.shared(statistics.equal_runs(results).runs)
    if "de_edm" in set(runs["method"]) and runs["method"].nunique() > 2:
        table = _de_edm_statistics.against(runs, "de_edm").rename(index=title).reset_index()
        table.columns = ["Rival", "DE-EDM wins", "DE-EDM loses", "Ties"]
        caption = f"**DE-EDM against each rival** in that summary's tests. {statistics.runs_note(results)}"
        document.table(f"rivals_d{dim}", table, caption, main=is_printed)


def _longer_summary(results: Results, document: Document, dim: int) -> None:
    """The methods that the summary cuts short on every function are also compared among themselves."""
    sizes = statistics.shared(results.runs).groupby(["function", "method"]).size().unstack()
    has_more = sizes.gt(sizes.min(axis=1), axis=0).all()
    longer = [series for series in results.series if has_more.get(series.settings.method)]
    if len(longer) > 1:
        caption = f"**Summary of the methods with more runs**, at full precision and D = {dim}."
        _cec_tables.summary(Results(longer), document, f"longer_d{dim}", caption, brief=True)
