"""Finds the runs that a folder lacks, has workers compute them in groups, and stores them as they end."""

import dataclasses
import functools
import itertools
import math
import sys
import time
from collections.abc import Collection, Sequence

from tqdm import tqdm

from jde.solve.problem import fingerprints
from jde.study.errors import warn
from jde.study.run import complexity, compute, groups
from jde.study.run.design import Design
from jde.study.run.forecast import Forecast, in_words
from jde.study.run.groups import Group, Lane, Outcome
from jde.study.run.tasks import Failure, Task, Workers
from jde.study.store.folder import Store
from jde.study.store.series import StoredRun
from jde.study.store.unfinished import Unfinished

_LONG_SECONDS = 3_600
# A group that is saved as it goes is first saved soon, so that the time left is known. The intervals double
# up to a minute. They are longer only where saving would take over a twentieth of the time.
_FIRST_INTERVAL, _INTERVAL, _SAVINGS_IN_AN_INTERVAL = 5.0, 60.0, 20


def missing(design: Design, store: Store) -> list[list[Lane]]:
    """The runs to compute of each case, with the methods taking turns so that the time left is soon known."""
    found, present = [], {dim: set(design.functions_at(dim)) for dim in design.dims}
    again = 0
    for function, entry in itertools.product(design.functions, design.entries):
        series = store.series.get(entry.settings.name)
        stored, traces = series.runs if series else {}, design.traces(entry)
        runs = [run for run in range(1, design.runs + 1) if not _serves(stored.get((function, run)), *traces)]
        if runs and function in present[entry.settings.dim]:
            found.append(groups.lanes_of(design.case(entry, function), runs))
            again += sum((function, run) in stored for run in runs)
    if again:
        warn(f"{again:,} stored runs lack the present traces, and are computed again; --notraces keeps them")
    return found


def _serves(run: StoredRun | None, names: Sequence[str], observer: str | None) -> bool:
    """A run that lacks a trace, or has it from other code, is made again from the same key."""
    if run is None or not set(names) <= set(run.get("traces", ())):
        return False
    return not observer or fingerprints.change(run.get("observer", ""), observer) != fingerprints.CHANGED


def lacking(design: Design, store: Store, unfinished: Unfinished, workers: Workers) -> list[Group]:
    if not (cases := missing(design, store)):
        return []
    if (hardware := workers.hardware()).notice:
        warn(hardware.notice)
    return groups.cut(cases, hardware, design.lanes, unfinished, workers.group_evals, design.functions)


def run(
    design: Design, due: Sequence[Group], store: Store, unfinished: Unfinished, workers: Workers
) -> dict[str, str]:
    """Computes and stores the groups. One that fails holds up no other; returns the reason for each."""
    failures = _compute(due, design.size, store, unfinished, workers) if due else {}
    unfinished.tidy(store.series, is_done=not failures)
    if design.complexity and not failures:
        failures = _time(design, store, workers)
    store.tidy()
    return failures


def _compute(
    due: Sequence[Group], size: int, store: Store, unfinished: Unfinished, workers: Workers
) -> dict[str, str]:
    under_way: dict[int, Group] = {}

    def task(index: int, group: Group) -> Task:
        call = functools.partial(
            compute.advance, dataclasses.replace(group, seconds=group.seconds or _FIRST_INTERVAL)
        )
        return Task(
            group.name,
            group.program,
            call,
            group.share,
            functools.partial(sequel, index) if group.is_saved else None,
        )

    def sequel(index: int) -> Task | None:
        return task(index, under_way[index]) if index in under_way else None

    failures: dict[str, str] = {}
    forecast, next_update, has_warned = Forecast(due, store.series.values()), 0.0, False
    with tqdm(
        total=size,
        initial=size - sum(len(group.runs) for group in due),
        bar_format="{percentage:3.0f}%|{bar}| {n:,} of {total:,} runs in {elapsed}{postfix}",
        miniters=0,
        mininterval=0.2 if sys.stderr.isatty() else 30,
    ) as progress:
        for index, outcome in workers.map([task(index, group) for index, group in enumerate(due)]):
            group = under_way.pop(index, due[index])
            forecast.finish(group, outcome)
            if isinstance(outcome, Failure):
                if not failures:
                    message = f"warning: {group.name} failed, and the other runs go on: {outcome.reason}"
                    progress.write(message, sys.stderr)
                failures.setdefault(group.name, outcome.reason)
                continue
            if outcome.began_again:
                reason = "another jde, another JAX or another kind of device saved its state"
                progress.write(f"warning: {group.name} has begun again, since {reason}", sys.stderr)
            if rest := _keep(store, unfinished, group, outcome):
                under_way[index] = rest
            if (now := time.monotonic()) > next_update:
                left = (forecast.seconds() or 0) / workers.count()
                next_update = now + max(1, 20 * (time.monotonic() - now))  # A large sweep's takes a while.
                news = f"{_standing(under_way.values())}about {in_words(left)} left"
                progress.set_postfix_str(news, refresh=False)
                if left > _LONG_SECONDS and not has_warned:
                    has_warned = True
                    progress.write(
                        f"note: at this speed the study may take {in_words(left)}. You can stop it at any "
                        "time and go on later, or begin with fewer --runs and add the others.",
                        sys.stderr,
                    )
            progress.update(len(outcome.runs))
        progress.set_postfix_str("", refresh=False)
    return failures


def _keep(store: Store, unfinished: Unfinished, group: Group, outcome: Outcome) -> Group | None:
    """Stores the runs that have ended, and only then saves the others. Returns what is left to do."""
    ended = zip(filter(None, (group.lanes[at] for at in outcome.lanes)), outcome.runs, strict=True)
    for _, pairs in itertools.groupby(ended, lambda pair: pair[0].tag[:2]):
        lanes, runs = zip(*pairs, strict=True)
        case = lanes[0].case
        own = case.own and {case.own.function: {"code": case.own.code, "optimum": case.own.optimum}}
        store.add(case.settings, list(runs), outcome.versions, case.code, own or {}, case.revision)
    began = time.monotonic()
    if rest := group.after(outcome):
        unfinished.save(rest.saved())
        seconds = min(2 * (group.seconds or _FIRST_INTERVAL), _INTERVAL)
        rest = dataclasses.replace(
            rest, seconds=max(seconds, _SAVINGS_IN_AN_INTERVAL * (time.monotonic() - began))
        )
    if group.is_saved:
        unfinished.tidy(store.series)
    return rest


def _standing(under_way: Collection[Group]) -> str:
    """How far the runs under way have come."""
    runs = sum(len(group.runs) for group in under_way)
    done = sum(
        len(one.runs) * one.snapshot.evals / one.case.settings.max_evals for one in under_way if one.snapshot
    )
    return f"{runs:,} more at {math.floor(100 * done / runs)}%, " if runs else ""


def _time(design: Design, store: Store, workers: Workers) -> dict[str, str]:
    """One measurement at a time, so that they do not disturb each other."""
    for entry in design.entries:
        series = store.series[entry.settings.name]
        if series.complexity is None:
            function = design.suite.timed or design.functions_at(entry.settings.dim)[0]
            call = functools.partial(complexity.measure, design.case(entry, function))
            task = Task(f"timing {entry.settings.name}", None, call)
            [(_, seconds)] = workers.map([task])
            if isinstance(seconds, Failure):
                return {task.name: seconds.reason}
            series.complexity = seconds
            store.tidy()
    return {}
