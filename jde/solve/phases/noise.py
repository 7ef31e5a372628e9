"""The one phase of a noisy run. It averages the algorithm's trials, and at times estimates the best point.

The least of many noisy values is a lucky one, so the log never takes a trial as the best. In its place a few
favourites run a race, and the winner is evaluated anew. That mean is unbiased, since nothing was chosen by
it. Races are small and ever further apart, so that a run may stop at any time, and the last is large.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jde.algorithms._noisy import Noisy
from jde.core import transitions
from jde.core.arrays import first_largest, pad, take
from jde.core.population import Population
from jde.core.record import Record, choose
from jde.core.state import Batch, Proposal
from jde.solve.call import Call
from jde.solve.loop import Phase
from jde.solve.phases import shares
from jde.solve.state import Log, RunState, value_of

_SEARCH, _RACE, _ESTIMATE = range(3)
_FAVOURITES = 4
_LAST, _INTERIM = 0.04, 0.01  # For a race and again for its estimate: shares of the evaluations by then.
_LEAST = 8  # The fewest evaluations of either.
MIN_EVALS = 4 * _LEAST
"""That a noisy run needs after its first population."""


class Samples(Record):
    """For each row, how many finite values it has had, their mean, and their squared deviations."""

    counts: Array
    means: Array
    squares: Array

    def add(self, values: Array) -> "Samples":
        is_finite = jnp.isfinite(values)
        counts, gaps = self.counts + is_finite, jnp.where(is_finite, values - self.means, 0)
        means = self.means + gaps / jnp.maximum(counts, 1)
        return Samples(counts, means, self.squares + jnp.where(is_finite, gaps * (values - means), 0))

    def pooled(self, belongs: Array) -> tuple[Array, Array]:
        """The mean of the rows that `belongs` marks along its last axis, and its standard error."""
        counts = jnp.where(belongs, self.counts, 0)
        count = counts.sum(axis=-1)
        mean = jnp.sum(counts / count[..., None] * self.means, axis=-1)
        gaps = jnp.where((counts > 0) & (value_of(self.means) < jnp.inf), self.means - mean[..., None], 0)
        squares = jnp.sum(jnp.where(belongs, self.squares, 0) + counts * gaps**2, axis=-1)
        return jnp.where(count > 0, mean, jnp.inf), jnp.sqrt(squares / (count - 1) / count)


class Progress(Record):
    """Counts of evaluations are those of the whole run.

    Attributes:
        stage: whether the search, a race or an estimate is being sampled, and `done` the steps of that.
        repeats: how often each trial is evaluated, which `pressure` raises.
        until: the evaluations at which the stage ends.
    """

    stage: Array
    samples: Samples
    done: Array
    favourites: Array
    repeats: Array
    pressure: Array
    until: Array


@dataclasses.dataclass(frozen=True)
class Sampling(Phase):
    fields = ("log", "run", "search", "trials", "local")

    def enter(self, call: Call, state: RunState) -> RunState:
        total, first = state.log.total, state.search
        is_averaged = not isinstance(call.algorithm, Noisy)
        if is_averaged:  # Single values must not keep averaged ones out by their luck.
            values = value_of(first.fitness)
            spread = jnp.nan_to_num(jnp.nanstd(jnp.where(values < jnp.inf, values, jnp.nan)))
            first = first.replace(fitness=first.fitness + 3 * spread)
        run = state.run.replace(max_evals=total.max_evals - 2 * _last(total.max_evals))
        run = run.replace(best_fitness=first.fitness.min())
        search = transitions.start(call.algorithm, run, first)
        rows = len(jax.eval_shape(transitions.propose, call.algorithm, run, search).x)
        zeros, favourites = jnp.zeros(rows, first.x.dtype), jnp.stack([total.best_x] * _FAVOURITES)
        samples, repeats = Samples(zeros, zeros, zeros), jnp.int32(1 + is_averaged)
        local = Progress(
            jnp.int32(_ESTIMATE), samples, jnp.int32(0), favourites, repeats, zeros[0], total.evals + _LEAST
        )
        values = jnp.where(jnp.arange(rows) < len(first), pad(first.fitness, rows), jnp.inf)
        log = state.log.replace(stderr=zeros[0] + jnp.nan)
        return RunState(log, run, search, Population(pad(first.x, rows), values), local)

    def stays(self, call: Call, state: RunState) -> Array:
        return jnp.bool_(True)

    def propose(self, call: Call, state: RunState) -> Proposal:
        local, total = state.local, state.log.total
        own = transitions.propose(call.algorithm, state.run, state.search)
        is_search, rows = local.stage == _SEARCH, len(own.x)
        x = jnp.where(is_search, own.x, take(local.favourites, _lanes(local, rows)))
        limit = total.replace(max_evals=jnp.where(is_search, state.run.max_evals, local.until))
        return own.replace(x=x, count=transitions.affordable(limit, jnp.where(is_search, own.count, rows)))

    def absorb(self, call: Call, state: RunState, proposal: Proposal, ranks: Array, details: Any) -> RunState:
        local, unknown = state.local, jnp.full_like(ranks, jnp.nan)
        # The estimate is of the value, also where the point is infeasible.
        values = ranks if details is None else jnp.where(local.stage == _ESTIMATE, details.value, ranks)
        samples = local.samples.add(jnp.where(jnp.arange(len(ranks)) < proposal.count, values, jnp.nan))
        local = local.replace(samples=samples, done=local.done + 1)
        log = state.log.counted(call.watch, Batch.of(proposal, unknown), details)
        state = state.replace(log=log, local=local)
        stages = [
            lambda: _searched(call, state, proposal),
            lambda: _raced(state),
            lambda: _estimated(call, state, proposal, details),
        ]
        return lax.switch(local.stage, stages)


def _lanes(local: Progress, rows: int) -> Array:
    """The favourite in each row. With fewer rows than favourites, only the likeliest race."""
    return jnp.where(local.stage == _RACE, jnp.arange(rows) % _FAVOURITES, 0)


def _last(max_evals: Array) -> Array:
    return jnp.maximum(shares.of(max_evals, _LAST), _LEAST)


def _length(call: Call, state: RunState) -> Array:
    """Of the next race or estimate."""
    total = state.log.total
    interim = jnp.maximum(shares.of(total.evals, _INTERIM), _LEAST)
    return -(-interim // call.width) * call.width


def _begun(local: Progress, stage: int, until: Array) -> Progress:
    samples = jax.tree.map(jnp.zeros_like, local.samples)
    return local.replace(stage=jnp.int32(stage), samples=samples, done=jnp.int32(0), until=until)


def _searched(call: Call, state: RunState, proposal: Proposal) -> RunState:
    """Tells the algorithm its trials once they are sampled, and starts a race if it is time."""
    local, total = state.local, state.log.total
    is_spent = total.evals >= state.run.max_evals

    def told() -> RunState:
        means, new = _judged(call, local)
        batch = Batch.of(
            proposal.replace(count=jnp.sum(jnp.cumsum(local.samples.counts[::-1]) > 0).astype(jnp.int32)),
            means,
        )
        run = transitions.counted(state.run, batch).replace(evals=total.evals)
        search = transitions.update(call.algorithm, run, state.search, batch.trials, proposal.notes)
        return state.replace(
            run=run, search=search, trials=batch.trials, local=_begun(new, _SEARCH, new.until)
        )

    is_sampled = local.done >= local.repeats
    state = lax.cond(is_sampled, told, lambda: state)
    length = _length(call, state)
    is_last = is_spent | (total.evals + 2 * length > state.run.max_evals)
    until = total.evals + jnp.where(is_last, (total.max_evals - total.evals) // 2, length)
    race = _begun(state.local, _RACE, until)
    is_due = is_spent | (is_sampled & (total.evals >= local.until))
    return state.replace(
        local=lax.cond(is_due, lambda: race.replace(favourites=_favourites(call, state)), lambda: state.local)
    )


def _judged(call: Call, local: Progress) -> tuple[Array, Progress]:
    """The trials' values for the algorithm, and the repeats of the next trials.

    A mean is raised by twice its standard error, so a lucky old one gives way to those of more samples. The
    repeats double once the noise has hidden the trials' differences for a few generations.
    """
    samples = local.samples
    means = jnp.where(samples.counts > 0, samples.means, jnp.nan)
    if isinstance(call.algorithm, Noisy):
        return means, local
    is_value = (samples.counts > 1) & (value_of(means) < jnp.inf)
    noise = jnp.nan_to_num(jnp.nanmean(jnp.where(is_value, samples.squares / (samples.counts - 1), jnp.nan)))
    values = jnp.where(is_value, means, jnp.nan)
    signal = jnp.nanmedian(jnp.abs(values - jnp.nanmedian(values))) ** 2
    pressure = jnp.maximum(local.pressure + jnp.where(signal < 2 * noise / local.repeats, 1, -1), 0)
    grows = pressure >= 4
    new = local.replace(repeats=local.repeats * (1 + grows), pressure=jnp.where(grows, 0, pressure))
    return means + 2 * jnp.sqrt(noise / jnp.maximum(samples.counts, 1)), new


def _favourites(call: Call, state: RunState) -> Array:
    """The likeliest first. The last winner is among them, so a feasible point is never given up."""
    if isinstance(call.algorithm, Noisy):
        own = call.algorithm.favourites(state.run, state.search)
    else:
        members = (call.members(state.search) or state.trials).sorted()
        is_better = jnp.arange(len(members)) < jnp.maximum(jnp.sum(members.fitness < jnp.inf) // 2, 1)
        centre = jnp.sum(jnp.where(is_better[:, None], members.x, 0), axis=0) / is_better.sum()
        own = jnp.stack([jnp.clip(centre, state.run.lower, state.run.upper), members.x[0], state.run.best_x])
    return jnp.concatenate([own, state.log.total.best_x[None]])


def _raced(state: RunState) -> RunState:
    """The likeliest favourite wins, unless another is clearly better."""
    local, total = state.local, state.log.total
    lanes, places = _lanes(local, len(local.samples.means)), jnp.arange(_FAVOURITES)
    means, errors = local.samples.pooled(places[:, None] == lanes)
    margin = 2.5 * jnp.sqrt(jnp.nan_to_num(errors**2 + errors[0] ** 2))
    winner = first_largest(-(means + jnp.where(places > 0, margin, 0)))
    length = jnp.maximum(shares.of(total.evals, _INTERIM), _LEAST)
    is_last = total.evals + length + _LEAST > state.run.max_evals
    new = _begun(local, _ESTIMATE, jnp.where(is_last, total.max_evals, total.evals + length))
    new = new.replace(favourites=jnp.broadcast_to(take(local.favourites, winner), local.favourites.shape))
    return state.replace(local=choose(total.evals >= local.until, new, local))


def _estimated(call: Call, state: RunState, proposal: Proposal, details: Any) -> RunState:
    local, log = state.local, state.log
    mean, error = local.samples.pooled(jnp.ones(len(local.samples.means), bool))
    found = details and jax.tree.map(lambda rows: rows[0], details).replace(value=mean)
    rank = mean if found is None else call.problem.ranked(mean, found.violation)
    total = log.total.replace(best_x=proposal.x[0], best_fitness=rank)
    new: Log = log.replace(total=total, details=found, stderr=error)
    again = _begun(local, _SEARCH, total.evals + total.evals // 2 + 16 * _LEAST)
    log, local = choose(total.evals >= local.until, (new, again), (log, local))
    return state.replace(log=log, local=local)
