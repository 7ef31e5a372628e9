"""Compares a results folder with reference results, and lists the functions that differ.

    python scripts/compare.py results/cec2017_competition --reference=runs.csv

Against runs, both samples are rounded to four digits and given a two-sided Mann-Whitney test. Against a table
of 51 runs' means and deviations, the test is Welch's, allowing for the table's rounding. Both are corrected
by Holm over the functions, at 0.01.
"""

import argparse
import sys
from pathlib import Path

import experiments
from experiments._shared import agreement, tables
from experiments._shared.errors import Refusal, exit_status, warn


def compare(folders: list[Path], reference: Path, every: bool) -> None:
    runs = experiments.load(*folders)
    if "variant" in runs and runs["variant"].nunique() > 1:
        raise Refusal("these runs vary an option; compare a folder with one setting for each method")
    comparisons = agreement.compare(runs, agreement.read(reference))
    if not comparisons:
        raise Refusal(f"{reference} has no suite, method, function and dimension in common with these runs")
    for one in comparisons:
        name = f"{one.method} on {one.suite} at D = {one.dim}"
        if one.max_evals != one.reference_evals:
            warn(f"{name} had {one.max_evals:,} evaluations, and the reference {one.reference_evals:,}")
        print(f"{name}: differs on {len(one.differing)} of {len(one.table)} functions")
        shown = one.table if every else one.differing
        if len(shown):
            print(f"\n{tables.markdown(shown.reset_index(), {}, default='.4g')}")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="a study's --output_dir")
    parser.add_argument(
        "--reference",
        required=True,
        type=Path,
        help="a CSV file with suite, function, dim, optionally method, and either error or mean and std",
    )
    parser.add_argument("--all", action="store_true", help="list the functions that agree as well")
    arguments = parser.parse_args()
    return exit_status(lambda: compare(arguments.folders, arguments.reference, arguments.all))


if __name__ == "__main__":
    sys.exit(main())
