"""The cells of an outside file as numbers, whichever way its author writes them."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jde.study.errors import Refusal

EMPTY = frozenset({"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u221e": "inf"} | dict.fromkeys("'\u2019"))
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each a thousand somewhere.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Column:
    heading: str
    lines: Sequence[int]
    cells: np.ndarray

    def mapped(self, read: Callable[[str], Any]) -> np.ndarray:
        """`read` of each cell. It is called once for each distinct one."""
        codes, distinct = pd.factorize(self.cells)
        found = np.empty(len(distinct), object)
        for code, cell in enumerate(distinct):
            try:
                found[code] = read(cell)
            except Refusal as refusal:
                raise Refusal(
                    f"line {self.lines[int(np.argmax(codes == code))]}: {self.heading}: {refusal}"
                ) from None
        return found[codes]


def read_numbers(columns: Sequence[Column]) -> dict[str, np.ndarray]:
    """An empty cell gives NaN. The whole file has one decimal mark, which its numbers must make plain."""
    mark = _decimal_mark(columns)
    numbers = {}
    for column in columns:
        whole = "\n".join(column.cells)
        try:
            if ("," if mark == "." else ".") in whole or "_" in whole:
                raise ValueError
            plain = column.cells if mark == "." else [cell.replace(",", ".") for cell in column.cells]
            numbers[column.heading] = np.array([cell or "nan" for cell in plain], float)
        except ValueError:
            numbers[column.heading] = column.mapped(lambda cell: _number(cell, mark)).astype(float)
    return numbers


def is_number(cell: str) -> bool:
    """Returns whether the cell is a number with either decimal mark. NaN is one, and an empty cell is not."""
    for mark in ".,":
        with contextlib.suppress(Refusal):
            return not np.isnan(_number(cell, mark)) or "nan" in cell.lower()
    return False


def located(refusal: Refusal, where: object) -> Refusal:
    """Returns the refusal with the name of its file before it."""
    return Refusal(f"{where}{', ' if str(refusal).startswith('line') else ' '}{refusal}")


def _decimal_mark(columns: Sequence[Column]) -> str:
    if not any("," in "".join(column.cells) for column in columns):
        return "."
    unsettled = ""
    for column in columns:
        for line, cell in zip(column.lines, column.cells, strict=True):
            marks = re.findall("[.,]", cell)
            if _EITHER.fullmatch(cell.strip()):
                unsettled = unsettled or ("," in cell and f"line {line}: {column.heading}: {cell!r}") or ""
            elif marks and re.search(r"\d", cell):
                is_grouping = len(marks) > 1 and len(set(marks)) == 1
                return {".": ",", ",": "."}[marks[0]] if is_grouping else marks[-1]
    if unsettled:
        raise Refusal(
            f"{unsettled} may have a decimal comma or be thousands; write it with a point or no mark"
        )
    return "."


def _number(cell: str, mark: str) -> float:
    if cell.strip().lower() in EMPTY:
        return np.nan
    plain, other = "".join(cell.translate(_TYPOGRAPHY).split()), "," if mark == "." else "."
    if other in plain and not _GROUPED[mark].fullmatch(plain):
        raise Refusal(
            f"{cell!r} is not a number with the decimal mark {mark!r}, which the file has elsewhere"
        )
    try:
        if "_" in plain or re.search(r"\d\s+(?!\d{3}(\D|$))\d", cell):
            raise ValueError
        return float(plain.replace(other, "").replace(mark, "."))
    except ValueError:
        raise Refusal(f"{cell!r:.60} is not a number") from None
