"""Cuts a study's runs into groups, each of which one worker computes with one program.

On a CPU a run has the same lane of the same program however the study is cut, and so gives the same bits.
On an accelerator, all runs that can share a program fill the lanes of a few equal groups.
"""

import collections
import dataclasses
import hashlib
import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import numpy as np

from jde._xla import fusion
from jde.study import methods, suites
from jde.study.errors import warn
from jde.study.run.case import Case, Hardware
from jde.study.store.series import StoredRun
from jde.study.store.unfinished import Saved, Snapshot, Tag, Unfinished


class Lane(NamedTuple):
    """A run."""

    case: Case
    tag: Tag

    @property
    def problem(self) -> tuple[Any, ...]:
        """Equal for lanes that solve the same one."""
        return self.case.settings.suite, self.tag.function, self.tag.run * self.case.has_instances


@dataclass
class Outcome:
    """What a worker's time on a group gave, with which package versions and in how many seconds.

    Attributes:
        runs: Those that have ended, and `lanes` the place of each in the group.
        snapshot: Where the others stand, if there are any.
        began_again: Whether the group came with a snapshot that other software had saved.
    """

    versions: dict[str, str]
    runs: list[StoredRun] = field(default_factory=list)
    compiling: float = 0.0
    running: float = 0.0
    lanes: list[int] = field(default_factory=list)
    snapshot: Snapshot | None = None
    began_again: bool = False


@dataclass(frozen=True)
class Group:
    """Runs that go through one program, spread over a worker's devices.

    Attributes:
        lanes: An idle one is None. It fills the group, or its run has ended.
        program: Equal for groups that share a compilation.
        has_problem_lanes: Whether each lane has its own copy of a problem's data.
        width: How many lanes a device takes to their end at a time. With 0 it has all, and they are saved.
        share: How much it takes of the lanes that a device can hold.
        snapshot: Where its runs stand, if they have begun.
        seconds: How long it may go on before it is saved.
        is_under_way: Whether `snapshot` is from this study's workers, and not from a file.
    """

    lanes: tuple[Lane | None, ...]
    program: tuple[Any, ...]
    has_problem_lanes: bool
    width: int = 0
    share: Fraction = Fraction(1)
    snapshot: Snapshot | None = None
    seconds: float = 0.0
    is_under_way: bool = False

    @property
    def is_saved(self) -> bool:
        return not self.width

    @property
    def runs(self) -> list[Lane]:
        return [lane for lane in self.lanes if lane]

    @property
    def case(self) -> Case:
        """The first. It has the method, the dimension, the budget and the precision of all."""
        return next(lane.case for lane in self.lanes if lane)

    @property
    def work(self) -> tuple[Any, ...]:
        """Equal for groups whose evaluations cost the same."""
        return (*self.program, self.case.function) if self.case.shared else self.program

    @property
    def name(self) -> str:
        first, variants = self.case.settings, len({lane.case.settings.variant for lane in self.runs})
        method = (
            f"{variants} variants of {first.method}" if variants > 1 else f"{first.method} {first.variant}"
        )
        problems = dict.fromkeys(f"{suites.label(run.problem[1])} of {run.problem[0]}" for run in self.runs)
        return f"{method.strip()} on {' and '.join(problems)} at D = {first.dim}"

    def after(self, outcome: Outcome) -> "Group | None":
        """What is left of it."""
        if outcome.snapshot is None:
            return None
        ended = set(outcome.lanes)
        lanes = tuple(None if index in ended else lane for index, lane in enumerate(self.lanes))
        return dataclasses.replace(self, lanes=lanes, snapshot=outcome.snapshot, is_under_way=True)

    def saved(self) -> Saved:
        assert self.snapshot
        return Saved([lane and lane.tag for lane in self.lanes], self.has_problem_lanes, self.snapshot)


def lanes_of(case: Case, runs: Iterable[int]) -> list[Lane]:
    name, digest = case.settings.name, _digest(case.settings, case.code, case.own and case.own.code)
    return [Lane(case, Tag(name, case.function, run, digest)) for run in runs]


def cut(
    cases: Sequence[list[Lane]],
    hardware: Hardware,
    most: int = 0,
    unfinished: Unfinished | None = None,
    evals: int = 1,
    functions: Sequence[suites.Function] = (),
) -> list[Group]:
    """Groups of the lanes of some cases. Those that go on from a snapshot come first.

    On a CPU a group has about `evals` evaluations. On an accelerator, or if `most` is given, it has at most
    that many lanes a device, or else what fits in half the memory.
    `functions` are all of the study's, also those whose runs are stored.
    """
    # An external optimizer's runs are long, and are not saved as they go, so each is a group.
    if rivals := [lane for lanes in cases if lanes[0].case.is_external for lane in lanes]:
        ours = cut(
            [lanes for lanes in cases if not lanes[0].case.is_external],
            hardware,
            most,
            unfinished,
            evals,
            functions,
        )
        return ours + [Group((lane,), lane.case.program, False, 1) for lane in rivals]
    files = unfinished.read(lane.tag for lanes in cases for lane in lanes) if unfinished else []
    if hardware.platform == "cpu" and not most:
        if files:
            warn("runs that were saved under way begin again; on a CPU, only --lanes goes on with them")
        by_program = collections.defaultdict[Hashable, list[Group]](list)
        for lanes in _sharing(cases, functions):
            by_program[lanes[0].case.program].extend(_in_turn(lanes, hardware.devices, evals))
        return list(itertools.chain(*by_program.values()))
    found = [group for alike in _alike(cases) for group in _at_once(*alike, hardware, most, files)]
    return sorted(found, key=lambda group: group.snapshot is None)


def _sharing(cases: Sequence[list[Lane]], functions: Sequence[suites.Function]) -> Iterator[list[Lane]]:
    """The same, where the functions of a CEC suite share a program.

    Gradients need each one's own formula, and so does a rotation that is too large for a kernel.
    """
    every = dict.fromkeys([*functions, *(lanes[0].case.function for lanes in cases)])
    for lanes in cases:
        case, settings = lanes[0].case, lanes[0].case.settings
        may_share = not (case.own or settings.gradients) and settings.dim <= fusion.MAX_UNROLLED
        if may_share and (suite := suites.SUITES[settings.suite]).has_menu:
            shared = tuple(sorted(one for one in every if settings.dim in suite.dims_of(one)))
            case = dataclasses.replace(case, shared=shared)
        yield [lane._replace(case=case) for lane in lanes]


def _in_turn(lanes: list[Lane], devices: int, evals: int) -> Iterator[Group]:
    """A run's number decides its lane."""
    case, by_run = lanes[0].case, {lane.tag.run - 1: lane for lane in lanes}
    # A user's function may be slow, and a crash should still cost little.
    size = devices * (1 if case.own else max(1, evals // (devices * case.width * case.settings.max_evals)))
    for _, rounds in itertools.groupby(
        sorted({run // case.width for run in by_run}), lambda one: one // size
    ):
        runs = (one * case.width + lane for one in rounds for lane in range(case.width))
        yield Group(tuple(map(by_run.get, runs)), case.program, case.has_instances, case.width)


def _alike(cases: Sequence[list[Lane]]) -> list[tuple[Any, Any, list[Lane]]]:
    """The lanes that share a program, each time with the algorithm and the problem of the first."""
    found: dict[Hashable, tuple[Any, Any, list[Lane]]] = {}
    algorithms: dict[str, Any] = {}
    problems: dict[Hashable, Any] = {}
    for lanes in cases:
        case = lanes[0].case
        settings = case.settings
        if (name := settings.name) not in algorithms:
            algorithms[name] = methods.build(case.source, case.options)
        if (place := (settings.suite, case.function, settings.dim)) not in problems:
            problems[place] = case.problem(1)
        algorithm, problem = algorithms[name], problems[place]
        budget = settings.max_evals, *case.record_at
        kind = settings.method, budget, _recording(case), algorithm_kind(algorithm), problem_kind(problem)
        found.setdefault(kind, (algorithm, problem, []))[2].extend(lanes)
    return list(found.values())


def _at_once(
    algorithm: Any, problem: Any, alike: list[Lane], hardware: Hardware, most: int, files: Sequence[Saved]
) -> Iterator[Group]:
    case, waiting = alike[0].case, {lane.tag: lane for lane in alike}
    need = algorithm.run_bytes(case.settings.dim)
    need += _differ(alike) * sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(problem))
    room = hardware.devices * (most or max(1, hardware.capacity // 2 // need))
    family, *names = case.program
    kind = _digest(
        family, sorted({str(lane.case.code) for lane in alike}), case.settings.options, _recording(case)
    )

    def group(lanes: Sequence[Lane | None], has_problem_lanes: bool, snapshot: Snapshot | None) -> Group:
        # A NumPy function is not called from several threads at once.
        share = Fraction(len(lanes), room) if not problem._in_python else Fraction(1)
        program = (kind, has_problem_lanes, len(lanes)), *names
        return Group(tuple(lanes), program, has_problem_lanes, 0, share, snapshot)

    for saved in files:
        lanes = [waiting.pop(tag, None) if tag else None for tag in saved.tags]
        if not (busy := [index for index, lane in enumerate(lanes) if lane]):
            continue
        has_problem_lanes = saved.has_problem_lanes or _differ(list(filter(None, lanes)))
        if len(lanes) <= room:  # In the same lanes of the same program, the runs keep their bits.
            yield group(lanes, has_problem_lanes, saved.snapshot)
            continue
        for part in _equal_parts(busy, room, hardware.devices):
            rows = saved.snapshot.rows[[busy[0] if index is None else index for index in part]]
            snapshot = dataclasses.replace(saved.snapshot, rows=rows)
            yield group([None if at is None else lanes[at] for at in part], has_problem_lanes, snapshot)
    fresh = list(waiting.values())
    has_problem_lanes = _differ(fresh)
    for part in _equal_parts(fresh, room, hardware.devices):
        yield group(part, has_problem_lanes, None)


def _equal_parts(items: Sequence[Any], room: int, devices: int) -> Iterator[list[Any]]:
    """The fewest that hold the items, each filled with None to one size that the devices can share."""
    if items:
        count = -(-len(items) // room)
        size = devices * -(-len(items) // (count * devices))
        for start in range(0, len(items), size):
            yield [*items[start : start + size], *[None] * (start + size - len(items))]


def _differ(lanes: Sequence[Lane]) -> bool:
    return len({lane.problem for lane in lanes}) > 1


def _recording(case: Case) -> Hashable:
    """What gives the log of a run its shape."""
    return case.settings.dtype, len(case.record_at), len(case.settings.targets), case.is_observed, case.traces


def algorithm_kind(algorithm: Any) -> Hashable:
    """Equal for algorithms that differ only in single numbers. Lanes share an option that is an array."""
    leaves, structure = jax.tree.flatten(algorithm)
    arrays = [np.asarray(leaf) for leaf in leaves]
    contents = tuple((array.dtype, array.shape, array.ndim and array.tobytes()) for array in arrays)
    return structure, str(structure), contents  # The text tells 1 from 1.0 and True.


def problem_kind(problem: Any) -> Hashable:
    """Equal for problems that differ only in their data and their names, as F17 and F18 of BBOB do."""
    nameless = problem.replace(function="", suite="custom" * (problem.suite == "custom"))
    leaves, structure = jax.tree.flatten(nameless)
    return structure, problem.formula, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
