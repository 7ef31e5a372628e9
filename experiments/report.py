"""Rebuilds a study's report from its results folders, and runs nothing.

    python -m experiments.report FOLDER... [--output_dir=FOLDER]

A study's only folder gets its report in place. Several folders of one study are reported together, by default
into results/<study>_joined.
"""

import argparse
import importlib
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments._shared import store
from experiments._shared.document import publish
from experiments._shared.errors import Refusal, exit_status
from experiments._shared.results import Results
from experiments._shared.study import STUDIES


def _rebuild(folders: Sequence[Path], output: Path | None) -> None:
    by_study: dict[str, list[Path]] = {}
    for folder in {folder.resolve(): folder for folder in folders}.values():
        name, *others = Results.read([folder]).distinct("study")
        if others:
            raise Refusal(f"{folder} mixes the runs of {name} and {others[0]}; keep a folder for each study")
        if name not in STUDIES:
            raise Refusal(f"{folder} is from the study {name!r}, which this release lacks; upgrade jde")
        by_study.setdefault(name, []).append(folder)
    for name, own in by_study.items():
        results = Results.read(own)
        results.check_comparable()
        if output:
            target = output if len(by_study) == 1 else output / name
        else:
            target = own[0] if len(own) == 1 else Path("results") / f"{name}_joined"
        if (target / "runs").exists() and target.resolve() not in {folder.resolve() for folder in own}:
            raise Refusal(
                f"{target} holds other runs, whose report would be lost; choose another --output_dir"
            )
        with store.locked(target):
            print(publish(importlib.import_module(f"experiments.{name}").STUDY, results, target))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.report",
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="a study's --output_dir")
    parser.add_argument("--output_dir", type=Path, help="where to write the report")
    given = parser.parse_args(arguments)
    return exit_status(lambda: _rebuild(given.folders, given.output_dir))


if __name__ == "__main__":
    sys.exit(main())
