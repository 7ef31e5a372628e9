"""Tells an objective that has stopped working from one that fails in a part of the box."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jde.core import messages
from jde.solve.python.ledger import MOST_FAILURES, Ledger
from jde.solve.python.problem import PythonProblem
from jde.solve.python.sheet import FAILED, Sheet
from jde.solve.state import RunState

_AT_THE_END = 20  # Failures in a row that cast doubt on a run which has ended.
_FALSE_ALARMS = 1e-6  # The chance that an objective which fails at random is taken for broken.


class Place(NamedTuple):
    """Where a run stood before a step. The state is unpacked only if it is needed."""

    phase: int
    state: Callable[[], RunState]
    ledger: Ledger


class Outage:
    """Watches a run with `on_error="skip"`. After many failures in a row it tries a point that has worked.

    The search learns nothing from those calls, so they change no run that goes on.

    Attributes:
        before: the place before the step in which the present failures began. None if they began in the
            first population, or before the run was resumed.
    """

    def __init__(self, problem: PythonProblem) -> None:
        self._problem, self._cleared = problem, 0  # The number of calls when a point last proved to work.
        self.before: Place | None = None

    def follows(self, place: Place, ledger: Ledger, best: Any) -> bool:
        """Notes the step from `place`, and returns whether the objective has stopped working."""
        if ledger.calls - ledger.streak >= place.ledger.calls:
            self.before = place
        return self._is_found(ledger, best, MOST_FAILURES)

    def ends(self, ledger: Ledger, best: Any) -> bool:
        """Returns whether the objective stopped working shortly before the end of the run."""
        return self._is_found(ledger, best, _AT_THE_END)

    def _is_found(self, ledger: Ledger, best: Any, least: int) -> bool:
        streak, worked = ledger.streak, ledger.calls - ledger.failures
        if not worked or min(streak, ledger.calls - self._cleared) < least:
            return False
        point = ledger.worked if len(ledger.worked) else np.asarray(best)  # Earlier releases stored none.
        rate = (ledger.failures - streak + 1) / (ledger.calls - streak + 2)
        for _ in range(min(math.ceil(math.log(_FALSE_ALARMS, rate)), MOST_FAILURES)):
            self._problem.evaluate(sheet := Sheet.of(point[None]), [0], lambda: False)
            if sheet.kind[0] != FAILED:
                self._cleared = ledger.calls
                return False
        failed = self._problem.last_failure
        assert failed
        messages.warn(
            f"The objective has stopped working, so the run stops. Its last {streak} calls have failed, and "
            f"a new call at a point that had worked {failed.cause}.\n{failed.traceback}".rstrip()
        )
        return True
