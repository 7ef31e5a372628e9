"""`minimize` outside `jit`, `vmap` and `grad`, where the driver runs it. Results here have a flat `x`."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jde._xla import callbacks
from jde.solve.call import Call
from jde.solve.driver import Driver
from jde.solve.evaluator import InProgram
from jde.solve.recovery import salvage
from jde.solve.recovery.checkpoint import Checkpoint
from jde.solve.result import Result, Status
from jde.solve.state import RunState

_INTERVAL = 0.1


def run(
    evaluator: InProgram,
    shown: Callable[[Result], Result],
    callback: Any,
    x64: bool,
    checkpoint: Checkpoint | None,
    checked: Callable[[Result], Result] | None = None,
    offered: Callable[[Result], Any] | None = None,
    **options: Any,
) -> Result:
    """`shown` gives a result the form that the user sees, and `x64` is JAX's setting for the callback.

    The last result is `checked` before a checkpoint stores it. The callback and an exception get what is
    `offered`, if that is another form.
    """
    whole = None  # The latest phase and state that a run can go on from.

    def offer(phase: int, state: RunState) -> None:
        nonlocal whole
        assert checkpoint
        whole = phase, state
        checkpoint.offer(evaluator, phase, state)

    def stops() -> Any:
        so_far = (offered or shown)(_result(driver, Status.RUNNING))
        with jax.enable_x64(x64):
            try:
                return callback(so_far)
            except StopIteration:  # SciPy's way to stop.
                return True

    driver = Driver(evaluator, _INTERVAL, callback=None if callback is None else stops, **options)
    evaluator.programs.load()
    if checkpoint:
        driver.save, (driver.phase, driver.state) = offer, checkpoint.resumed(evaluator)
    if not evaluator.is_stepwise:  # These then compile beside the search.
        last = evaluator.shapes[-1]
        evaluator.programs.expect(Call.result, last.log, np.int32(0))
        evaluator.programs.expect(Call.members, last.search)
    try:
        stop = driver.run()
        assert driver.state
        stop = stop or evaluator.last_verdict(driver.state)
        if checkpoint and whole and stop:
            checkpoint.leave(evaluator, *whole)
        result = _result(driver, stop)
        result = checked(result) if checked and not evaluator.verdict else result
        if checkpoint:
            checkpoint.finish(evaluator, result)
        return result
    except BaseException as error:
        if checkpoint and whole:
            with contextlib.suppress(TypeError):  # An aux that cannot be stored, as `error` then says.
                checkpoint.leave(evaluator, *whole)
        _explain(error, driver, shown, offered)
        raise


def _explain(error: BaseException, driver: Driver, shown: Callable[[Result], Result], offered: Any) -> None:
    """Gives the exception the best result so far."""
    failing, is_inside = None, salvage.is_from_the_problem(driver, error)
    if is_inside:
        with contextlib.suppress(Exception, KeyboardInterrupt), callbacks.unlogged():
            driver.state, failing = salvage.salvaged(driver)
    if driver.state is not None:
        flat = _result(driver, Status.INTERRUPTED)
        so_far = shown(flat)
        with contextlib.suppress(AttributeError):
            error.result = offered(flat) if offered else so_far  # type: ignore[attr-defined]
        note = f"The best of the {so_far.nfev} evaluations before was {so_far.fun}, at {so_far.x!r}."
        if driver.evaluator.call.algorithm._is_multi:
            note = f"The {so_far.nfev} evaluations before have a front."
        error.add_note(f"{note} The exception's `result` holds it.")
        if failing is not None:
            point = driver.evaluator.call.problem.rounded(failing)
            error.add_note(f"One point at which it fails is {shown(flat.replace(x=point)).x!r}.")
    if is_inside:
        error.add_note(salvage.MEND)


def _result(driver: Driver, stop: Status | None) -> Result:
    state, evaluator, programs = driver.state, driver.evaluator, driver.evaluator.programs
    assert state
    result = programs.now(Call.result, state.log, np.int32(stop or -1))
    population = evaluator.call.population(programs.now(Call.members, state.search) or state.trials, np)
    try:
        population = population.replace(x=jax.block_until_ready(evaluator.decoded(population.x)))
    except Exception:
        if stop != Status.INTERRUPTED:  # Else it is a constraint that has ended the run, and raises again.
            raise
        population = population.replace(x=evaluator.call.problem.rounded(population.x))
    return evaluator.completed(result.replace(population=population))
