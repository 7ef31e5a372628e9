"""Times short runs for a dry run's forecast, as they would go on a machine that has nothing else to do."""

import contextlib
import dataclasses
import functools
import math
import os
import random
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax

from jde._xla import environment
from jde.study import methods
from jde.study.errors import Refusal
from jde.study.run import compute
from jde.study.run.forecast import Forecast, spent
from jde.study.run.groups import Group, Lane
from jde.study.run.tasks import Failure, Task, Workers
from jde.study.store.series import Series

_METHOD_SECONDS = 12.0  # Once a method's trials have taken this long, no further program of it is tried.
_PROGRAM_SECONDS, _LEAST_SECONDS = 0.4, 0.1  # The functions of one program share the first of these.
_GROWTH = 32


class Trial(NamedTuple):
    """A group of runs, and the evaluations that each is expected to use."""

    group: Group
    evals: float


class Timing(NamedTuple):
    """The seconds that a trial took to compile and to run, and the evaluations that it ran for."""

    compiling: float
    running: float
    evals: int


def estimate(groups: Sequence[Group], stored: Iterable[Series], workers: Workers) -> float:
    """Returns the seconds that one worker would need for the groups."""
    forecast, chosen = Forecast(groups, stored), defaultdict(list)
    for program in _in_order(groups, forecast):
        trials = [Trial(group, forecast.run_length(group)) for group in program]
        chosen[program[0].case.settings.method].append(trials)
    tasks = [Task(method, method, functools.partial(_time_method, own)) for method, own in chosen.items()]
    for index, timings in workers.map(tasks):
        if isinstance(timings, Failure):
            raise Refusal(f"the trial of {tasks[index].name} failed: {timings.reason}")
        for trials, own in zip(chosen[tasks[index].name], timings, strict=False):
            compiling = sum(timing.compiling for timing in own)
            for (group, _), timing in zip(trials, own, strict=True):
                forecast.observe(group, compiling, timing.running, timing.evals)
    return forecast.seconds() or 0.0


def _in_order(groups: Sequence[Group], forecast: Forecast) -> list[list[Group]]:
    """Returns a group for each function of each program, with the programs in the order of their trials.

    The order is a fixed random one in which a program's chance to come next is its share of the work. So the
    first few are a fair sample, although a suite has its cheapest functions first.
    """
    found: dict[tuple, dict[tuple, Group]] = defaultdict(dict)
    sizes: dict[tuple, float] = defaultdict(float)
    for group in groups:
        found[program := forecast.program(group)].setdefault(group.work, group)
    for program, own in found.items():
        sizes[program] = 1 + sum(forecast.size(work) for work in own)
    draw = random.Random(0).expovariate
    return [list(found[program].values()) for program in sorted(found, key=lambda one: draw(sizes[one]))]


def _time_method(programs: Sequence[Sequence[Trial]]) -> list[list[Timing]]:
    """Times as many of a method's programs as its seconds allow, and at least one."""
    timings: list[list[Timing]] = []
    with environment.without_cache_writes():
        for trials in programs:
            enough = max(_LEAST_SECONDS, _PROGRAM_SECONDS / len(trials))
            timings.append([_time(trial, enough) for trial in trials])
            if sum(one.compiling + one.running for own in timings for one in own) >= _METHOD_SECONDS:
                break
    return timings


def _time(trial: Trial, enough: float) -> Timing:
    """Runs with ever larger budgets, until a run takes `enough` seconds or is as long as the study's.

    Each run goes to the end of its own budget, so a population that shrinks passes through all its sizes.
    """
    case = trial.group.case
    first = max(4, methods.build(case.source, case.options).first_size(case.settings.dim))
    budget = min(first, case.settings.max_evals)
    longest = max(budget, math.ceil(trial.evals))
    compiling = _measure(trial.group, budget, is_first=True).compiling
    budget = min(2 * budget, longest)
    while True:
        timing = _measure(trial.group, budget)
        compiling += timing.compiling
        if timing.running >= enough or budget >= longest:
            return timing._replace(compiling=compiling)
        growth = min(max(1.5 * enough / max(timing.running, 1e-9), 2), _GROWTH)
        budget = min(int(budget * growth), longest)


def _measure(group: Group, budget: int, is_first: bool = False) -> Timing:
    """Times a group's first lanes at this budget. The first call also loads the problem.

    The budget and the tolerance are arguments of a program. So this is the study's own program, and it comes
    from the compilation cache if the study's would.
    """

    def shortened(lane: Lane) -> Lane:
        settings = dataclasses.replace(lane.case.settings, max_evals=budget, tolerance=-math.inf)
        return lane._replace(case=dataclasses.replace(lane.case, settings=settings))

    lanes = group.lanes if group.is_saved else group.runs[:1] * (group.width * jax.local_device_count())
    briefs = tuple(lane and shortened(lane) for lane in lanes)
    brief = Group(briefs, group.program, group.has_problem_lanes, group.width, seconds=math.inf)
    before = _clocks()
    outcome = compute.advance(brief)
    wall, cpu, queued = (now - then for now, then in zip(_clocks(), before, strict=True))
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        seconds = wall
    elif group.case.may_wait and not is_first:
        seconds = max(cpu, wall - queued)
    else:
        seconds = cpu
    share = min(1, (wall - outcome.running if is_first else outcome.compiling) / max(wall, 1e-9))
    return Timing(seconds * share, seconds * (1 - share), spent(brief, outcome))


def _clocks() -> tuple[float, float, float]:
    """Returns the wall time, the CPU time with that of ended children, and this thread's wait for a core."""
    queued, times = 0.0, os.times()
    with contextlib.suppress(OSError):  # Only Linux tells it.
        queued = int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    return time.perf_counter(), time.process_time() + times.children_user + times.children_system, queued
