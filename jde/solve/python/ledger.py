"""What Python remembers of one run: the known points, the failures, the aux, and whether to give up."""

import copy
import hashlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jde.solve.problem.flat import FlatProblem
from jde.solve.python.sheet import CALLED, EXCLUDED, FAILED, KNOWN, WAITING, Sheet

MOST_FAILURES = 200
"""A run gives up once its first calls, this many, have all failed. For later ones, see `outage.py`."""

# Points that cost no budget run up a debt, which calls pay off. A phase ends when it passes `_CREDIT` for
# each coordinate. That takes 5,000 known points in a row, or 10,000 excluded ones, or a long stretch in which
# fewer than 1 point in 50 is new.
_CREDIT, _LEAST_DIM, _MOST_DIM = 10_000, 3, 100
_KNOWN_DEBT, _EXCLUDED_DEBT, _REPAYMENT = 2, 1, 100
_RECENT = 4096  # With real variables too, points hardly come back, and only this many are sure to be kept.
_MOST_OUTPUTS = 2**22  # Numbers in the vectors of the known points that are sure to be kept.
_KEY_BYTES = 16
_COUNTS = ("calls", "failures", "debt", "has_stalled")

Known = dict[bytes, tuple[float, float, np.ndarray | None]]
"""The value, the violation, and the vector if the objective returned one."""


class Ledger:
    """It follows from the steps alone, so where a run pauses changes nothing.

    Attributes:
        aux: by ticket, which is the number of the call.
        extra: the further calls of the constraints in this process, where those count.
        has_stalled: whether a phase has ended for want of new points.
        idle: how many steps in a row have had no point to evaluate.
        streak: how many calls have failed since the last one that did not, and `worked` the point of that.
    """

    def __init__(self, problem: FlatProblem, has_equalities: bool) -> None:
        self.calls = self.extra = self.failures = self.debt = self.has_stalled = self.idle = self.streak = 0
        self.worked = np.zeros(0)
        self.aux: dict[int, Any] = {}
        self._credit = _CREDIT * min(max(problem.dim, _LEAST_DIM), _MOST_DIM)
        self._is_mixed = bool(np.any(problem.width))
        # An equality moves the real variables, so a proposed point is not the one that is evaluated.
        self._remembers = problem.is_discrete is not None and not problem.is_noisy
        self._remembers &= not (self._is_mixed and has_equalities)
        # A dict only grows until it is replaced, so a copy of the ledger needs only its length.
        self._older: Known = {}
        self._newer: Known = {}
        self._length = self._outputs = 0

    @property
    def is_stalled(self) -> bool:
        return self.debt >= self._credit

    @property
    def has_only_failed(self) -> bool:
        return 0 < self.calls == self.failures

    @property
    def is_hopeless(self) -> bool:
        return MOST_FAILURES <= self.calls == self.failures

    def fill(self, sheet: Sheet, count: int, evaluate: Callable[[Sheet, list[int]], None]) -> None:
        """Fills the first `count` rows, and has the new ones evaluated. They count even if that raises."""
        if not self._remembers:
            try:
                return evaluate(sheet, list(range(count)))
            finally:
                self._count(sheet)
        keys = [hashlib.blake2b(x.tobytes(), digest_size=_KEY_BYTES).digest() for x in sheet.x[:count]]
        new: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._newer and key not in self._older:
                new.setdefault(key, row)
        try:
            if new:
                evaluate(sheet, list(new.values()))
        finally:
            self._learn(sheet, keys)
            self._count(sheet)

    def keep_aux(self, ticket: int) -> None:
        """Drops all other aux."""
        self.aux = {ticket: self.aux[ticket]} if ticket in self.aux else {}

    def copy(self) -> "Ledger":
        """As it is now, for `memory` alone."""
        return copy.copy(self)

    def memory(self) -> dict[str, Any]:
        known = [*self._older.items(), *itertools.islice(self._newer.items(), self._length)]
        vectors = {at: outcome[2] for at, (_, outcome) in enumerate(known) if outcome[2] is not None}
        memory: dict[str, Any] = {
            "counts": np.array([*(getattr(self, name) for name in _COUNTS), len(self._older)], np.int64),
            "keys": np.frombuffer(b"".join(key for key, _ in known), np.uint8).reshape(-1, _KEY_BYTES),
            "outcomes": np.array([outcome[:2] for _, outcome in known], float).reshape(-1, 2),
            "tickets": np.array(list(self.aux), np.int64),
            "aux": list(self.aux.values()),
            "idle": self.idle,
            "streak": self.streak,
            "worked": self.worked,
        }
        if vectors:
            memory |= {"rows": np.array(list(vectors), np.int64), "vectors": np.stack(list(vectors.values()))}
        return memory

    def remember(self, memory: dict[str, Any]) -> None:
        *counts, older = np.asarray(memory["counts"]).tolist()
        vars(self).update(zip(_COUNTS, counts, strict=True))
        self.idle, self.streak = int(memory.get("idle", 0)), int(memory.get("streak", 0))
        self.worked = memory.get("worked", self.worked)
        vectors = (
            dict(zip(memory["rows"].tolist(), memory["vectors"], strict=True)) if "rows" in memory else {}
        )
        outcomes = [
            (pair[0], pair[1], vectors.get(at)) for at, pair in enumerate(memory["outcomes"].tolist())
        ]
        known = list(zip(map(bytes, memory["keys"]), outcomes, strict=True))
        self._outputs = sum(len(vector) for at, vector in vectors.items() if at >= older)
        self._older, self._newer, self._length = dict(known[:older]), dict(known[older:]), len(known) - older
        self.aux = dict(zip(memory["tickets"].tolist(), memory["aux"], strict=True))

    def _learn(self, sheet: Sheet, keys: list[bytes]) -> None:
        values, violations, kinds = sheet.table[:, -3:].T.tolist()
        for row, key in enumerate(keys):
            if kinds[row] != WAITING:
                self._newer[key] = values[row], violations[row], sheet.outputs.get(row)
                self._outputs += len(sheet.outputs.get(row, ()))
            elif outcome := self._newer.get(key) or self._older.get(key):
                sheet.table[row, -3:] = *outcome[:2], KNOWN
                if outcome[2] is not None:
                    sheet.outputs[row] = outcome[2]
        if (self._is_mixed and len(self._newer) >= _RECENT) or self._outputs >= _MOST_OUTPUTS:
            self._older, self._newer, self._outputs = self._newer, {}, 0
        self._length = len(self._newer)

    def _count(self, sheet: Sheet) -> None:
        kinds = sheet.kind.tolist()
        failures = kinds.count(FAILED)
        calls = kinds.count(CALLED) + failures
        if sheet.aux:
            tickets = (self.calls + np.cumsum(sheet.kind >= CALLED)).tolist()
            self.aux = self.aux | {tickets[row]: aux for row, aux in sheet.aux.items()}
        self.calls, self.failures = self.calls + calls, self.failures + failures
        if calls > failures:
            last = len(kinds) - 1 - kinds[::-1].index(CALLED)
            self.streak, self.worked = kinds[last:].count(FAILED), sheet.x[last]
        else:
            self.streak += failures
        self.extra += sum(sheet.extra.values())
        if self.debt or calls < len(kinds):
            debt = _KNOWN_DEBT * kinds.count(KNOWN) + _EXCLUDED_DEBT * kinds.count(EXCLUDED)
            self.debt = max(self.debt + debt - _REPAYMENT * calls, 0)
            self.has_stalled |= self.is_stalled
