"""A study's command line."""

import contextlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from experiments._shared import store, sweep, values
from experiments._shared.cluster import DaskPool
from experiments._shared.document import publish
from experiments._shared.errors import Refusal, exit_status
from experiments._shared.flags import Flags
from experiments._shared.plan import Plan
from experiments._shared.pool import LocalPool, cores
from experiments._shared.results import Results
from experiments._shared.study import Study


def run(study: Study, arguments: Sequence[str]) -> None:
    """Computes the runs that the folder lacks, and writes its report."""
    flags = Flags(study, arguments)
    if flags.switch("help"):
        print(f"{study.title}\n\nUsage: python -m experiments.{study.name} [flags]\n\n{flags.help()}")
        return
    plan = Plan(study, flags)
    workers, scheduler = flags.get("workers", _workers), flags.get("scheduler", str)
    dry_run = flags.switch("dry_run")
    with contextlib.nullcontext() if dry_run else store.locked(plan.folder):
        folder = store.Store(plan.folder)
        plan.check_against(series.settings for series in folder.series.values())
        if dry_run:
            print(f"{plan}\n{sum(len(runs) for *_, runs in sweep.missing(plan, folder)):,} runs to compute")
            return
        with contextlib.closing(
            DaskPool(scheduler, plan.methods) if scheduler else LocalPool(workers)
        ) as pool:
            folder.open(study.name)
            sweep.run(plan, folder, pool)
        print(publish(study, Results(folder.series.values()), plan.folder))


def _workers(text: str) -> int:
    workers, most = values.integer(text, least=0), max(8, 2 * len(cores()))
    if workers > most:
        raise Refusal(f"the limit is {most} workers with {len(cores())} available cores, not {workers}")
    return workers


def main(study: Study) -> NoReturn:
    # A batch system's SIGTERM ends a study as Ctrl-C does.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    status = exit_status(lambda: run(study, sys.argv[1:]))
    if status:
        # A normal exit would wait for whatever this process is still computing on its devices.
        sys.stderr.flush()
        os._exit(status)
    sys.exit(0)
