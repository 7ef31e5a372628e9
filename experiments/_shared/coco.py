"""COCO's data format, for `cocopp` and for submission.

A run stores when it reached each target, not the value that it found there. So a line of a `.dat` file gives
the hardest target reached by then, which leaves every runtime to the 51 targets exact.
"""

import functools
import itertools
from collections.abc import Iterable

from experiments._shared import archives, methods
from experiments._shared.results import Results
from experiments._shared.series import Run, Settings
from jde import benchmarks

_JUST_BELOW = 1 - 1e-6  # Keeps a target reached once it is rounded for printing.


def archive(results: Results, method: str) -> bytes:
    """All runs of one method."""
    files: dict[str, str] = {}
    folder = method.replace(":", "+")
    for series in results.where(method=method).series:
        settings = series.settings
        for function, group in itertools.groupby(sorted(series.runs), lambda key: key[0]):
            runs = [series.runs[key] for key in group]
            stem = f"data_f{function}/bbobexp_f{function}_DIM{settings.dim}"
            files[f"{folder}/{stem}.dat"] = "".join(_block(run, _by_target(run, settings)) for run in runs)
            files[f"{folder}/{stem}.tdat"] = "".join(_block(run, _by_time(run, settings)) for run in runs)
            info = f"{folder}/bbobexp_f{function}.info"
            files[info] = files.get(info, "") + _index(function, settings, stem, runs)
    return archives.tgz(files)


def _index(function: int, settings: Settings, stem: str, runs: list[Run]) -> str:
    finals = ", ".join(f"{run['run']}:{run['evals']}|{_error(run['error'], settings):.1e}" for run in runs)
    return (
        f"suite = 'bbob', funcId = {function}, DIM = {settings.dim}, Precision = {settings.tolerance:.3e}, "
        f"algId = '{methods.title(settings.method)}', logger = 'bbob', data_format = 'bbob-new2'\n"
        f"% jde, seed {settings.seed}\n{stem}.dat, {finals}\n"
    )


def _error(stored: float | None, settings: Settings) -> float:
    return float("inf") if stored is None else stored or settings.tolerance * _JUST_BELOW


def _by_target(run: Run, settings: Settings) -> dict[int, float]:
    first = {1: _error(run["curve"][0], settings)}
    hits = {
        hit: target * _JUST_BELOW for hit, target in zip(run["hits"], settings.targets, strict=True) if hit
    }
    return hits | first | {run["evals"]: _error(run["error"], settings)}


def _by_time(run: Run, settings: Settings) -> dict[int, float]:
    curve: Iterable[tuple[int, float]] = zip(settings.checkpoints, run["curve"], strict=True)
    errors = {evals: error for evals, error in curve if evals < run["evals"]} | {run["evals"]: run["error"]}
    return {evals: _error(error, settings) for evals, error in errors.items()}


def _block(run: Run, errors: dict[int, float]) -> str:
    optimum = _optimum(run["function"], run["run"])
    header = (
        f"% f evaluations | g evaluations | best noise-free fitness - Fopt ({optimum:.12e}) + sum g_i+ | "
        "measured fitness | best measured fitness or single-digit g-values\n"
    )
    return header + "".join(
        f"{evals} 0 {error:+.9e} {optimum + error:+.9e} {optimum + error:+.9e}\n"
        for evals, error in sorted(errors.items())
    )


@functools.cache
def _optimum(function: int, instance: int) -> float:
    """It does not depend on the dimension."""
    return float(benchmarks.bbob(function, 2, instance).optimum)
