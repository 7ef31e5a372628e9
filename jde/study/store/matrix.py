"""Reads a matrix of numbers from text, in the forms in which programs and spreadsheets save one."""

import collections
import csv
import re
from typing import NamedTuple

import numpy as np

from jde.study.errors import Refusal
from jde.study.store.cells import EMPTY, Column, is_number, read_numbers

_SAMPLE = 40  # So many lines decide the delimiter and the number of columns.
_ERROR_CELL = r"#(?:[A-Z/0]+[!?]|N/A|NV\b|#{3})"  # As in #DIV/0!, or a column too narrow for its number.
_COMMENT = re.compile(rf'\s*"?(?!{_ERROR_CELL})[#%]+')
_SPACED = re.compile(r"\d +(?!\d{3}(\D|$))[-+.\d]")  # Two numbers, and not the thousands of one.
_DECIMALS = re.compile(r"0\d|\d\d+[eE]")  # No program begins a number so, but the decimals of one may.
_STATISTIC = re.compile(
    r"(mean|average|avg|median|std|stdev|stddev|sd|standarddeviation|best|worst|min|max|sum|total)(errors?)?"
)


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def read(content: str) -> np.ndarray:
    """Returns the numbers, without any title, header, comments or first column of labels."""
    lines = content.split("\n")
    filled = [line for line in lines if re.search(r"(?i)\d|inf|nan", line) and not _COMMENT.match(line)]
    delimiter = _delimiter(filled[:: len(filled) // _SAMPLE + 1])
    above, rows = _body(_rows(lines, delimiter))
    columns = _columns(rows, above)
    matrix = np.column_stack(list(read_numbers(columns).values()))
    for row, at in np.argwhere(np.isnan(matrix)):
        if (column := columns[at]).cells[row].lower().lstrip("+-") != "nan":
            raise Refusal(f"line {column.lines[row]}: {column.heading} is empty; every run needs a number")
    if delimiter == ",":
        _check_commas(rows, matrix)
    return matrix


def _delimiter(lines: list[str]) -> str:
    """Returns the delimiter of most of the digits. A comma is a delimiter only where nothing else is one."""
    votes = collections.Counter({" ": 0})
    for line in lines:
        bare = re.sub(r'"[^"]*"', "0", line).strip(" \t,;")
        found = next((mark for mark in ";|" if mark in bare), None)
        if not found and "\t" in bare and ",\t" not in bare:
            found = " " if _SPACED.search(bare) else "\t"
        has_commas = "," in bare and not re.search(r"\d +[-+.\d]", bare)
        votes[found or ("," if has_commas else " ")] += len(re.findall(r"\d", line))
    return max(votes, key=votes.__getitem__)


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    """Returns the lines that have any cell, without the empty cells at their ends."""
    rows = []
    for number, line in enumerate(lines, 1):
        comment = _COMMENT.match(line)
        line = line[comment.end() if comment else 0 :].rstrip(" \t,;|")
        line = line.replace("\t", " ") if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise Refusal(f"line {number}: {error}") from None
        cells = [cell.strip() for cell in cells if cell.strip() or delimiter not in " \t"]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not re.fullmatch(r"[-=+:|`\s]{3,}", line):  # A rule, as Markdown has under a header.
            rows.append(_Row(number, cells, bool(comment)))
    return rows


def _body(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """Returns the rows above the numbers, and the rows of numbers, which all have one length."""

    def numbers(row: _Row) -> int:
        return 0 if row.is_comment else sum(map(is_number, row.cells))

    sampled = [(numbers(row), len(row.cells)) for row in rows[:: -(len(rows) // _SAMPLE + 1)]]
    if not (shapes := collections.Counter(shape for shape in sampled if shape[0])):
        raise Refusal("is not a table of numbers with spaces, tabs, commas or semicolons between them")
    usual, width = max(shapes, key=lambda shape: (shapes[shape], shape))
    start = next(at for at, row in enumerate(rows) if 2 * numbers(row) > usual)
    start += _is_numbered_header(rows[start].cells, rows[-1].cells, width)
    above, body = rows[:start], []
    for row in rows[start:]:
        is_remark = len(row.cells) == 1 < width and " " in row.cells[0] and not numbers(row)
        if row.is_comment or is_remark or any(row.cells == other.cells for other in above):
            continue
        if len(row.cells) != width:
            raise Refusal(
                f"line {row.line}: {len(row.cells)} cells, and other lines have {width}. "
                "Is a cell empty, or does a number hold the delimiter?"
            )
        body.append(row)
    if not body:
        raise Refusal("has no rows under its header")
    return above, body


def _is_numbered_header(cells: list[str], last: list[str], width: int) -> bool:
    """Returns whether a row counts the columns beside an index, as the header of a pandas table does."""
    has_corner = len(cells) == width and not is_number(cells[0]) and is_number(last[0])
    counts = cells[has_corner:]
    return len(counts) == width - 1 and any(
        counts == [str(first + at) for at in range(len(counts))] for first in (0, 1)
    )


def _columns(rows: list[_Row], above: list[_Row]) -> list[Column]:
    """Returns the columns of numbers. A row or a column that is labelled as no run's is refused."""
    lines, table = [row.line for row in rows], np.array([row.cells for row in rows], object)
    places = [at for at in range(table.shape[1]) if any(table[:, at])]
    first = table[:, places[0]].tolist()
    has_labels = 2 * sum(map(_is_label, first)) > len(first) and len(places) > 1
    for line, label in zip(lines, first, strict=True):
        if _STATISTIC.fullmatch(_stem(label)):
            raise Refusal(f"line {line}: the row {label!r} is no run and no checkpoint; remove it")
    for header in (row for row in above if len(row.cells) == table.shape[1]):
        stems = {at: _stem(header.cells[at]) for at in places}
        numbered = collections.Counter(stems[at] for at in places if re.search(r"\d", header.cells[at]))
        usual = next((stem for stem, count in numbered.most_common(1) if count > 1), None)
        for at, stem in stems.items():
            is_other = usual is not None and stem not in (usual, "")
            if _STATISTIC.fullmatch(stem) or (is_other and at != places[0]):
                raise Refusal(f"line {header.line}: the column {header.cells[at]!r} is no run; remove it")
            has_labels |= is_other and not re.search(r"\d", header.cells[at])
    return [Column(f"column {at + 1}", lines, table[:, at]) for at in places[has_labels:]]


def _is_label(cell: str) -> bool:
    return not (is_number(cell) or cell.lower() in EMPTY or re.match(_ERROR_CELL, cell))


def _stem(heading: str) -> str:
    return re.sub(r"[\W\d_]", "", heading).lower()


def _check_commas(rows: list[_Row], matrix: np.ndarray) -> None:
    """Refuses numbers that may have been cut at their decimal commas, as `2,31E+00` would be."""
    if any(re.search("[.,]", cell) for row in rows for cell in row.cells):
        return
    cut = next((row for row in rows if any(map(_DECIMALS.match, row.cells[1:]))), None)
    decimals = matrix[1:-1, 1::2]  # Unlike errors, these would rise both down the file and along it.
    is_unordered = (decimals[1:] > decimals[:-1]).any() and (
        matrix.shape[1] == 2 or (decimals[:, 1:-1] > decimals[:, :-2]).any()
    )
    if cut or is_unordered:
        raise Refusal(
            f"line {(cut or rows[0]).line}: its commas may be decimal marks or delimiters; "
            "write the numbers with points, or part them with semicolons"
        )
