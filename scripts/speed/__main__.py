"""Times jde beside its peers, and prints Markdown tables. Run it on a machine that does nothing else."""

import argparse
import dataclasses
import functools
import os
import platform
import statistics
import subprocess
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from scripts.speed import contenders
from scripts.speed.calls import calls, first
from scripts.speed.competition import PROTOCOL_RUNS, RIVALLED, baselines, cec2017, mapped
from scripts.speed.contenders import Runner, Work
from scripts.speed.fits import fits
from scripts.speed.fronts import fronts, hypervolumes
from scripts.speed.overhead import overhead
from scripts.speed.scaling import members, scaling
from scripts.speed.table import header, row
from scripts.speed.timing import measure

_ROOT = Path(__file__).parents[2]


def de(_: argparse.Namespace) -> None:
    """CEC 2014 F9 at D = 10, with 250 members and 500,000 evaluations."""
    header(
        "Program", "Compilation (s)", "Seconds per million", "Peak MB", "Median error", "Time over pygmo's"
    )
    entries: list[tuple[str, Callable[[Work], Runner], str, int]] = [
        ("pygmo, DE", contenders.pygmo, "de", 8),
        *((f"jde, `{name}`", contenders.jde, name, 8) for name in ("de", "standard_de", "de_edm")),
        ("minionpy, DE", contenders.minionpy, "de", 8),
        ("evosax, DE in float32", contenders.evosax, "de", 4),
        ("SciPy, DE, vectorised", contenders.scipy, "de", 3),
        ("evosax, DE in float64", functools.partial(contenders.evosax, x64=True), "de", 2),
    ]
    unit = None
    for label, contender, method, runs in entries:
        timing = measure(
            contender,
            Work(method, "cec2016" if contender is contenders.jde else "cec2014", 9, 10, 500_000),
            runs,
        )
        unit = unit or timing.per_million
        row(
            label,
            timing.compilation if label.startswith(("jde", "evosax")) else "",
            timing.per_million,
            timing.peak_bytes / 1e6,
            statistics.median(timing.errors),
            timing.per_million / unit,
        )


def against(arguments: argparse.Namespace) -> None:
    """The work of `de`, here and in another checkout, in mirrored turns."""
    header("Method", "There, seconds per million", "Here", "Speed-up", "Least and most of a round")
    for method in ("de", "standard_de", "de_edm"):
        work = Work(method, "cec2016", 9, 10, 500_000)
        rounds = []
        for _ in range(arguments.rounds):
            seconds = [
                _per_million(place, work) for place in (arguments.checkout, _ROOT, _ROOT, arguments.checkout)
            ]
            rounds.append((statistics.mean(seconds[::3]), statistics.mean(seconds[1:3])))
        there, here = map(statistics.mean, zip(*rounds, strict=True))
        ratios = [old / new for old, new in rounds]
        row(f"`{method}`", there, here, there / here, f"{min(ratios):.2f} to {max(ratios):.2f}")


def _per_million(checkout: Path, work: Work) -> float:
    """As that checkout's own benchmark measures it."""
    code = f"""
from scripts.speed import contenders, timing
work = contenders.Work(*{dataclasses.astuple(work)[:5]})
print(timing.measure(contenders.jde, work, 6).per_million)
"""
    variables = os.environ | {"PYTHONPATH": str(checkout)}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=variables))


def compilation(_: argparse.Namespace) -> None:
    """Every method on CEC 2017 F30 at D = 10, the function that takes longest to compile."""
    from jde import METHODS

    header("Method", "Tracing and compilation (s)", "Seconds per million", "Peak MB")
    for method in METHODS:
        timing = measure(contenders.jde, Work(method, "cec2017", 30, 10, 200_000), 3)
        row(f"`{method}`", timing.compilation, timing.per_million, timing.peak_bytes / 1e6)


def main() -> None:
    studies = de, against, baselines, cec2017, mapped, compilation, scaling, members
    parts = {part.__name__: part for part in (*studies, first, calls, overhead, fits, fronts, hypervolumes)}
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", default=["de"], help=f"any of {', '.join(parts)} (default: de)")
    parser.add_argument(
        "--runs", type=int, default=PROTOCOL_RUNS, help="jde's runs on each function in cec2017 and mapped"
    )
    parser.add_argument(
        "--peer_runs", type=int, default=1, help="minionpy's runs on each function in cec2017"
    )
    parser.add_argument(
        "--every",
        type=int,
        default=1,
        choices=range(1, 31),
        metavar="N",
        help="take every Nth function in cec2017, against minionpy's slower Python interface",
    )
    parser.add_argument("--methods", nargs="+", choices=RIVALLED, default=RIVALLED, help="those of cec2017")
    parser.add_argument("--rounds", type=int, default=3, help="of the parts that compare in turns")
    parser.add_argument(
        "--checkout",
        type=Path,
        help="the absolute path of another clone of jde to time in turns",
    )
    arguments = parser.parse_args()
    if set(arguments.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if "against" in arguments.parts and not (
        arguments.checkout and (arguments.checkout / "scripts/speed").is_dir()
    ):
        parser.error("against needs --checkout, the absolute path of another clone of jde")
    if arguments.runs < 2 or min(arguments.peer_runs, arguments.rounds) < 1:
        parser.error("--runs is at least 2, and --peer_runs and --rounds at least 1")
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("jax", "pygmo", "minionpy", "scipy", "evosax")
    )
    print(f"Python {platform.python_version()}, {versions}")
    for name in arguments.parts:
        print(f"\n{parts[name].__doc__}")
        parts[name](arguments)


if __name__ == "__main__":
    main()
