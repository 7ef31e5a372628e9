"""Times jde beside its peers, and prints Markdown tables. Run it on a machine that does nothing else."""

import argparse
import contextlib
import functools
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata

from scripts.speed import contenders
from scripts.speed.contenders import Work
from scripts.speed.timing import empty_cache, measure

_PROTOCOL_RUNS = 51


def header(*columns: str) -> None:
    print()
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))


def row(*cells: str | float) -> None:
    print(
        "|", " | ".join(cell if isinstance(cell, str) else f"{cell:.3g}" for cell in cells), "|", flush=True
    )


def de(_: argparse.Namespace) -> None:
    """CEC 2014 F9 at D = 10, with 250 members and 500,000 evaluations."""
    header(
        "Program", "Compilation (s)", "Seconds per million", "Time over pygmo's", "Peak MB", "Median error"
    )
    entries = [
        (contenders.pygmo, "de", 8),
        *((contenders.jde, name, 8) for name in ("de", "standard_de", "de_edm")),
    ]
    entries += [(contenders.minionpy, "de", 4), (contenders.scipy, "de", 3), (contenders.evosax, "de", 2)]
    unit = None
    for contender, method, runs in entries:
        timing = measure(
            contender,
            Work(method, "cec2016" if contender is contenders.jde else "cec2014", 9, 10, 500_000),
            runs,
        )
        unit = unit or timing.per_million
        row(
            f"{contender.__name__}, `{method}`",
            timing.compilation if contender in (contenders.jde, contenders.evosax) else "",
            timing.per_million,
            timing.per_million / unit,
            timing.peak_bytes / 1e6,
            statistics.median(timing.errors),
        )


def cec2017(arguments: argparse.Namespace) -> None:
    """CEC 2017 at D = 30, with 300,000 evaluations. Runs that are not made count as the mean one."""
    header(
        "Method", "jde, 51 runs (s)", "of which compilation", "minionpy, 51 runs (s)", "Speed-up", "One run",
        "One compiled run", "Peak MB, jde / minionpy", "Median error, jde / minionpy",
    )  # fmt: skip
    for method in ("jso", "lshade"):
        ours, theirs = [], []
        for function in range(1, 31, arguments.every):
            work = Work(method, "cec2017", function, 30, 300_000)
            ours.append(measure(contenders.jde, work, arguments.runs))
            theirs.append(measure(contenders.minionpy, work, arguments.peer_runs))
        first, later = sum(t.seconds[0] for t in ours), sum(statistics.mean(t.seconds[1:]) for t in ours)
        peer = sum(300_000 * sum(t.seconds) / sum(t.evals) for t in theirs)
        total = first + (_PROTOCOL_RUNS - 1) * later
        row(
            f"`{method}`",
            f"{total:.0f}",
            f"{first - later:.0f}",
            f"{_PROTOCOL_RUNS * peer:.0f}",
            _PROTOCOL_RUNS * peer / total,
            peer / first,
            peer / later,
            " / ".join(f"{max(t.peak_bytes for t in side) / 1e6:.0f}" for side in (ours, theirs)),
            " / ".join(
                f"{statistics.median(statistics.median(t.errors) for t in side):.3g}"
                for side in (ours, theirs)
            ),
        )


def compilation(_: argparse.Namespace) -> None:
    """Every method on CEC 2017 F30 at D = 10, the function that takes longest to compile."""
    from jde import METHODS

    header("Method", "Tracing and compilation (s)", "Seconds per million", "Peak MB")
    for method in METHODS:
        timing = measure(contenders.jde, Work(method, "cec2017", 30, 10, 200_000), 3)
        row(f"`{method}`", timing.compilation, timing.per_million, timing.peak_bytes / 1e6)


def scaling(_: argparse.Namespace) -> None:
    """Whole commands of the cec2016 study, with DE-EDM on F13 and F14, which it does not solve."""
    cores = sorted(os.sched_getaffinity(0))[:2]
    header("Sweep", "Cores", "Seconds", "Seconds per million, without the start", "Peak MB of a worker")
    with empty_cache() as environment:

        def study(count: int, runs: int, budget: int, members: int) -> tuple[float, int]:
            flags = [f"--runs={runs}", f"--max_evals={budget}", f"--set=de_edm.population_size={members}"]
            return _study(cores[:count], ["--methods=de_edm", "--functions=13,14", *flags], environment)

        def timed(count: int, runs: int, budget: int, members: int = 250) -> tuple[float, float]:
            """The seconds of a sweep, with its start and without."""
            seconds, peak = study(count, runs, budget, members)
            rate = 1e6 * (seconds - starts[count]) / (2 * runs * budget)
            row(f"{runs} x {budget:,} evaluations, {members:,} members", count, seconds, rate, peak / 1e6)
            return seconds, seconds - starts[count]

        study(1, 1, 250, 250)  # Compiles.
        starts = {count: study(count, 1, 250, 250)[0] for count in (1, len(cores))}
        for count, seconds in starts.items():
            row("Start and report alone", count, seconds, "", "")
        timed(1, 5, 10**6)
        timed(1, 5, 10**7)
        timed(1, 1, 250_000, 2500)
        # In mirrored order, so that a steady drift in the machine's speed cancels.
        first, second, third, fourth = (timed(count, 50, 10**6) for count in (1, len(cores), len(cores), 1))
    whole, bare = ((first[n] + fourth[n]) / (second[n] + third[n]) for n in range(2))
    print(
        f"\n{len(cores)} cores give {bare:.2f} times the throughput of one, and {whole:.2f} with the start."
    )

    # What the machine itself gives: cores can share their execution units, caches or power.
    on_core = functools.partial(measure, contenders.jde, Work("de_edm", "cec2016", 13, 10, 10**6), 16)
    alone = on_core(0).warm
    with ThreadPoolExecutor() as threads:
        together = sum(alone / timing.warm for timing in threads.map(on_core, range(len(cores))))
    print(f"Unrelated processes on {len(cores)} cores reach {together:.2f} times the throughput of one.")


def _study(cores: list[int], flags: list[str], environment: dict[str, str]) -> tuple[float, int]:
    """The wall-clock seconds of the command, and the peak memory of its largest worker."""
    import psutil

    with tempfile.TemporaryDirectory() as folder:
        command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", "experiments.cec2016"]
        start, peak = time.perf_counter(), 0
        study = psutil.Popen(
            [*command, *flags, f"--output_dir={folder}"],
            env=os.environ | environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while study.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max([peak, *(worker.memory_info().rss for worker in study.children())])
            time.sleep(0.1)
        if study.returncode:
            raise SystemExit(f"The study failed: python -m experiments.cec2016 {' '.join(flags)}")
        return time.perf_counter() - start, peak


def main() -> None:
    parts = {part.__name__: part for part in (de, cec2017, compilation, scaling)}
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", default=["de"], help=f"any of {', '.join(parts)} (default: de)")
    parser.add_argument(
        "--runs", type=int, default=_PROTOCOL_RUNS, help="jde's runs on each function in cec2017"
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
        help="take every Nth function in cec2017",
    )
    arguments = parser.parse_args()
    if set(arguments.parts) - set(parts) or arguments.runs < 2 or arguments.peer_runs < 1:
        parser.error(f"the parts are {', '.join(parts)}; --runs is at least 2, and --peer_runs at least 1")
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("jax", "pygmo", "minionpy", "scipy", "evosax")
    )
    print(f"Python {platform.python_version()}, {versions}")
    for name in arguments.parts:
        print(f"\n{parts[name].__doc__}")
        parts[name](arguments)


if __name__ == "__main__":
    main()
