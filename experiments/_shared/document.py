"""report.md, and the tables and figures that it shows."""

import io
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from experiments._shared import methods, store, tables
from experiments._shared.results import Results
from experiments._shared.study import Study


class Document:
    """Writes each table and figure to its own files, and collects the report's text."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.parts: list[str] = []
        self.printed: list[str] = []

    def heading(self, text: str) -> None:
        self.parts.append(f"## {text}")

    def text(self, text: str) -> None:
        self.parts.append(text)

    def file(self, name: str, data: bytes) -> str:
        """Writes a file into the folder, and returns its path there."""
        name = re.sub(r"[^\w./=-]", "+", name)
        store.write(self.folder / name, data)
        return name

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        formats: Mapping[str, str] = {},
        main: bool = False,
    ) -> None:
        """A `main` table is also printed when the study ends."""
        markdown = tables.markdown(table, formats)
        self.file(f"tables/{name}.md", markdown.encode())
        self.file(f"tables/{name}.tex", tables.latex(table, formats).encode())
        self.file(f"tables/{name}.csv", _csv(table))
        self.parts.append(f"{caption}\n\n{markdown.rstrip()}")
        if main:
            self.printed.append(self.parts[-1])

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        drawn, image = io.BytesIO(), io.BytesIO()
        figure.savefig(drawn, format="png", dpi=150)
        # Line plots look the same with a palette, at a third of the size.
        palette = Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        palette.save(image, format="png", dpi=(150, 150))
        self.parts.append(f"{caption}\n\n![{name}]({self.file(f'figures/{name}.png', image.getvalue())})")


def _csv(table: pd.DataFrame) -> bytes:
    return table.to_csv(index=False, lineterminator="\n").encode()


def publish(study: Study, results: Results, folder: Path) -> str:
    """Writes everything that derives from the runs, and returns what to print."""
    document = Document(folder)
    document.file("runs.csv", _csv(results.runs))
    document.text(f"# {study.title}")
    document.text(_protocol(study, results))
    study.report(results, document)
    document.heading("Settings")
    document.text(_settings(results))
    document.file("report.md", "\n\n".join(document.parts).encode() + b"\n")
    return "\n\n".join([*document.printed, f"Report: {folder / 'report.md'}"])


def _protocol(study: Study, results: Results) -> str:
    runs = results.runs
    counts = runs.groupby(
        [name for name in ("suite", "method", "variant", "function", "dim") if name in runs]
    ).size()
    each = f"{counts.min()}" if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
    budgets = ", ".join(f"{n:,} at D = {dim}" for dim, n in runs.groupby("dim")["max_evals"].first().items())
    zero = f" and counts as 0 at or below {study.tolerance:g}" if study.tolerance else ""
    table = pd.DataFrame(
        {
            "Protocol": ["This folder", "The paper"],
            "Functions": [str(runs["function"].nunique()), "all"],
            "Runs": [each, str(study.runs)],
            "Evaluations": [budgets, f"{study.max_evals} at D = {study.dims.replace(',', ', ')}"],
        }
    )
    return (
        f"{tables.markdown(table, {})}\n"
        f"An error is f - f*{zero}. Published values are comparable only where the protocols match."
    )


def _settings(results: Results) -> str:
    lines = []
    for series in results.series:
        settings = series.settings
        options = ", ".join(f"{name}={value}" for name, value in settings.options.items())
        lines.append(f"- {methods.title(settings.method)}, D = {settings.dim}: `{options or 'no options'}`")
    lines.append(
        f"- Seed {', '.join(map(str, results.distinct('seed')))}; {', '.join(results.distinct('dtype'))}"
    )
    for series in results.series:
        lines += [
            "- " + ", ".join(f"{name} {value}" for name, value in used.items()) for used in series.versions
        ]
    return "\n".join(dict.fromkeys(lines))
