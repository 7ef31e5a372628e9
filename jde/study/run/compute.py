"""Takes a group of runs further with the driver of `minimize`, in whichever process and thread is given it.

A call starts from a state on the host and ends in one, so it needs no file system, and any worker can go on.
"""

import contextlib
import dataclasses
import functools
import hashlib
import io
import math
import threading
import time
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jde
from jde._xla import environment
from jde._xla.lanes import Lanes
from jde.core.partition import partition
from jde.core.population import Members
from jde.core.record import is_number
from jde.multi._algorithm import members_in
from jde.solve import programs
from jde.solve.call import Call
from jde.solve.driver import Driver
from jde.solve.evaluator import AtOnce, InProgram
from jde.solve.python.evaluator import InPython
from jde.solve.python.problem import PythonProblem
from jde.solve.state import Log, RunState, from_bytes, to_bytes
from jde.study import methods
from jde.study.errors import Refusal
from jde.study.run import external, groups, tasks
from jde.study.run.case import Case, Prepared, hardware, versions
from jde.study.run.check import FinalCheck
from jde.study.run.groups import Group, Lane, Outcome
from jde.study.store.series import Settings, StoredRun
from jde.study.store.unfinished import Snapshot
from jde.study.suites import SUITES, Function

_INTERVAL = 1.0  # The seconds between two chances to save.

_tracing = threading.Lock()  # Held to trace, and to clear JAX's caches.
_kept: dict[Hashable, dict[Hashable, Any]] = {}  # For each program, in the order of their last use.
_running: set[int] = set()  # The threads that share the devices now.


def compute(
    suite: str,
    method: str,
    function: Function,
    dim: int,
    max_evals: int,
    runs: Sequence[int],
    *,
    functions: Sequence[Function] = (),
    **options: Any,
) -> list[StoredRun]:
    """Some runs as a worker computes them, but in this process, to the end of the budget, and not stored.

    Calls that name the same `functions` of a CEC suite share a compilation, as a study's runs do.
    """
    counts = SUITES[suite].checkpoints(dim, max_evals)
    settings = Settings(
        "", suite, method, "", dim, max_evals, 0, "float64", options, -1.0, counts, [], [], []
    )
    case = Case(settings, method, options, function, methods.build(method, options).lanes(dim))
    whole = groups.cut(
        [groups.lanes_of(case, sorted(set(runs)))], hardware(), evals=2**62, functions=functions
    )
    return [run for group in whole for run in advance(dataclasses.replace(group, seconds=math.inf)).runs]


def advance(group: Group) -> Outcome:
    """To the end of its runs or, if they are saved as they go, for its `seconds`."""
    environment.set_up_compiler()
    outcome, devices = Outcome(versions()), jax.local_device_count()
    width = devices * (group.width or -(-len(group.lanes) // devices))
    lanes = [*group.lanes, *[None] * (-len(group.lanes) % width)]
    try:
        with jax.enable_x64(group.case.settings.dtype == "float64"):  # Each thread has its own setting.
            if group.case.is_external:
                return _of_a_rival(group, outcome)
            for start in range(0, len(lanes), width):
                _drive(group, lanes[start : start + width], start, outcome)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise Refusal(
            f"a device ran out of memory with {width // devices:,} lanes; ask for fewer with --lanes"
        ) from None
    finally:
        _running.discard(threading.get_ident())
    return outcome


def forget_programs() -> None:
    """They hold a user's functions as those were when a study traced them."""
    _kept.clear()


def _of_a_rival(group: Group, outcome: Outcome) -> Outcome:
    """An external optimizer cannot be paused or batched, so its runs are made whole, one after another."""
    checks: dict[Hashable, FinalCheck] = {}
    for index, lane in enumerate(group.lanes):
        if lane:
            case, began = lane.case, time.monotonic()
            with _tracing:
                prepared = case.prepared(lane.tag.run)
            log, notes = external.run(case.call(case.algorithm(), prepared, lane.tag.run), prepared)
            check = checks.setdefault(lane.problem, FinalCheck(prepared.functions, prepared.problem))
            outcome.runs.append(_record(lane, prepared, check, log) | notes)
            outcome.lanes.append(index)
            outcome.running += time.monotonic() - began
    return outcome


def _record(
    lane: Lane, prepared: Prepared, check: FinalCheck, log: Log, members: Members | None = None
) -> StoredRun:
    """Returns the run as it is stored, once its best point has passed the check."""
    if check.applies_to(log.best):
        with _tracing:
            check.confirm(lane.tag.run, log.best)
    return lane.case.record(lane.tag.run, prepared, log, members)


def _drive(group: Group, lanes: list[Lane | None], start: int, outcome: Outcome) -> None:
    """Adds to `outcome` what the lanes from number `start` on give."""
    with _tracing:
        evaluator, records = _evaluator(group, lanes)
        if not (isinstance(evaluator, InPython) and evaluator.call.algorithm._is_multi):
            assert evaluator.shapes
        elif group.snapshot:  # Otherwise its first call shows how many objectives there are.
            evaluator.learn_length(_memory_in(group.snapshot.rows[0]))
    driver, saved = Driver(evaluator), group.snapshot
    if group.is_saved:
        evaluator.programs.load()
        driver.interval = _INTERVAL
        driver.is_enough = lambda: driver.seconds >= group.seconds or tasks.is_called_off()
    if saved and saved.maker == _maker(evaluator.shapes):
        rows = saved.rows[np.arange(len(lanes)) % len(saved.rows)]
        driver.phase, driver.state = saved.phase, from_bytes(rows, evaluator.shapes[saved.phase])
        if isinstance(evaluator, InPython):
            _remember(evaluator, rows)
    elif saved and group.is_under_way:
        raise Refusal("the workers differ in their jde, their JAX or their kind of device")
    outcome.began_again = bool(saved and not driver.state)
    _running.add(threading.get_ident())
    with contextlib.closing(evaluator):
        driver.run()
    outcome.running += driver.seconds / len(_running)
    outcome.compiling += evaluator.programs.compiling

    assert driver.state
    log, is_going_on = jax.device_get(driver.state.log), driver.is_going_on
    several = _members(evaluator, driver.state.search) if evaluator.call.algorithm._is_multi else None
    for index, record in enumerate(records):
        if lanes[index] and not is_going_on[index]:
            own, members = jax.tree.map(lambda leaf, index=index: leaf[index], (log, several))
            run = record(own, members)
            if isinstance(evaluator, InPython) and evaluator.problem.skips_errors:
                run["nfail"] = evaluator.ledgers[index].failures
            outcome.runs.append(run)
            outcome.lanes.append(start + index)
    if is_going_on.any():
        rows = to_bytes(driver.state, len(lanes))
        if isinstance(evaluator, InPython):
            rows = np.concatenate([rows, _memory_rows(evaluator, driver.state)], axis=1)
        rows = rows[: len(group.lanes)]
        outcome.snapshot = Snapshot(
            driver.phase, int(log.total.evals[is_going_on].min()), _maker(evaluator.shapes), rows
        )


def _members(evaluator: InProgram, search: Any) -> Members:
    """Of each lane, with the points as they were evaluated."""
    members = members_in(search)
    x = (
        np.stack(list(map(evaluator.decoded, np.asarray(members.x))))
        if evaluator.is_stepwise
        else evaluator.decoded(members.x)
    )
    return jax.device_get(members.replace(x=x))


def _memory_rows(evaluator: InPython, state: RunState) -> np.ndarray:
    """A row of bytes for each lane, which ends in an archive of its arrays and the archive's length."""
    archives = []
    for arrays, ledger in zip(evaluator.memory(state), evaluator.ledgers, strict=True):
        # Only a study counts the further calls of the constraints, so a checkpoint's memory lacks them.
        arrays["extra"] = ledger.extra
        np.savez(file := io.BytesIO(), **arrays)
        archives.append(file.getvalue() + len(file.getvalue()).to_bytes(8))
    return np.stack([np.frombuffer(one.rjust(max(map(len, archives))), np.uint8) for one in archives])


def _remember(evaluator: InPython, rows: np.ndarray) -> None:
    """Gives each lane the memory with which its row ends."""
    evaluator.remember(memory := [_memory_in(row) for row in rows])
    for ledger, own in zip(evaluator.ledgers, memory, strict=True):
        ledger.extra = int(own["extra"])


def _memory_in(row: np.ndarray) -> dict[str, Any]:
    return dict(np.load(io.BytesIO(row[-8 - int.from_bytes(row[-8:].tobytes()) : -8].tobytes())))


def _evaluator(group: Group, lanes: list[Lane | None]) -> tuple[InProgram, list[Any]]:
    """For the lanes, and for each a function from its log to its stored run. An idle one copies another."""
    kept, algorithms, problems = _kept_for(group), dict[str, Any](), dict[Hashable, Any]()
    calls, records, spare = list[Call](), [], next(filter(None, (*lanes, *group.lanes)))
    for given in lanes:
        case, tag = lane = given or spare
        if tag.series not in algorithms:
            algorithms[tag.series] = case.algorithm()
        # A problem is read, checked and traced once for its program, unless each run has its own.
        place, name = (
            problems if case.has_instances else kept,
            (lane.problem, case.settings.dtype, case.settings.gradients),
        )
        if name not in place:
            place[name] = case.prepared(tag.run)
        calls.append(case.call(algorithms[tag.series], place[name], tag.run, is_busy=given is not None))
        check = place.setdefault((name, FinalCheck), FinalCheck(place[name].functions, place[name].problem))
        records.append(functools.partial(_record, lane, place[name], check))
    if len({*map(groups.algorithm_kind, algorithms.values())}) > 1:
        raise Refusal("its runs share a program in the study, but not in a worker; give random data a seed")

    # Each call brings new copies of a notebook's classes, so the first copy stands for them.
    each, first = [partition(call) for call in calls], calls[0]
    kind = (
        not group.is_saved and case.code,
        str(jax.tree.structure((first.algorithm, first.watch))),
        first.gradients,
    )
    structure = kept.setdefault(kind, each[0][1])
    mapping = Lanes(len(lanes), _differing(first, group))
    compiled = programs.Programs(
        mapping.stacked([arrays for arrays, _ in each]),
        structure,
        mapping,
        kept["label"],
        first.problem.fun is None,
    )
    if first.problem.fun is not None:
        return (InProgram if group.is_saved else AtOnce)(first, compiled), records
    x64 = group.case.settings.dtype == "float64"
    in_python = PythonProblem(place[name].functions, first.problem, x64, place[name].calling)
    in_python.warned = kept.setdefault("warned", in_python.warned)  # Once for all groups of the program.
    return InPython(first, compiled, in_python), records


def _differing(call: Call, group: Group) -> tuple[bool, ...]:
    """Which of a call's arrays have a row for each lane."""

    def marked(tree: Any, differs: Any) -> Any:
        return jax.tree.map(lambda leaf: np.bool_(differs(leaf)) if is_number(leaf) else leaf, tree)

    same, own = marked(call, lambda _: False), marked(call, lambda _: True)
    marks = same.replace(
        algorithm=marked(call.algorithm, lambda option: group.is_saved and not np.ndim(option)),
        problem=(own if group.has_problem_lanes else same).problem,
        key=own.key,
        watch=own.watch.replace(record_at=same.watch.record_at),
    )
    return tuple(map(bool, partition(marks)[0]))


def _kept_for(group: Group) -> dict[Hashable, Any]:
    """Only the latest programs are kept, so memory stays flat. JAX's caches hold nothing that they need."""
    most = tasks.MOST_IN_FLIGHT * group.is_saved
    if group.program not in _kept:
        jax.clear_caches()
        programs.forget(most)
    kept = _kept[group.program] = _kept.pop(group.program, {"label": object()})
    for old in list(_kept)[: -most - 1]:
        del _kept[old]
    return kept


def _maker(shapes: Any) -> str:
    layout = [(path, leaf.shape[1:], leaf.dtype) for path, leaf in jax.tree.leaves_with_path(shapes)]
    return f"{_software()} {hashlib.sha256(repr(layout).encode()).hexdigest()[:16]}"


@functools.cache
def _software() -> str:
    """A checkout changes under one version number, so jde is known by its source."""
    package = Path(jde.__file__).parent
    texts = sorted(path.read_text(encoding="utf-8") for path in package.rglob("[!.]*.py"))
    source = hashlib.sha256("".join(texts).encode()).hexdigest()[:16]
    return " ".join([source, *(versions()[name] for name in ("jde", "jax", "jaxlib", "platform"))])
