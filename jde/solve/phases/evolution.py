"""The phases in which the algorithm itself takes the steps."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jde._xla import fusion
from jde._xla.compiler import tuned
from jde.core import transitions
from jde.core.arrays import first_largest, pad
from jde.core.population import Population
from jde.core.record import choose
from jde.core.state import Proposal, Run
from jde.solve.call import Call
from jde.solve.local import moves
from jde.solve.loop import Phase
from jde.solve.phases import blocks, shares, traces
from jde.solve.state import Log, RunState, costs


@dataclasses.dataclass(frozen=True)
class Evolution(Phase):
    """The algorithm, in its phase `label`."""

    label: Any
    is_first: bool

    fields = ("log", "run", "search", "trials", "level")

    def enter(self, call: Call, state: RunState) -> RunState:
        def entered() -> RunState:
            started = _started(call, state) if self.is_first else state
            search = transitions.enter(call.algorithm, started.search, self.label)
            if started.level:
                level, run, search = started.level.renewed(started.run, search)
                started = started.replace(level=level, run=run)
            return self._with_room_for_trials(call, started.replace(search=search))

        return tuned(entered)

    def stays(self, call: Call, state: RunState) -> Array:
        stays = transitions.stays(call.algorithm, state.run, state.search, self.label)
        return stays if state.log.evidence is None else stays & ~state.log.is_converged

    def propose(self, call: Call, state: RunState) -> Proposal:
        return transitions.propose(call.algorithm, state.run, state.search)

    def absorb(self, call: Call, state: RunState, proposal: Proposal, ranks: Array, details: Any) -> RunState:
        batch, level = call.batch(proposal, ranks, details), state.level
        log = state.log.noted(batch, details)  # Read first, so that the update may overwrite the points.
        told = level.relaxed(state.run, proposal, ranks, details) if level else batch
        run = transitions.counted(state.run, told)
        if details and details.extra is not None:  # Its progress follows all that is spent.
            run = run.replace(evals=jnp.minimum(state.run.evals + costs(batch, details)[-1], run.max_evals))
        elif (
            details and details.is_free is not None
        ):  # The algorithm counts every point, and gets these back.
            run = run.replace(max_evals=run.max_evals + batch.count - costs(batch, details)[-1])
        search = transitions.update(call.algorithm, run, state.search, told.trials, proposal.notes)
        look = _look(call, run, search, traces.LastStep(state.search, told, proposal.notes))
        log = log.counted(call.watch, batch, details, look)
        judged = _with_evidence(call, log, run, state.search, search, told.trials)
        if level:  # A search that has ended beyond the constraints confirms nothing.
            judged = choose(level.at(state.run) > 0, log, judged)
            level, run, search = level.after(state.run, run, search, told.trials, details)
        return state.replace(
            log=judged, run=run, search=search, trials=state.trials and batch.trials, level=level
        )

    def step(self, call: Call, state: RunState) -> RunState:
        spare = transitions.spare_rows(call.algorithm)
        if spare is None or not fusion.is_available():
            return super().step(call, state)
        propose = functools.partial(self.propose, call, state)
        evaluate = functools.partial(call.problem.evaluate, total=state.log.total)
        return self.absorb(
            call, state, *blocks.evaluated(propose, evaluate, *spare, workers=call.problem.workers)
        )

    def _with_room_for_trials(self, call: Call, state: RunState) -> RunState:
        if state.trials is None:
            return state
        rows, (x, fitness) = len(jax.eval_shape(self.propose, call, state).x), jax.tree.leaves(state.trials)
        fitness = jnp.where(jnp.arange(rows) < len(x), pad(fitness, rows), jnp.inf)
        return state.replace(trials=Population(pad(x, rows), fitness))


def _started(call: Call, state: RunState) -> RunState:
    """Hands the algorithm its first population, and the budget that the later phases do not need."""
    log, watch, total = state.log, call.watch, state.log.total
    reserve = shares.kept_for_the_end(call, state)
    if call.has_moves:
        reserve += shares.of(total.max_evals - total.evals - reserve, moves.share(call.problem))
    if state.local is not None and not call.gradients:
        state = choose(shares.is_long(call), state, _with_the_best(state))
    run = state.run
    run = run.replace(max_evals=run.evals + jnp.maximum(total.max_evals - total.evals - reserve, 0))
    first = state.search
    if state.level:
        _, run, first = state.level.renewed(run, first)
    search = transitions.start(call.algorithm, run, first)
    if look := _look(call, run, search):
        blank = jnp.full((len(watch.record_at), *jax.eval_shape(look).shape), jnp.nan, run.lower.dtype)
        rows = lax.broadcasted_iota(jnp.int32, blank.shape, 0) < log.recorded
        observed = lax.cond(
            rows.any(), lambda: jnp.where(rows, look().astype(blank.dtype), blank), lambda: blank
        )
        log = log.replace(observed=observed)
    trials = state.search if call.members(search) is None else None
    return state.replace(log=log, run=run, search=search, trials=trials)


def _look(
    call: Call, run: Run, search: Any, step: traces.LastStep | None = None
) -> Callable[[], Array] | None:
    """Gives what is recorded of the algorithm, if anything is."""
    if call.watch.traces:
        return functools.partial(traces.row, call.watch.traces, call.algorithm, run, search, step)
    return call.watch.observe and functools.partial(call.watch.observe, run, search)


def _with_the_best(state: RunState) -> RunState:
    """The best point of the descents takes the place of the first population's worst."""
    total, first = state.log.total, state.search
    worst = first_largest(first.fitness[::-1])
    is_replaced = (jnp.arange(len(first))[::-1] == worst) & ~(total.best_fitness >= first.fitness.min())
    best = Population(total.best_x[None], jnp.nan_to_num(total.best_fitness, nan=jnp.inf)[None])
    run = state.run.replace(best_x=total.best_x, best_fitness=total.best_fitness)
    return state.replace(run=run, search=first.where(is_replaced, best))


def _with_evidence(call: Call, log: Log, run: Run, old: Any, new: Any, trials: Population) -> Log:
    """From a search within the algorithm that has just ended, or else from its population."""
    if log.evidence is None:
        return log
    if ending := transitions.ending(call.algorithm, old, new, trials):
        return log.ended(*ending)
    return log.replace(evidence=log.evidence.with_population(call.members(new) or trials, run))
