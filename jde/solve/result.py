"""What `minimize` returns."""

import enum
from typing import Any

import jax
import numpy as np

from jde.core.population import Population
from jde.core.record import Record, is_traced


class Status(enum.IntEnum):
    """Why a run ended."""

    BUDGET_SPENT = 0
    TARGET_REACHED = 1
    TARGET_MISSED = 2
    INFEASIBLE = 3
    NO_FINITE_VALUE = 4
    INVALID_INPUT = 5
    CALLBACK_STOPPED = 6
    TIME_SPENT = 7
    INTERRUPTED = 8
    RUNNING = 9
    PRECISION_LOST = 10
    NOT_REPRODUCED = 11
    CONVERGED = 12
    ALL_CALLS_FAILED = 13

    @property
    def message(self) -> str:
        """The status in words."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.BUDGET_SPENT: "The budget is spent.",
    Status.TARGET_REACHED: "The target is reached.",
    Status.TARGET_MISSED: "The budget is spent, and the target is not reached. Try a larger max_evals.",
    Status.INFEASIBLE: "No point met the constraints, and x violates them least. Check them and the bounds, "
    "or try a larger max_evals.",
    Status.NO_FINITE_VALUE: "The objective gave only NaN or infinity. Check it, narrow the bounds, "
    'give an x0 where it is finite, or pass dtype="float64" if it overflows.',
    Status.INVALID_INPUT: "The traced bounds, x0, max_evals or data are invalid, so nothing was searched. "
    "Make the call with their values, outside jit and vmap, to learn which.",
    Status.CALLBACK_STOPPED: "The callback stopped the run.",
    Status.TIME_SPENT: "max_time is spent.",
    Status.INTERRUPTED: "An exception or Ctrl-C ended the run.",
    Status.RUNNING: "The run is going on.",
    Status.PRECISION_LOST: "float32 resolves too few points in the traced bounds, or finds the objective "
    "flat. Run it in float64: see minimize's dtype.",
    Status.NOT_REPRODUCED: "A new call of the objective and constraints at x disagrees with the search. They "
    "may have changed during the run, or have a custom rule or a callback that gives other values in a batch "
    "or with a gradient. Mend that, or pass jit=False.",
    Status.CONVERGED: "The run has converged: more search has stopped paying.",
    Status.ALL_CALLS_FAILED: "Every call of the objective failed, from the start or from some call on, so "
    "the run stopped early. A warning has the failure. Mend it and repeat the call: a checkpoint goes on "
    "from before the failures.",
}


def in_words(status: Any) -> str:
    if is_traced(status):
        return "The run is being traced, so its status is not known yet."
    if np.ndim(status) == 0:
        return _MESSAGES[Status(int(status))]
    codes, counts = np.unique(status, return_counts=True)
    return " ".join(
        f"{count} of {counts.sum()} runs: {_MESSAGES[Status(code)]}"
        for code, count in zip(codes, counts, strict=True)
    )


class History(Record):
    """The best feasible value `fun` after each count in `evals`. It is infinite until there is one."""

    evals: Any
    fun: Any


class Result(Record):
    """The end of a run. Under `vmap` every field has the batch's leading axes.

    Attributes:
        x: the best point, in the structure of the bounds.
        fun: the objective at `x`.
        nfev: the evaluations used.
        success: whether `x` is feasible, with a value below infinity that meets the target, if there is one.
        status: a `jde.Status` code.
        violation: the sum of the constraints' excesses at `x`. An equality within its tolerance has none.
        history: a `jde.History`, if one was asked for.
        njev: how many of the evaluations also gave a gradient.
        population: the method's last members, best first, as a `jde.Population`.
        aux: with `has_aux`, the rest of what the objective returned at `x`.
        nfail: how many calls failed, with `on_error="skip"`.
        fun_stderr: with `noisy`, the standard error of `fun`.
    """

    x: Any
    fun: Any
    nfev: Any
    success: Any
    status: Any
    violation: Any
    history: History | None
    njev: Any = None
    population: Population | None = None
    aux: Any = None
    nfail: Any = None
    fun_stderr: Any = None

    @property
    def message(self) -> str:
        """The status in words. For a batch of runs, each status that occurs with its count."""
        return in_words(self.status)

    def __repr__(self) -> str:
        def plain(leaf: Any) -> Any:
            return leaf if is_traced(leaf) or not hasattr(leaf, "shape") else _Shown(np.asarray(leaf))

        def in_order(tree: Any) -> Any:
            is_dict = type(tree) is dict  # JAX would sort its keys.
            return {key: in_order(one) for key, one in tree.items()} if is_dict else jax.tree.map(plain, tree)

        names = ("success", "fun", "x", "nfev", "njev", "violation")
        shown = {name: repr(in_order(getattr(self, name))) for name in names}
        if hasattr(self.status, "shape"):
            shown = {"message": self.message, **shown}
        return "\n".join(f"{name:>9}: " + text.replace("\n", "\n" + " " * 11) for name, text in shown.items())


class VectorResult(Result):
    """The flat result of a problem that returns a vector. Users never see one.

    Attributes:
        outputs: the vector at `x`, if the run's `Details` have it.
        columns: the transposed Jacobian at `x`, if Python has computed one.
    """

    outputs: Any = None
    columns: Any = None

    __repr__ = Result.__repr__


class _Shown:
    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __repr__(self) -> str:
        return (
            np.array2string(self.array, threshold=40, separator=", ") if self.array.ndim else str(self.array)
        )
