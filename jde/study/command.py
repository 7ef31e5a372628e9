"""Carries out a request, whether it comes from a command line or from Python."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from jde._xla import environment, fusion
from jde.solve.python.processes import cores
from jde.study import methods, own, suites, values
from jde.study.declaration import Study
from jde.study.errors import Refusal
from jde.study.publication import check_target, publish
from jde.study.report import scoreboard
from jde.study.report.document import Document
from jde.study.report.parts import names, pdf
from jde.study.request.given import Given, Request, defaults
from jde.study.run import forecast, schedule, trials
from jde.study.run.cluster import DaskWorkers
from jde.study.run.design import Design
from jde.study.run.groups import Group
from jde.study.run.local import LocalWorkers
from jde.study.run.tasks import Workers
from jde.study.store import folder as store
from jde.study.store import matching, outside, published, report_options
from jde.study.store.report_options import ReportOptions
from jde.study.store.results import Results
from jde.study.store.series import Settings
from jde.study.store.text import file_name
from jde.study.store.unfinished import Unfinished

_REPORT_FLAGS = ("report", "output_dir", "methods", "dims", "compare_with", "control", "pdf")


def conduct(
    suite: Any,
    methods: Any,
    *,
    output_dir: str | os.PathLike | None = None,
    functions: Any = None,
    dims: Any = None,
    runs: int | None = None,
    max_evals: Any = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    compare_with: Any = (),
    control: str | None = None,
    workers: int = 0,
    lanes: int = 0,
    scheduler: str | None = None,
    gradients: bool = False,
    float32: bool = False,
    accept_changes: bool = False,
    dry_run: bool = False,
    traces: bool | None = None,
    complexity: bool = False,
    pdf: bool = False,
) -> Document | None:
    """`python -m jde.study` from Python. It computes the runs that the folder lacks, and returns the report.

    The arguments are the flags of the same names, except that `options` is `--set`. None leaves one at the
    suite's protocol. It reads no flagfile, and `rebuild` stands in for `--report`. A dry run prints its plan
    and returns None.

    Args:
        suite: A suite's name, `module:name`, or a list of problems.
        methods: A list of names, classes, factories or algorithms, or a dict of them under labels.
        functions, dims: One, a list, or text such as "1,3,5-9".
        max_evals: A number, text such as "10000*D", or a dict by dimension.
        options: `--set`, as in `{"de.scale_factor": 0.7}`.
        sweep: As in `{"de.scale_factor": [0.3, 0.9]}`.
        compare_with: "published", a path or a pandas table, or a list of them.
        traces: With None they are recorded if one of the methods has an `observe` of its own.

    Raises:
        Refusal: A `ValueError` that says what to mend.
    """
    if isinstance(max_evals, Mapping):
        max_evals = ",".join(f"{dim}:{count}" for dim, count in max_evals.items())
    plain = {"output_dir": output_dir, "runs": runs, "max_evals": max_evals, "seed": seed, "control": control}
    plain |= {
        "workers": workers,
        "lanes": lanes,
        "scheduler": scheduler,
        "gradients": gradients,
        "traces": traces,
        "complexity": complexity,
        "pdf": pdf,
        "float32": float32,
        "accept_changes": accept_changes,
    }
    plain |= {"dry_run": dry_run, "dims": None if dims is None else ",".join(map(str, _several(dims)))}
    flags: list[tuple[str, Any]] = [(name, str(value)) for name, value in plain.items() if value is not None]
    flags += [("suite", suite), ("methods", methods)]
    if functions is not None:
        flags.append(("functions", functions if isinstance(functions, str) else _several(functions)))
    for name, pairs in (("set", options), ("sweep", sweep)):
        if not isinstance(pairs, Mapping | None):
            raise Refusal(f'options and sweep are dicts with keys such as "de.scale_factor", not {pairs!r}')
        flags += [(name, pair) for pair in (pairs or {}).items()]
    flags += [("compare_with", source) for source in _several(compare_with)]
    jax.clear_caches()  # They may hold what a notebook's functions and data were before an edit.
    return execute_own([Given(name, value, "") for name, value in flags])


def _several(value: Any) -> list[Any]:
    is_one = isinstance(value, str | os.PathLike | pd.DataFrame) or not hasattr(value, "__iter__")
    return [value] if is_one else list(value)


def execute_own(given: Sequence[Given]) -> Document | None:
    """A study of one's own, whose defaults come from its suite."""
    request = Request(defaults(own.declare("")), given)
    if request.switch("pdf"):
        pdf.check()
    document = _report(request) if request.every("report") else _run_own(request)
    if document and request.switch("pdf"):
        pdf.write(document)
    return document


def _run_own(request: Request) -> Document | None:
    if not request.every("suite"):
        raise Refusal(f"name a --suite: {', '.join(suites.SUITES)}, or your own problems as module:name")
    with _as_in_a_worker(request):
        suite = request.get("suite", suites.find)
    study = own.declare(suite)
    folder = f"results/{own.NAME}_{file_name(suite.name)}"
    return execute(study, Request(defaults(study) | {"output_dir": folder}, request.given))


def _as_in_a_worker(request: Request) -> contextlib.AbstractContextManager:
    """A user's module may make arrays as it is imported, which starts JAX and settles their precision."""
    environment.turn_off_unrolling()
    fusion.stop_warning()  # The study tells of its workers' kernels, which may be on other machines.
    return jax.enable_x64(not request.switch("float32"))


def execute(study: Study, request: Request) -> Document | None:
    """Computes the runs that the folder lacks, and writes its report."""
    count, scheduler = request.get("workers", _workers), request.get("scheduler", str)
    dry_run = request.switch("dry_run")
    with contextlib.ExitStack() as stack:
        stack.enter_context(_as_in_a_worker(request))
        design = Design(study, request)
        outsides = _outsides(request, design.suite.name, {dim: design.budget.at(dim) for dim in design.dims})
        if not dry_run:
            stack.enter_context(store.locked(design.folder))
        folder = store.Store(design.folder)
        design = _fitting(design, request, folder)
        if not study.has_paper:
            _check_report(design, folder, outsides, request)
            options = ReportOptions(design.methods, request.get("control", str) or None, outsides)
            study = own.reporting(study, options)
        workers: Workers
        if scheduler and not dry_run:
            workers = DaskWorkers(scheduler, [design.suite.name, *(entry.source for entry in design.entries)])
        else:
            workers = LocalWorkers(count)
        with contextlib.closing(workers):
            unfinished = Unfinished(design.folder)
            groups = schedule.lacking(design, folder, unfinished, workers)
            if dry_run:
                _print_plan(design, groups, folder, workers)
                return None
            folder.open(study.name)
            if not study.has_paper:
                report_options.write(design.folder, options)
            failures = schedule.run(design, groups, folder, unfinished, workers)
        results = Results(folder.series.values())
        if not failures:
            return publish(study, results, design.folder)
        kept = "Finished runs are kept"
        if results.series:
            with contextlib.suppress(Refusal):  # The runs that a report needs may be those that failed.
                publish(study, results, design.folder, matching.named(failures))
                kept += f", and reported in {design.folder / 'report.md'}"
        raise Refusal(f"{matching.named(failures)} failed. {kept}.\n{next(iter(failures.values()))}")


def _fitting(design: Design, request: Request, folder: store.Store) -> Design:
    """Returns the design, with the study's former settings if only those agree with the folder's runs."""
    study, accepts_changes = design.study, request.switch("accept_changes")
    try:
        design.check_against(folder.series.values(), accepts_changes)
    except Refusal as refusal:
        if study.former_settings is None:
            raise
        design = Design(dataclasses.replace(study, settings=study.former_settings), request)
        try:
            design.check_against(folder.series.values(), accepts_changes)
        except Refusal:
            raise refusal from None
    return design


def _workers(text: str) -> int:
    workers, most = values.integer(text, least=0), max(8, 2 * len(cores()))
    if workers > most:
        raise Refusal(f"the limit is {most} workers with {len(cores())} available cores, not {workers}")
    return workers


def _print_plan(design: Design, groups: Sequence[Group], folder: store.Store, workers: Workers) -> None:
    print(f"{design}\n{sum(len(group.runs) for group in groups):,} runs to compute", flush=True)
    if groups:
        print(forecast.layout(groups, workers.hardware().devices))
        print("Timing a short trial of each method...", flush=True)
        seconds = trials.estimate(groups, folder.series.values(), workers)
        count = min(workers.count(), len(groups))
        print(
            f"About {forecast.in_words(seconds / count)} on {count} worker{'s' * (count > 1)} here "
            f"({seconds / 3600:,.{1 + (seconds < 3600)}f} core-hours), compilation included. "
            "It is more on a busy machine. Runs are taken to stop as early as the folder's stored runs of "
            "their method and function, and to use their whole budget where there are none."
        )


def _outsides(request: Request, suite: str, budgets: Mapping[int, int]) -> list[outside.Outside]:
    found = []
    for flag in request.every("compare_with"):
        with flag.blame():
            if not published.is_meant(flag.value):
                found.append(outside.read(flag.value, suite))
            elif suite != "cec2006":  # Its table of successes has the winner's figures anyway.
                found.append(published.read(flag.value, suite, budgets))
    return found


def _check_report(
    design: Design, folder: store.Store, outsides: Sequence[outside.Outside], request: Request
) -> None:
    """Whatever the report would refuse is refused before the runs."""
    series: list[Settings] = [
        *(entry.settings for entry in design.entries),
        *(one.settings for one in folder.series.values()),
    ]
    budgets = {
        (function, dim): design.budget.at(dim) for dim in design.dims for function in design.functions_at(dim)
    }
    for one in folder.series.values():
        budgets |= {(function, one.settings.dim): one.settings.max_evals for function, _ in one.runs}
    entrants = list(dict.fromkeys(names.labels(series).values()))
    expected = scoreboard.Scoreboard(design.suite.name, entrants, budgets=budgets)
    if design.suite.is_own:
        known = [one for one in budgets if one[0] in design.functions_at(one[1])]
        expected.valued = {one for one in known if design.suite.problem(*one, 1).optimum is None}
    elif design.suite.shows_values:
        expected.valued = set(budgets)
    problems = pd.DataFrame(list(budgets), columns=["function", "dim"]).assign(suite=design.suite.name)
    for one_file in outsides:
        expected.add_outside(one_file, matching.placed(one_file, problems)[0])
    if control := request.get("control", str):
        names.find_control(control, expected.entrants)


def _report(request: Request) -> Document:
    """The neutral report of stored runs, which may be any studies' on one suite."""
    for flag in request.given:
        with flag.blame():
            if flag.name not in _REPORT_FLAGS:
                raise Refusal(f"--report runs nothing, and goes only with --{', --'.join(_REPORT_FLAGS[1:])}")
    folders = [Path(flag.value).expanduser() for flag in request.every("report")]
    results = Results.read(folders)
    if request.every("output_dir"):
        target = request.get("output_dir", Path).expanduser()
    else:
        is_whole = len(folders) == 1 and results.distinct("study") == [own.NAME]
        target = folders[0] if is_whole else Path("results") / f"{own.NAME}_joined"
    check_target(target, folders if results.distinct("study") == [own.NAME] else [])
    order, dims = results.distinct("method"), sorted(results.distinct("dim"))
    if is_ordered := bool(request.every("methods")):
        order = request.get("methods", functools.partial(_stored_methods, order))
    if request.every("dims"):
        dims = request.get("dims", functools.partial(values.numbers, choices=dims, kind="dimension"))
    results = Results(
        one for one in results.series if one.settings.method in order and one.settings.dim in dims
    )
    if not results.series:
        raise Refusal("none of these --methods has runs at these --dims")
    results.check_comparable()
    outsides = _outsides(
        request,
        results.distinct("suite")[0],
        {one.settings.dim: one.settings.max_evals for one in results.series},
    )
    given = ReportOptions(order if is_ordered else (), request.get("control", str) or None, outsides)
    study = own.of_stored(results, report_options.read(folders), given)
    with store.locked(target):
        return publish(study, results, target)


def _stored_methods(stored: Sequence[str], text: str) -> list[str]:
    return [
        methods.among(item, stored) or values.choice(item, stored, "method") for item in values.items(text)
    ]
