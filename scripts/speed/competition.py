"""The winners of the competitions on CEC 2017, beside minionpy and another checkout."""

import argparse
import contextlib
import dataclasses
import math
import statistics
from collections.abc import Callable

import numpy as np

from scripts.speed import contenders
from scripts.speed.contenders import Runner, Work
from scripts.speed.table import header, row
from scripts.speed.timing import Timing, measure, process

PROTOCOL_RUNS = 51
RIVALLED = ("jso", "lshade", "lsrtde", "rdex")
_BASELINES = ("jso", "lshade_epsin", "umoeas2", "ebo_cmar")
_Cost = Callable[[Timing], tuple[float, float]]


def cec2017(arguments: argparse.Namespace) -> None:
    """Studies of CEC 2017 at D = 30, with 300,000 evaluations. A run that is not made counts as the mean."""

    def cost(timing: Timing) -> tuple[float, float]:
        run = statistics.mean(timing.seconds[1:])
        return timing.seconds[0] - run, run

    _compare(arguments, contenders.jde, arguments.runs, cost)


def mapped(arguments: argparse.Namespace) -> None:
    """The same runs as `jit` of `vmap` of `minimize`."""
    _compare(arguments, contenders.jde_vmap, 2, lambda one: (one.seconds[0], one.seconds[1] / arguments.runs))


def baselines(arguments: argparse.Namespace) -> None:
    """The DE-EDM paper's baselines on every fifth function of CEC 2017 at D = 10, in runs of a million."""
    places = [None, arguments.checkout] if arguments.checkout else [None]
    header("Method", "Seconds per million", *["The other checkout", "Speed-up"] * (len(places) - 1))
    functions, costs = tuple(range(5, 31, 5)), []

    def show(label: str, cost: np.ndarray) -> None:
        row(label, *cost, *cost[1:] / cost[0])

    for method in _BASELINES:
        works = [Work(method, "cec2017", function, 10, 1_000_000, 1, functions) for function in functions]
        with contextlib.ExitStack() as stack:
            sides = [stack.enter_context(process(checkout=place)) for place in places]
            turns = [[side(contenders.jde, work, 2).per_million for side in sides] for work in works]
        costs.append(np.mean(turns, axis=0))
        show(f"`{method}`", costs[-1])
    show("Together", np.sum(costs, axis=0))


def _compare(arguments: argparse.Namespace, ours: Callable[[Work], Runner], calls: int, cost: _Cost) -> None:
    """`cost` gives the seconds of a function's compilation, and of one run."""
    other = ["The other checkout (s)", "of which compilation", "Speed-up"] if arguments.checkout else []
    header(
        "Method", "minionpy, 51 runs (s)", "jde (s)", "of which compilation", "Speed-up",
        "Median error, jde / minionpy", *other,
    )  # fmt: skip
    functions = tuple(range(1, 31, arguments.every))
    turns = {math.ceil(30 * (turn + 0.5) / arguments.peer_runs) for turn in range(arguments.peer_runs)}

    def total(timings: list[Timing]) -> tuple[float, float]:
        compiling, run = map(sum, zip(*map(cost, timings), strict=True))
        return compiling + PROTOCOL_RUNS * run, compiling

    for method in arguments.methods:
        first = Work(method, "cec2017", 1, 30, 300_000, arguments.runs, functions)
        here, there, theirs = [], [], []
        with process() as own, process(checkout=arguments.checkout) as older:
            for work in (dataclasses.replace(first, function=function) for function in functions):
                here.append(own(ours, work, calls))
                if other:
                    there.append(older(ours, work, calls))
                if arguments.every > 1:  # The C++ driver is faster, but takes no sample of the functions.
                    theirs.append(measure(contenders.minionpy, work, arguments.peer_runs))
                elif work.function in turns:
                    theirs.append(measure(contenders.minionpy_driver, work, 1))
        peer = PROTOCOL_RUNS * sum(statistics.mean(t.seconds) for t in theirs)
        peer /= len(theirs) if arguments.every == 1 else 1
        errors = (np.median([np.nanmedian(t.errors) for t in side]) for side in (here, theirs))
        seconds, compiling = total(here)
        cells = [f"{peer:.0f}", f"{seconds:.0f}", f"{compiling:.0f}", f"{peer / seconds:.1f}"]
        cells.append(" / ".join(f"{error:.3g}" for error in errors))
        if other:
            cells += [*(f"{part:.0f}" for part in total(there)), f"{total(there)[0] / seconds:.2f}"]
        row(f"`{method}`", *cells)
