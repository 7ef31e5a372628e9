"""Reads the result files of an entry to a CEC competition, from a folder or an archive."""

import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import scipy.io

from jde.study import suites
from jde.study.errors import Refusal
from jde.study.store import cells, text
from jde.study.store.matrix import read as read_matrix

FINE = 1000  # The checkpoints since 2024.
_MOST_BYTES = 500_000_000
_ENDING = r"\.(?:txt|dat|mat|csv|tsv)"
_CLASSIC = re.compile(rf"(.+)_F?(\d+)_D?(\d+)D?{_ENDING}", re.IGNORECASE)
_RECENT = re.compile(rf"(.+?)(?:_CEC\d+_SOP)?_F(\d+)(?:_Min_EV)?{_ENDING}", re.IGNORECASE)


def holds_files(path: Path) -> bool:
    """Whether it is a folder or an archive. A workbook is a zip file too."""
    return path.is_dir() or (
        path.is_file() and bool(re.search(r"\.(zip|tgz|tar(\.\w+)?)$", path.name.lower()))
    )


def runs(path: Path, suite: str, numbering: str | None = None) -> pd.DataFrame:
    """A row for each run in files such as `jSO_14_10.txt`, which have a row for each checkpoint.

    The files of the competitions since 2024 name no dimension. They also give each run's `curve`.
    """
    known = suites.SUITES.get(suites.functions_of(suite))
    if known is None or not (steps := len(known.checkpoints(10, 100_000))):
        raise Refusal(
            f"{path} is a folder or an archive, which serves for the CEC suites only; give a CSV file"
        )
    lengths = [steps + (suite == "cec2022"), *[FINE, FINE + 1] * (known.name == "cec2017")]
    tables, places = [], dict[tuple[str, int, int], str]()
    for name, data in _files(path):
        found = _CLASSIC.fullmatch(PurePosixPath(name).name) or _RECENT.fullmatch(PurePosixPath(name).name)
        if not found or found[1] == "seeds":
            continue
        where, is_recent = f"{path}/{name}", found.re is _RECENT
        if is_recent and known.name != "cec2017":
            raise Refusal(f"{where} is named as in CEC 2024 to 2026, and these runs are on {suite}")
        identity = found[1], int(found[2]), 30 if is_recent else int(found[3])
        if places.setdefault(identity, name) != name:
            raise Refusal(
                f"{path} has both {places[identity]} and {name}; give the folder with the one to use"
            )
        table = _runs(_by_checkpoint(_matrix(where, data), lengths, where, suite), steps, suite)
        tables.append(
            table.assign(method=identity[0], function=identity[1], dim=identity[2], is_recent=is_recent)
        )
    if not tables:
        raise Refusal(
            f"{path} has no results named METHOD_FUNCTION_DIM.txt, .dat, .csv or .mat, or as in CEC 2024 to "
            "2026. A workbook must be saved as CSV"
        )
    rows = pd.concat(tables, ignore_index=True)
    is_closed = rows.pop("is_recent") & (rows.groupby("method")["function"].transform("max") < 30)
    if is_closed.any() and not numbering:
        rows.loc[is_closed, "numbering"] = "1-29"
        rows.loc[is_closed, "source"] = (
            f"{path.name}, taken to number the functions 1 to 29 as the organisers ask (if it has the "
            "original numbers, add :1-30 to its path)"
        )
    return rows


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    """The names and the contents, at any depth. Nothing is unpacked to the disk."""
    left = _MOST_BYTES

    def is_wanted(name: str, size: int) -> bool:
        nonlocal left
        if PurePosixPath(name).name.startswith(".") or not re.search(rf"\d.*{_ENDING}$", name, re.IGNORECASE):
            return False
        if (left := left - size) < 0:
            raise Refusal(f"{path} is too large; the limit is {_MOST_BYTES // 10**6} MB of result files")
        return True

    try:
        if path.is_dir():
            found = [one for one in sorted(path.rglob("*")) if one.is_file()]
            # An entry often keeps older runs in folders below its results.
            own = [one for one in found if one.parent == path and _CLASSIC.fullmatch(one.name)]
            for one in own or found:
                if is_wanted(one.name, one.stat().st_size):
                    yield one.relative_to(path).as_posix(), one.read_bytes()
        elif path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as zipped:
                for item in sorted(zipped.infolist(), key=lambda item: item.filename):
                    if is_wanted(item.filename, item.file_size):
                        yield item.filename, zipped.read(item)
        else:
            with tarfile.open(path) as archive:
                for member in archive:
                    if member.isfile() and is_wanted(member.name, member.size):
                        yield member.name, archive.extractfile(member).read()  # type: ignore[union-attr]
    except (OSError, EOFError, RuntimeError, tarfile.TarError, zipfile.BadZipFile, zlib.error) as error:
        raise Refusal(f"cannot read {path}: {str(error).splitlines()[0].rstrip(':')}") from None


def _matrix(where: str, data: bytes) -> np.ndarray:
    if data.startswith(b"MATLAB"):
        try:
            saved = scipy.io.loadmat(io.BytesIO(data)).values()
        except Exception as error:  # SciPy's reader fails in many ways.
            raise Refusal(f"cannot read {where} ({error}); in MATLAB, save it with -v7") from None
        found = [
            one for one in saved if isinstance(one, np.ndarray) and one.dtype.kind in "fiu" and one.size > 1
        ]
        if len(found) != 1 or found[0].ndim != 2:
            raise Refusal(f"{where} has {len(found)} arrays of numbers; save the matrix of errors alone")
        return found[0].astype(float)
    content, _ = text.decoded(data, where)
    try:
        return read_matrix(content)
    except Refusal as refusal:
        raise cells.located(refusal, where) from None


def _by_checkpoint(matrix: np.ndarray, lengths: list[int], where: str, suite: str) -> np.ndarray:
    """Returns the errors with a column for each run, whether the file has a column or a row for each."""
    upright, turned = (_errors(one, lengths) for one in (matrix, matrix.T))
    if turned is not None and _is_falling(turned[:-1]) and (upright is None or not _is_falling(upright[:-1])):
        return turned
    if upright is None:
        wanted = " or ".join(f"{length:,}" for length in lengths)
        rows = len(matrix) - (len(matrix) in lengths)  # If so, the first one numbers the runs.
        raise Refusal(f"{where} has {rows} rows, and the files of {suite} have {wanted}")
    if np.mean(upright[-2] > np.maximum(upright[1], 1e-8)) > 0.5:
        raise Refusal(f"{where} has errors that rise from row to row; put the checkpoints in their order")
    return upright


def _errors(matrix: np.ndarray, lengths: list[int]) -> np.ndarray | None:
    """Drops a row that numbers the runs and a column of evaluations. None stands for a wrong length."""
    is_numbered = any(_counts(matrix[0, corner:]) for corner in (0, 1))
    if is_numbered and (len(matrix) not in lengths or not _is_falling(matrix[:2, 1:])):
        matrix = matrix[1:]
    if len(matrix) not in lengths:
        return None
    rises = np.all(matrix[1:] > matrix[:-1], axis=0)
    return matrix[:, ~rises] if rises.sum() == 1 < len(rises) else matrix


def _counts(numbers: np.ndarray) -> bool:
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool(np.all(numbers[1:] == numbers[:-1] + 1))


def _is_falling(errors: np.ndarray) -> bool:
    return bool(np.all(errors[1:] <= np.maximum(errors[:-1], 1e-8)))


def _runs(errors: np.ndarray, steps: int, suite: str) -> pd.DataFrame:
    if len(errors) < FINE:
        table = pd.DataFrame({"error": errors[steps - 1]})
        return table.assign(evals=errors[-1]) if suite == "cec2022" and np.all(errors[-1] >= 1) else table
    if len(errors) > FINE:  # The extra row is the initialisation, or else the runs' evaluations.
        errors = errors[1:] if _is_falling(errors[-2:]) else errors[:-1]
    curves = [" ".join(f"{error:.9g}" for error in curve) for curve in errors.T.tolist()]
    return pd.DataFrame({"error": errors[-1], "curve": curves})
