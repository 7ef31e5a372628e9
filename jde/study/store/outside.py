"""Reads results that others made: a row for each run, or a table of means and deviations."""

import csv
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jde.study import values
from jde.study.errors import Refusal
from jde.study.store import competition, text
from jde.study.store.cells import EMPTY, Column, located, read_numbers

MOST_BYTES = 200_000_000
MOST_ROWS = 2_000_000
_LABELS = ("suite", "method", "variant", "function")
_COUNTS = ("dim", "max_evals", "evals", "runs", "digits")
_TEXTS = ("run", "source", "doubt", "curve")
_MEASURES = ("error", "value", "mean", "std", "median", "violation")
_HEADINGS = {
    values.simplify(name): name for name in (*_LABELS, *_COUNTS, *_MEASURES, *_TEXTS, "numbering")
} | {
    "algorithm": "method",
    "problem": "function",
    "func": "function",
    "d": "dim",
    "dimension": "dim",
    "budget": "max_evals",
    "sd": "std",
    "stdev": "std",
    "stddev": "std",
    "stddeviation": "std",
    "standarddeviation": "std",
    "avg": "mean",
    "average": "mean",
    "finalerror": "error",
}
_TOTAL = re.compile(r"(grand )?(total|sum|average|mean):?", re.IGNORECASE)
_TITLE_LINES = 50
_CHUNK = 5_000  # Rows that are turned into columns at a time.


@dataclass(frozen=True)
class OutsideText:
    """A file's text, whether its encoding is a guess, and the numbering that was given with its path."""

    name: str
    content: str
    is_guessed: bool = False
    numbering: str | None = None


@dataclass(frozen=True)
class Outside:
    """The usable rows of a file, under our column names and indexed by line. `notes` tell of the others."""

    source: OutsideText
    rows: pd.DataFrame
    notes: list[str]

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def has_runs(self) -> bool:
        return "mean" not in self.rows


def read(given: str | os.PathLike | pd.DataFrame, suite: str = "") -> Outside:
    """Reads a file however it was saved, or refuses it with the line and the cause.

    A path may end in a numbering, as in `theirs.csv:1-29`. A folder or an archive has the
    competition's files of `suite`.
    """
    if isinstance(given, pd.DataFrame):
        return parse(OutsideText("the table", given.to_csv(index=False)))
    path, numbering = Path(given).expanduser(), None
    if not os.path.exists(path) and (ending := re.fullmatch(r"(.+):(\d+\s*\W+\s*\d+)", str(path))):
        path, numbering = Path(ending[1]), _numbering(ending[2])
    if competition.holds_files(path):
        content = competition.runs(path, suite, numbering).to_csv(index=False)
        return parse(OutsideText(path.resolve().name, content, False, numbering), path)
    return parse(OutsideText(path.name, *_content(path), numbering), path)


def parse(source: OutsideText, path: Path | None = None) -> Outside:
    try:
        rows, notes = _parse(source.name, source.content)
    except Refusal as refusal:
        raise located(refusal, path or source.name) from None
    if source.numbering:
        stated = rows.get("numbering", pd.Series()).dropna()
        if len(lines := stated.index[stated != source.numbering]):
            raise Refusal(f"{path}, line {lines[0]}: the numbering is not the {source.numbering} of its path")
        rows = rows.assign(numbering=source.numbering)
    labels = (label for column in _LABELS if source.is_guessed and column in rows for label in rows[column])
    if foreign := next((label for label in labels if not label.isascii()), None):
        notes.append(
            f"{source.name} is not UTF-8, and is read as Windows-1252. If it has no name {foreign}, save it "
            "as UTF-8."
        )
    return Outside(source, rows, notes)


def _content(path: Path) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    too_large = Refusal(f"{path} is too large; the limit is {MOST_BYTES // 10**6} MB and {MOST_ROWS:,} rows")
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_large
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise Refusal(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MOST_BYTES or max(data.count(b"\n"), data.count(b"\r")) > MOST_ROWS + _TITLE_LINES:
        raise too_large
    return text.decoded(data, path)


def _parse(name: str, content: str) -> tuple[pd.DataFrame, list[str]]:
    stream = io.StringIO(content)
    first, delimiter, header = _header(stream)
    places = {heading: at for at, heading in enumerate(header) if heading}
    if "error" in places or "value" in places:
        places = {heading: at for heading, at in places.items() if heading not in ("mean", "std", "median")}
    lines, cells = _columns(stream, first, delimiter, header, places)
    if not lines:
        raise Refusal("has no rows under its header")
    columns = {heading: Column(heading, lines, cells.pop(heading)) for heading in places}
    table: dict[str, Any] = {
        one: columns[one].mapped(_label) for one in (*_LABELS, *_TEXTS) if one in columns
    }
    table |= {one: columns[one].mapped(_count).astype(float) for one in _COUNTS if one in columns}
    if "numbering" in columns:
        table["numbering"] = columns["numbering"].mapped(_numbering)
    table |= read_numbers([columns[one] for one in _MEASURES if one in columns])
    rows = pd.DataFrame(table, index=pd.Index(lines, name="line"))
    if "variant" in rows:
        rows["variant"] = rows["variant"].fillna("")
    for column in ("std", "violation"):
        if column in rows and len(negative := rows.index[rows[column] < 0]):
            raise Refusal(f"line {negative[0]}: {column} is negative")
    return _usable(name, rows)


def _header(stream: io.StringIO) -> tuple[int, str, list[str | None]]:
    """The header's line, the delimiter, and our name for each column. Lines above it are a title."""
    closest: tuple[int, int, set[str]] = (0, 0, set())
    usable = []
    for number in range(1, _TITLE_LINES + 1):
        line = stream.readline()
        for delimiter in ",;\t| ":
            cells = next(
                csv.reader([line[:10_000].strip("\n")], delimiter=delimiter, skipinitialspace=True), []
            )
            header = [_heading(cell) for cell in cells]
            found = {heading for heading in header if heading}
            if "function" in found and (found & {"error", "value"} or {"mean", "std"} <= found):
                usable.append((len(found), number, delimiter, header, stream.tell()))
            closest = max(closest, (len(found), -number, found), key=lambda one: one[:2])
    if usable:  # A title such as "Error by function" has fewer of our words than the header below it.
        _, number, delimiter, header, place = max(
            usable, key=lambda one: (99 if "dim" in one[3] else one[0], -one[1])
        )
        if twice := [heading for heading in header if heading and header.count(heading) > 1]:
            raise Refusal(f"line {number}: two columns stand for {min(twice)}")
        stream.seek(place)
        return number, delimiter, header
    has = f"; line {-closest[1]} has only {', '.join(sorted(closest[2]))}" if closest[0] else ""
    raise Refusal(f"needs a header with the column function, and either error or mean and std{has}")


def _heading(cell: str) -> str | None:
    """Also of "Mean Error" and "Std. Dev. of the errors". A standard error is no deviation."""
    word = re.sub(r"[\W_]", "", cell).lower()
    of_errors = _HEADINGS.get(re.sub(r"^errors?|(of)?(the)?(final)?errors?(values?)?$", "", word))
    is_known = of_errors in ("mean", "median", "std") and word != "stderror"
    return _HEADINGS.get(word) or (of_errors if is_known else None)


def _columns(
    stream: io.StringIO, first: int, delimiter: str, header: Sequence[str | None], places: dict[str, int]
) -> tuple[list[int], dict[str, np.ndarray]]:
    """The line of each row, and the cells of each column that we know."""
    reader, width = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=False), len(header)
    lines: list[int] = []
    chunks: dict[str, list[np.ndarray]] = {heading: [np.empty(0, object)] for heading in places}

    def rows() -> Iterator[list[str]]:
        at, end = places.get("dim", places["function"]), first
        for row in reader:
            line, end = end + 1, first + reader.line_num
            if len(row) != width or not row[at].isdigit() or line != end:
                whole = "".join(row).strip()
                if not whole or whole[0] == "#" or [*map(_heading, row)] == header:
                    continue
                if "".join(row[width:]).strip():
                    raise Refusal(
                        f"line {line}: {len(row)} cells under a header of {width}. "
                        f"A cell that holds {delimiter!r} needs quotes"
                    )
                if any(cell.count(delimiter) >= width - 1 and "\n" in cell for cell in row):
                    raise Refusal(f"line {line}: a quote is not closed")
                row = (row + [""] * width)[:width]
            lines.append(line)
            yield row

    try:
        source = rows()
        while len(
            chunk := np.fromiter(itertools.chain.from_iterable(itertools.islice(source, _CHUNK)), object)
        ):
            for heading, at in places.items():
                codes, distinct = pd.factorize(chunk[at::width])
                chunks[heading].append(distinct[codes])  # Equal cells now share a string, which saves memory.
    except csv.Error as error:
        raise Refusal(
            f"line {lines[-1] + 1 if lines else first + 1}: {error}; is a quote not closed?"
        ) from None
    return lines, {heading: np.concatenate(parts) for heading, parts in chunks.items()}


def _label(cell: str) -> str | None:
    cell = unicodedata.normalize("NFC", re.sub(r"\x1b\[[\d;]*m|\0", "", cell))  # Colour codes and padding go.
    return text.unguarded(" ".join(cell.split()) if not cell.isprintable() else cell.strip()) or None


def _numbering(cell: str) -> str | None:
    """A spreadsheet turns 1-29 into a date, so a cell may have the last number alone."""
    if cell.strip().lower() in EMPTY:
        return None
    if not (found := re.fullmatch(r"'?(?:1(?:\W+|\s*to\s*))?(29|30)(?:\.0)?", cell.strip())):
        raise Refusal(f"{cell!r} is no numbering of CEC 2017; write 1-29 or 1-30")
    return f"1-{found[1]}"


def _count(cell: str) -> float:
    if cell.isascii() and cell.isdigit() and cell[0] != "0":
        return float(cell)
    cell = " ".join(cell.split()).lstrip("'")
    if cell.lower() in EMPTY:
        return np.nan
    digits = re.sub(r"(?i)^d\s*=?\s*|\s*d$", "", cell).replace("\u2019", "'")
    if re.fullmatch(r"\d+,(0{1,2}|0{4,}|\d+[eE]\+?\d+)", digits):  # As a spreadsheet writes 10 or 1e5.
        digits = digits.replace(",", ".")
    return values.integer(digits)


def _usable(name: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Leaves out the rows that lack a cell they need, and tells of them."""
    results = [column for column in ("error", "value") if column in rows]
    gaps = {
        one: rows[one].isna() for one in ("suite", "method", "function", "dim", "mean", "std") if one in rows
    }
    if results:
        gaps[results[0]] = rows[results].isna().all(axis=1) & ~is_infeasible(rows)
    is_whole, notes = np.ones(len(rows), bool), []
    for column, is_empty in gaps.items():
        if len(lines := rows.index[is_empty & is_whole]):
            notes.append(f"{name}, {listed_lines(lines)}: {column} is empty, so that row is left out.")
        is_whole &= ~is_empty.to_numpy()
    if not results and len(lines := rows.index[is_infeasible(rows) & is_whole]):
        notes.append(f"{name}, {listed_lines(lines)}: a mean over infeasible runs is left out.")
        is_whole &= ~is_infeasible(rows)
    last = rows["method"].iloc[-1] if "method" in rows and is_whole[-1] else ""
    if _TOTAL.fullmatch(last) and (rows["method"] == last).sum() == 1 < is_whole.sum():
        notes.append(f"{name}, line {rows.index[-1]}: the row {last!r} is left out.")
        is_whole[-1] = False
    if not is_whole.any():
        raise Refusal(f"has no whole row. {notes[0]}")
    rows = rows[is_whole].astype({"dim": int} if "dim" in rows else {})
    identity = [column for column in (*_LABELS, "dim", "max_evals", "run") if column in rows]
    is_repeated = rows.duplicated(identity) & rows["run"].notna() if "run" in rows and results else []
    if len(lines := rows.index[is_repeated]):
        notes.append(f"{name}, {listed_lines(lines)}: an earlier run has the same number. Both count.")
    return rows, notes + (_spelling_notes(name, rows["method"]) if "method" in rows else [])


def _spelling_notes(name: str, methods: pd.Series) -> list[str]:
    """Tells of names that differ only in their spelling, since a slip would split one method's runs."""
    firsts, notes = dict[str, str](), []
    for line, label in methods.drop_duplicates().items():
        key = values.simplify(re.sub(r"</?\w+>|&nbsp;|\*\*", "", unicodedata.normalize("NFKC", label)))
        if (first := firsts.setdefault(key.rstrip("."), label)) != label:
            notes.append(
                f"{name}, line {line}: {label!r} and {first!r} are spelt differently, so they may count as "
                "two methods. If they are one, spell them alike."
            )
    return notes


def violations(rows: pd.DataFrame) -> np.ndarray:
    """Each row's violation. One that states none is taken to be feasible."""
    return rows["violation"].fillna(0).to_numpy(float) if "violation" in rows else np.zeros(len(rows))


def is_infeasible(rows: pd.DataFrame) -> np.ndarray:
    return violations(rows) > 0


def listed_lines(lines: Any) -> str:
    shown = ", ".join(map(str, lines[:5]))
    return (
        f"line {shown}"
        if len(lines) == 1
        else f"lines {shown}" + f" and {len(lines) - 5:,} more" * (len(lines) > 5)
    )
