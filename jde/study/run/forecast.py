"""How long the rest of a study will take, from the runs that have ended and the speeds that were measured."""

import bisect
import collections
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax

from jde.study import methods
from jde.study.run.groups import Group, Outcome
from jde.study.run.tasks import Failure
from jde.study.store.series import Series

_Cell = tuple[str, Any]  # The name of a series, and a function.


class _Batch(NamedTuple):
    """Lanes that step together, so that all cost as much as the longest of their runs.

    Attributes:
        runs: How many runs it has of each series and function.
        lanes: How many lanes it has, with the idle ones.
        done: The evaluations that each run has behind it.
    """

    runs: tuple[tuple[_Cell, int], ...]
    lanes: int
    done: int
    max_evals: int


class Forecast:
    """The work that is left, how long runs have lasted, and the cost of an evaluation and of a compilation.

    Of the `stored` runs it takes only the evaluations, which are the same on any machine.
    """

    def __init__(self, groups: Sequence[Group], stored: Iterable[Series] = ()) -> None:
        self._left: dict[tuple[Any, ...], collections.Counter[_Batch]]
        self._left = collections.defaultdict(collections.Counter)
        for group in groups:
            self._left[group.work].update(_batches(group))
        self._programs: dict[Any, tuple[Any, ...]] = {}
        self._uncompiled = {self.program(group) for group in groups}
        self._compiling: dict[tuple[Any, ...], float] = {}
        # Seconds and work, under a group's `work` and under ever wider kinds of it.
        self._costs: dict[Any, list[float]] = collections.defaultdict(lambda: [0.0, 0.0])
        # The evaluations of the runs that have ended, in rising order.
        self._lengths: dict[_Cell, list[int]] = collections.defaultdict(list)
        for series in stored:
            name = series.settings.name
            for (function, _), run in series.runs.items():
                bisect.insort(self._lengths[name, function], run["evals"])

    def program(self, group: Group) -> tuple[Any, ...]:
        """Returns a key that is equal for groups which share a compilation."""
        if (key := (group.program, group.runs[0].tag.series)) not in self._programs:
            self._programs[key] = _shape(group)
        return self._programs[key]

    def observe(self, group: Group, compiling: float, running: float, evals: int) -> None:
        """Learns the seconds that a group's program takes to compile, and to run for `evals` evaluations."""
        self._compiling.setdefault(self.program(group), compiling)
        for kind in _kinds(group.work):
            self._costs[kind][0] += running
            self._costs[kind][1] += max(1, evals) * _weight(group.work)

    def finish(self, group: Group, outcome: Outcome | Failure) -> None:
        """Takes what a worker has done off what is left."""
        self._left[group.work] -= collections.Counter(_batches(group))
        self._uncompiled.discard(self.program(group))
        if isinstance(outcome, Failure):
            return
        if rest := group.after(outcome):
            self._left[group.work].update(_batches(rest))
        self.observe(group, outcome.compiling, outcome.running, spent(group, outcome))
        for at, run in zip(outcome.lanes, outcome.runs, strict=True):
            if lane := group.lanes[at]:
                bisect.insort(self._lengths[lane.tag.series, lane.tag.function], run["evals"])

    def seconds(self) -> float | None:
        """Returns the seconds that one worker needs for what is left, or None before any speed is known."""
        if not self._compiling:
            return None
        by_method = collections.defaultdict(list)
        for ((_, method, *_), _), seconds in self._compiling.items():
            by_method[method].append(seconds)
        means = {method: statistics.fmean(times) for method, times in by_method.items()}
        usual = statistics.fmean(means.values())
        total = sum(self._compiling.get(one, means.get(one[0][1], usual)) for one in self._uncompiled)
        for one in self._left:
            seconds, work = next(self._costs[kind] for kind in _kinds(one) if kind in self._costs)
            total += self.size(one) * seconds / work
        return total

    def size(self, work: tuple[Any, ...]) -> float:
        """Returns the evaluations that are left of the groups with this `work`, weighted by the dimension."""
        batches = self._left[work].items()
        return _weight(work) * sum(count * one.lanes * self._length(one) for one, count in batches)

    def run_length(self, group: Group) -> float:
        """Returns the evaluations for which the first lanes of a group are expected to run."""
        return self._length(next(_batches(group)))

    def _length(self, batch: _Batch) -> float:
        """Runs are taken to last as those have that came as far, or to use their budget if there are none."""
        longest = 0.0
        for cell, count in batch.runs:
            lengths = self._lengths.get(cell, [])
            lengths = lengths[bisect.bisect_right(lengths, batch.done) :] if batch.done else lengths
            longest = max(longest, _expected_maximum(lengths, count) if lengths else batch.max_evals)
        return max(0, min(longest, batch.max_evals) - batch.done)


def _expected_maximum(rising: Sequence[int], draws: int) -> float:
    """Returns the mean of the largest of `draws` values, each drawn at random from those given."""
    n = len(rising)
    return sum(value * (((i + 1) / n) ** draws - (i / n) ** draws) for i, value in enumerate(rising))


def _batches(group: Group) -> Iterator[_Batch]:
    width, done = group.width or len(group.lanes), group.snapshot.evals if group.snapshot else 0
    for start in range(0, len(group.lanes), width):
        tags = [lane.tag for lane in group.lanes[start : start + width] if lane]
        runs = collections.Counter((tag.series, tag.function) for tag in tags)
        yield _Batch(tuple(runs.items()), width, done, group.case.settings.max_evals)


def spent(group: Group, outcome: Outcome) -> int:
    """Returns the evaluations that an outcome has cost. A batch's lanes all step until the last ends."""
    width, longest = group.width or len(group.lanes), collections.defaultdict[int, int](int)
    for at, run in zip(outcome.lanes, outcome.runs, strict=True):
        longest[at // width] = max(longest[at // width], run["evals"])
    reached = outcome.snapshot.evals if outcome.snapshot else sum(longest.values())
    return width * (reached - (group.snapshot.evals if group.snapshot and not outcome.began_again else 0))


def _kinds(one: tuple[Any, ...]) -> list[Any]:
    _, method, dim, *_ = one
    return [one, (method, dim), method, None]


def _weight(one: tuple[Any, ...]) -> int:
    """An evaluation's cost is taken to grow in proportion to the dimension."""
    return one[2]


def layout(groups: Sequence[Group], devices: int) -> str:
    """How many programs and lanes there are, in words."""
    sizes = [group.width * devices or len(group.lanes) for group in groups]
    lanes = _counted(max(sizes), "lane")
    cells = {(group.program, group.case.settings.name): group for group in groups}.values()
    words = f"{_counted(len({_shape(group) for group in cells}), 'program')} of "
    words += lanes if min(sizes) == max(sizes) else f"{min(sizes):,} to {lanes}"
    words += f" over {devices} devices" * (devices > 1)
    if saved := sum(group.is_saved for group in groups):
        words += f", in {_counted(saved, 'batch', 'es')}"
    if begun := sum(len(group.runs) for group in groups if group.snapshot):
        words += f"; {_counted(begun, 'run')} will go on from a saved state"
    return words


def _shape(group: Group) -> Any:
    """On a CPU, groups of one `program` are compiled apart where a static option is swept."""
    return group.program, group.width and jax.tree.structure(
        methods.build(group.case.source, group.case.options)
    )


def _counted(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{plural * (number != 1)}"


def in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
