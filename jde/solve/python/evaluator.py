"""Takes a run through its phases a step at a time, with calls in Python between those of a program."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jde._xla.compiler import tuned
from jde.core import messages
from jde.core.arrays import running_count
from jde.core.record import choose
from jde.core.state import Proposal, Run
from jde.solve import plan
from jde.solve.call import Call
from jde.solve.evaluator import InProgram, IsLate
from jde.solve.loop import MOST_IDLE_STEPS, Phase
from jde.solve.problem.flat import Details
from jde.solve.programs import Programs
from jde.solve.python.ledger import Ledger
from jde.solve.python.outage import Outage, Place
from jde.solve.python.packing import Packing
from jde.solve.python.problem import PythonProblem
from jde.solve.python.sheet import CALLED, COLUMNS, KINDS, WAITING, Sheet
from jde.solve.result import Result, Status
from jde.solve.state import RunState

_SECONDS = 0.1  # After which the driver gets the state.
_LEAVE, _GIVE_UP = 1, 2  # What Python may order after a step: to end the phase, or the run.
_STAYS = operator.itemgetter(0)
_ENDED = (Status.BUDGET_SPENT, Status.TARGET_MISSED, Status.INFEASIBLE, Status.NO_FINITE_VALUE)
_SAME_NOISE = (
    "With noisy=True, every call at x gave the same value, so fun_stderr is 0. If the objective is noisy, "
    "its calls repeat their random numbers. Draw those from np.random.default_rng(), made anew and without "
    "a seed in each call."
)


class InPython(InProgram):
    """Each call of a program absorbs one batch, and leaves the next one pending in the state.

    Python hands it the table of a `Sheet`, with one more row for its order. From one step to the next the
    state stays packed, and Python reads only a `_report`. If the objective returns vectors, an array of
    them follows the table.
    """

    is_stepwise = True

    def __init__(self, call: Call, programs: Programs, problem: PythonProblem) -> None:
        super().__init__(call, programs)
        self.problem, self._has_aux = problem, problem.functions.has_aux
        self._lanes = list(np.ndindex(self._rows))
        self.ledgers = [Ledger(call.problem, bool(problem.functions.equalities)) for _ in self._lanes]
        self._earlier: tuple[RunState | None, list[Ledger]] = None, []
        self._is_discrete = call.problem.is_discrete is not None
        # A study's runs go on to their ends, and store how many calls have failed.
        self._outage = Outage(problem) if problem.skips_errors and programs.lanes is None else None
        self._packings: dict[int, Packing] = {}
        self._vector, self._length = problem.functions.vector, 0
        if self._vector and problem.length is not None:
            self._fix_length()

    def first(self, is_late: IsLate) -> RunState | None:
        # The search is compiled later, so an objective that cannot work says so at once.
        self._first_arguments()
        run, proposal = self.programs("begin")
        table, sheets = self._evaluated(np.asarray(proposal.x), np.ravel(proposal.count).tolist(), is_late)
        if self._vector and not self._length:
            if len(self.ledgers) == 1:
                run, proposal, table, sheets = self._until_a_vector(run, proposal, table, sheets, is_late)
            self._fix_length()
        if not (table[..., :-1, -1].any() or np.any(run.evals)):
            return None
        return self._call("enter", 0, run, proposal, table, *self._outputs(table, sheets))

    def _until_a_vector(
        self, run: Run, proposal: Proposal, table: np.ndarray, sheets: list[Sheet], is_late: IsLate
    ) -> tuple[Run, Proposal, np.ndarray, list[Sheet]]:
        """Draws the first population anew while no call has succeeded, since the state needs the length."""
        [ledger], random = self.ledgers, np.random.default_rng(np.asarray(run.seed).tolist())
        while self.problem.length is None and not (self.failure or is_late()):
            count = min(len(proposal.x), int(run.max_evals) - ledger.calls)
            if table[-1, -1] or not count:
                table[-1, -1] = _GIVE_UP
                break
            x = random.uniform(run.lower, run.upper, proposal.x.shape).astype(table.dtype)
            run = run.replace(evals=np.asarray(ledger.calls, run.evals.dtype))
            proposal = proposal.replace(x=x)
            table, sheets = self._evaluated(x, [count], is_late)
        return run, proposal, table, sheets

    def _fix_length(self) -> None:
        assert self._vector
        self._length = self.problem.length or self._vector.least
        self.programs.narrow(self._length)

    def enter(self, index: int, state: RunState) -> RunState:
        self._earlier = state, [ledger.copy() for ledger in self.ledgers]
        for ledger in self.ledgers:
            ledger.debt = ledger.idle = 0
        return super().enter(index, state)

    def advance(self, index: int, state: RunState, pause: np.ndarray, is_late: IsLate) -> RunState:
        assert self.shapes
        phase, programs = self.phases[index], self.programs
        if index not in self._packings:
            self._prepare_steps(phase, self.shapes[index])
            self._packings[index] = self._packing(phase.part(self.shapes[index]))
        packing, name = self._packings[index], ("advance", self.phases.index(phase))
        part = phase.part(state).replace(news=state.news)
        buffers = first = packing.packed(part, np)
        report, until = _report(part, np), programs.clock() + _SECONDS
        self._keep_aux(state)
        self._earlier = state, [ledger.copy() for ledger in self.ledgers]

        def unpacked(buffers: list[Any]) -> RunState:
            return phase.joined(state, packing.unpacked(list(map(np.asarray, buffers))))

        try:
            for step in range(pause[0]):
                reports = report[..., -1, :2].reshape(-1, 2).tolist()
                counts = [int(stays and count) for stays, count in reports]
                if step and (not any(map(_STAYS, reports)) or programs.clock() >= until or is_late()):
                    break
                if outage := self._outage:
                    before = Place(index, functools.partial(unpacked, buffers), self.ledgers[0].copy())
                for ledger, (stays, count) in zip(self.ledgers, reports, strict=True):
                    ledger.idle = ledger.idle + 1 if stays and not count else 0
                table, sheets = self._evaluated(report[..., :-1, :-1], counts, is_late)
                if not self.failure or table[..., :-1, -1].any():
                    buffers, report = programs(name, buffers, table, *self._outputs(table, sheets))
                    report = np.asarray(report)
                if self.failure:
                    break
                if self._has_aux:
                    self._keep_aux(unpacked(buffers))
                if outage and outage.follows(before, self.ledgers[0], state.log.best.x):
                    self.verdict = Status.ALL_CALLS_FAILED
                    break
        except BaseException as error:
            self.failure = error
        return state if buffers is first else unpacked(buffers)

    def last_verdict(self, state: RunState) -> Status | None:
        [ledger], target = self.ledgers, self.call.watch.target
        is_reached = target is not None and state.log.total.best_fitness <= target
        if self._outage and not (self.verdict or is_reached) and self._outage.ends(ledger, state.log.best.x):
            self.verdict = Status.ALL_CALLS_FAILED
        return self.verdict

    def before_the_failures(self) -> tuple[int, RunState] | None:
        if not (place := self._outage and self._outage.before):
            return None
        state = place.state()
        self._earlier = state, [place.ledger]
        return place.phase, state

    def decoded(self, points: Any) -> Any:
        points = self.call.problem.rounded(points)
        return points if self.failure else self.problem.moved(points)

    def completed(self, result: Result) -> Result:
        [ledger], status = self.ledgers, int(result.status)
        if status in _ENDED and ledger.has_only_failed:
            status = Status.ALL_CALLS_FAILED
        elif status in _ENDED[:2] and ledger.has_stalled and ledger.calls < self.call.max_evals:
            status = Status.CONVERGED
        aux = ledger.aux.get(int(result.aux)) if self._has_aux else None
        if self.problem.noise and status in _ENDED and result.fun_stderr < 1e-14 * abs(result.fun):
            messages.warn(_SAME_NOISE)
        if status == Status.ALL_CALLS_FAILED:
            result = result.replace(success=np.False_)
        return result.replace(status=np.int32(status), aux=aux, nfail=np.int64(ledger.failures))

    def memory(self, state: RunState) -> list[dict[str, Any]]:
        """For each lane. `state` is the latest one, or the one before it."""
        before, ledgers = self._earlier
        if state is not before:
            self._keep_aux(state)
        length = {"length": self._length} if self._vector else {}
        return [ledger.memory() | length for ledger in (ledgers if state is before else self.ledgers)]

    def remember(self, memory: list[dict[str, Any]]) -> None:
        for ledger, own in zip(self.ledgers, memory, strict=True):
            ledger.remember(own)
        self.learn_length(memory[0])

    def learn_length(self, memory: dict[str, Any]) -> None:
        """Of the objective's vector, on which the state's shapes depend."""
        if self._vector and not self._length:
            self.problem.length = int(memory["length"])
            self._fix_length()

    def close(self) -> None:
        self.problem.close()

    def _evaluated(self, x: np.ndarray, counts: list[int], is_late: IsLate) -> tuple[np.ndarray, list[Sheet]]:
        """The table for the first `counts` points of the lanes. After an exception, some rows still wait."""
        table = _blank(x)
        table[..., :-1, :-COLUMNS] = self.call.problem.rounded(x) if self._is_discrete else x
        table[..., -COLUMNS] = np.nan

        def evaluate(sheet: Sheet, rows: list[int]) -> None:
            def is_spent() -> bool:  # With extra calls, the budget may end within a step.
                spent = ledger.calls + ledger.extra + len(sheet.extra) + sum(sheet.extra.values())
                return is_late() or spent >= self.call.max_evals

            self.problem.evaluate(sheet, rows, is_spent if self.call.problem.counts_calls else is_late)

        sheets = [Sheet(table[lane][:-1]) for lane in self._lanes]
        try:
            for lane, ledger, sheet, count in zip(self._lanes, self.ledgers, sheets, counts, strict=True):
                ledger.fill(sheet, count, evaluate)
                for row, calls in sheet.extra.items():
                    sheet.kind[row] += KINDS * calls
                if ledger.is_hopeless or ledger.is_stalled or ledger.idle >= MOST_IDLE_STEPS:
                    table[lane][-1, -1] = _GIVE_UP if ledger.is_hopeless else _LEAVE
        except BaseException as error:
            self.failure = error
        return table, sheets

    def _outputs(self, table: np.ndarray, sheets: Sequence[Sheet] = ()) -> list[np.ndarray]:
        """The array of the vectors, with NaN in the rows that have none. Nothing for a scalar objective."""
        if not self._length:
            return []
        outputs = np.full((*self._rows, table.shape[-2] - 1, self._length), np.nan, table.dtype)
        for lane, sheet in zip(self._lanes, sheets, strict=False):
            for row, vector in sheet.outputs.items():
                outputs[lane][row] = vector
        return [outputs]

    def _keep_aux(self, state: RunState) -> None:
        for ledger, ticket in zip(self.ledgers, np.ravel(state.log.details.aux).tolist(), strict=True):
            ledger.keep_aux(ticket)

    def _first_arguments(self) -> list[Any]:
        run, proposal = self.programs.prepare("begin", Call.begin)
        table = _blank(proposal.x)
        return [run, proposal, table, *self._outputs(table)]

    def _entering(self, index: int) -> Callable[..., RunState]:
        return functools.partial(_enter_and_propose if index else _absorb_first, self.phases[index])

    def _advancing(self, phase: Phase, part: RunState) -> tuple[Any, ...]:
        packing = self._packing(part)
        absorb = functools.partial(_absorb, phase, packing, self.programs.lanes is not None)
        table = _blank(part.pending.x)
        return absorb, packing.shapes, table, *self._outputs(table)

    def _packing(self, part: RunState) -> Packing:
        news = np.zeros((*self._rows, 4), part.log.total.evals.dtype)
        return Packing(part.replace(news=news), len(self._rows))


def _blank(x: Any) -> np.ndarray:
    *lanes, rows, dim = x.shape
    return np.zeros((*lanes, rows + 1, dim + COLUMNS), x.dtype)


def _report(state: RunState, xp: Any) -> Any:
    """The pending points, with a spare column. A last row has their number, after whether the run stays."""
    x, stays, count = map(xp.asarray, (state.pending.x, state.news, state.pending.count))
    lanes = [(0, 0)] * count.ndim
    last = xp.stack([stays[..., 1], count], axis=-1).astype(x.dtype)[..., None, :]
    parts = xp.pad(x, [*lanes, (0, 0), (0, 1)]), xp.pad(last, [*lanes, (0, 0), (0, x.shape[-1] - 1)])
    return xp.concatenate(parts, axis=-2)


def _read(
    call: Call, proposal: Proposal, table: Array, evals: Array, outputs: Array | None
) -> tuple[Proposal, Array, Any]:
    """The proposal up to its last row that does not wait, and its `outcome`."""
    sheet, rows = Sheet(table[:-1]), jnp.arange(1, len(table), dtype=jnp.int32)
    extra = (sheet.kind // KINDS).astype(jnp.int32) if call.problem.counts_calls else None
    is_called = (sheet.kind if extra is None else sheet.kind % KINDS) >= CALLED
    tickets = jnp.where(is_called, evals + running_count(is_called), 0)
    details = Details(sheet.x, sheet.value, sheet.violation, tickets, ~is_called, outputs, extra)
    count = jnp.max(jnp.where(sheet.kind != WAITING, rows, 0))
    return proposal.replace(count=count), *call.problem.outcome(details)


def _obeying(state: RunState, table: Array) -> RunState:
    """A run that gives up loses its budget, so that no later phase opens it again."""
    order, total = table[-1, -1], state.log.total
    total = total.replace(max_evals=jnp.where(order == _GIVE_UP, total.evals, total.max_evals))
    is_ended = jnp.stack([order == _GIVE_UP, order > 0, False, False])
    return state.replace(log=state.log.replace(total=total), news=jnp.where(is_ended, 0, state.news))


def _absorb_first(
    phase: Phase, call: Call, run: Run, proposal: Proposal, table: Array, outputs: Array | None = None
) -> RunState:
    state = plan.after_first(call, run, *_read(call, proposal, table, run.evals, outputs))
    return _obeying(_enter_and_propose(phase, call, state), table)


def _enter_and_propose(phase: Phase, call: Call, state: RunState) -> RunState:
    return _proposing(phase, call, phase.enter(call, state.replace(pending=None)))


def _absorb(
    phase: Phase,
    packing: Packing,
    has_lanes: bool,
    call: Call,
    buffers: list[Array],
    table: Array,
    outputs: Array | None = None,
) -> tuple[list[Array], Array]:
    def step() -> tuple[list[Array], Array]:
        old = packing.unpacked(buffers)
        new = phase.absorb(call, old, *_read(call, old.pending, table, old.log.total.evals, outputs))
        new = _obeying(_proposing(phase, call, new), table)
        if has_lanes:  # A lane that has ended, or waits for the others, stays as it is.
            new = choose(old.news[1] > 0, new, old)
        return packing.packed(new, jnp), _report(new, jnp)

    return tuned(step) if phase.is_tuned else step()


def _proposing(phase: Phase, call: Call, state: RunState) -> RunState:
    return phase.with_news(call, state.replace(pending=phase.propose(call, state)))
