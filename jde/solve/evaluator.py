"""Takes a run through its phases, with its points evaluated inside its compiled programs."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jde.solve import loop, plan
from jde.solve.call import Call
from jde.solve.loop import Phase
from jde.solve.problem.auxiliary import Auxiliary
from jde.solve.programs import Programs
from jde.solve.result import Result, Status
from jde.solve.state import RunState

IsLate = Callable[[], bool]


class InProgram:
    """Takes a run, or one in each of the lanes of `programs`, through its phases, which go by their index.

    Attributes:
        is_stepwise: whether Python takes each step. `advance` then returns soon, whatever the pause.
        failure: the exception that cut the last step short. What was evaluated before it counts.
        verdict: why the run cannot go on, if only the evaluator can know that.
    """

    is_stepwise = False
    failure: BaseException | None = None
    verdict: Status | None = None

    def __init__(self, call: Call, programs: Programs, auxiliary: Auxiliary | None = None) -> None:
        self.call, self.programs, self.phases = call, programs, plan.phases(call)
        self._rows = (programs.lanes.count,) if programs.lanes else ()
        self.auxiliary = auxiliary

    @functools.cached_property
    def shapes(self) -> list[RunState]:
        """Of the state in each phase. Asking for them starts to compile all programs."""
        shapes: list[RunState] = []
        for index in range(len(self.phases)):
            before = shapes[-1:] or self._first_arguments()
            shapes.append(self.programs.prepare(("enter", index), self._entering(index), *before))
        # The default's second phase takes longest to compile, and XLA works while the next one is traced.
        for index in [*range(1, 1 if self._may_end_early else len(shapes)), 0]:
            self._prepare_steps(self.phases[index], shapes[index])
        return shapes

    @property
    def _may_end_early(self) -> bool:
        """Then the steps of a later phase are compiled only once the run needs them."""
        return self.programs.lanes is None and not (
            self.call.watch.tol is None and self.call.watch.target is None
        )

    def _prepare_steps(self, phase: Phase, shapes: RunState) -> None:
        self.programs.prepare(
            ("advance", self.phases.index(phase)), *self._advancing(phase, phase.part(shapes))
        )

    def first(self, is_late: IsLate) -> RunState | None:
        """The state after the first population, in the first phase. None if nothing could be evaluated."""
        return self._call("enter", 0)

    def enter(self, index: int, state: RunState) -> RunState:
        return self._call("enter", index, state)

    def advance(self, index: int, state: RunState, pause: np.ndarray, is_late: IsLate) -> RunState:
        stays = np.asarray(state.news)[..., 1:2] > 0  # A lane that has left the phase waits for the others.
        return self._in_phase(index, state, pause * stays)

    def last_verdict(self, state: RunState) -> Status | None:
        """Returns why a run that has come to its end in `state` does not count as ended, if it does not."""
        return None

    def before_the_failures(self) -> tuple[int, RunState] | None:
        """Returns the phase and the state before the calls began to fail, if it has them, for `memory`."""
        return None

    def decoded(self, points: Any) -> Any:
        """The points that the algorithm's points stand for."""
        problem = self.call.problem
        return problem.rounded(points) if problem.equalities is None else self.programs.now(_decoded, points)

    def completed(self, result: Result) -> Result:
        """With what only the evaluator knows."""
        if self.auxiliary is None:
            return result
        programs = self._aux_programs
        try:
            before, arrays = programs.compiling, programs.now(Auxiliary.arrays, result.x)
            self.programs.compiling += programs.compiling - before
            return result.replace(aux=self.auxiliary.whole(jax.block_until_ready(arrays)))
        except Exception:
            if result.status == Status.INTERRUPTED:  # What has ended the run may well happen again.
                return result
            raise

    @functools.cached_property
    def _aux_programs(self) -> Programs:
        return Programs.of(self.auxiliary)

    def memory(self, state: RunState) -> Any:
        """What a checkpoint must hold beside the state: dicts, lists, arrays, numbers, strings and None.

        `state` is the latest one or, if that has only part of a step, the one before it.
        """
        return None

    def remember(self, memory: Any) -> None:
        """The inverse of `memory`."""

    def close(self) -> None:
        """Ends whatever it has started."""

    def _call(self, kind: str, index: int, *arguments: Any) -> RunState:
        assert self.shapes
        return self.programs((kind, index), *arguments)

    def _in_phase(self, index: int, state: RunState, *arguments: Any) -> RunState:
        phase = self.phases[index]
        self._prepare_steps(phase, self.shapes[index])
        return phase.joined(
            state, self._call("advance", self.phases.index(phase), phase.part(state), *arguments)
        )

    def _first_arguments(self) -> list[Any]:
        return []

    def _entering(self, index: int) -> Callable[..., RunState]:
        return functools.partial(_enter, self.phases[index])

    def _advancing(self, phase: Phase, part: RunState) -> tuple[Any, ...]:
        return functools.partial(_advance, phase), part, np.zeros((*self._rows, 2), np.int32)


def _enter(phase: Phase, call: Call, state: RunState | None = None) -> RunState:
    return phase.with_news(call, phase.enter(call, state or plan.first(call)))


def _advance(phase: Phase, call: Call, part: RunState, pause: Array) -> RunState:
    return loop.advance(phase, call, part, pause)


def _decoded(call: Call, points: Array) -> Array:
    return call.problem.decoded(points)


class AtOnce(InProgram):
    """For a run that never pauses. One program that returns only the log compiles sooner than several."""

    @functools.cached_property
    def shapes(self) -> list[RunState]:
        return [self.programs.prepare(("whole", 0), _whole)]

    def first(self, is_late: IsLate) -> RunState:
        return self._call("whole", 0)


def _whole(call: Call) -> RunState:
    end = plan.to_the_end(call, plan.first(call))
    search = call.members(end.search) if call.algorithm._is_multi else None
    return RunState(end.log, search=search, news=np.zeros(4, np.int32))
