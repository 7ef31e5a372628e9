"""What a study declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jde.study.suites import Suite

if TYPE_CHECKING:
    from jde.study.report.document import Document
    from jde.study.store.results import Results


@dataclass(frozen=True)
class Recording:
    """What each run records besides its final error.

    Attributes:
        checkpoints: Ascending evaluation counts, at which the best error is kept.
        targets: Descending errors. The evaluation that first reaches each is kept.
        diversity_at: Ascending evaluation counts, at which DE-EDM's diversity is kept.
        diversity_on: The functions on which it is. These runs use their whole budget.
    """

    checkpoints: Sequence[int] = ()
    targets: Sequence[float] = ()
    diversity_at: Sequence[int] = ()
    diversity_on: Sequence[int] = ()


@dataclass(frozen=True)
class Study:
    """A protocol, and how to report it.

    Attributes:
        suites: Names in `SUITES`.
        methods, functions, dims, runs, max_evals: The defaults of the flags of the same names.
        report: Adds the study's tables and figures to a document.
        recording: `(method, options, dim, max_evals)` gives what that method's runs record.
        settings: `dim` gives the paper's options for each method, where they are not the factory's defaults.
        swept: An option, and the default values at which every method runs.
        tolerance: A run stops at this error, and its error counts as 0.
        complexity: Whether the study also times its methods as CEC 2013 prescribes.
        has_paper: Whether the protocol and the settings are a paper's. If not, the study takes `--sweep`,
            `--compare_with` and the other flags of `python -m jde.study`.
        former_settings: The `settings` of an earlier release. A folder that was made with them keeps them.
    """

    name: str
    title: str
    suites: tuple[str | Suite, ...]
    methods: str
    dims: str
    runs: int
    max_evals: str
    report: Callable[["Results", "Document"], None]
    recording: Callable[[str, Mapping[str, Any], int, int], Recording] = field(default=lambda *_: Recording())
    settings: Callable[[int], Mapping[str, Mapping[str, Any]]] = field(default=lambda _: {})
    swept: tuple[str, str] | None = None
    tolerance: float = 1e-8
    complexity: bool = False
    functions: str = "all"
    has_paper: bool = True
    former_settings: Callable[[int], Mapping[str, Mapping[str, Any]]] | None = None
