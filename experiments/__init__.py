"""The papers' studies. Run one with `python -m experiments.<study>`, and read its results with `load`."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]


def load(folder: str | os.PathLike, *more: str | os.PathLike, table: str = "runs") -> "pd.DataFrame":
    """The finished runs in one or more results folders.

    Args:
        folder: A study's `--output_dir`. The study may still be running.
        more: Further folders, whose runs are added.
        table: `"runs"` has a row per run, as in `runs.csv`. The others have a row per run and record:
            `"curves"` (the best error at each checkpoint), `"hits"` (the evaluation that first reached each
            BBOB target) and `"diversity"` (DE-EDM's mean distances to the closest member).

    Raises:
        ValueError: A folder holds no results, has a newer format, or contradicts another folder.
    """
    # Imported here so that worker processes start without pandas.
    from experiments._shared.results import Results

    return Results.read([folder, *more]).table(table)
