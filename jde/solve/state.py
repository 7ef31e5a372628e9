"""The state of a run: one pytree with all that it needs to go on, and the log that is part of it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jde.core import transitions
from jde.core.arrays import first_true, put, running_count, take
from jde.core.record import Record, choose, static
from jde.core.state import Batch, Proposal, Run
from jde.solve.evidence import Confirmation
from jde.solve.problem import constraints
from jde.solve.problem.flat import Details


class Watch(Record):
    """When a run stops, and what it records.

    Attributes:
        target: the run stops once its best rank is at most this, if it is not None.
        record_at: the ascending evaluation counts at which the best value is recorded.
        levels: descending values. For each, the first evaluation that reaches it is recorded.
        is_busy: false in a lane that only fills a batch of runs.
        observe: maps the run and the algorithm's state to an array, which is recorded with the best value.
        tol: the run stops once its best value is confirmed to within this share of the spread.
        traces: in the place of `observe`, the names of the algorithm's traces to record.
    """

    target: Any = None
    record_at: Any = None
    levels: Any = None
    is_busy: Any = True
    observe: Callable[[Run, Any], Array] | None = static(default=None)
    tol: Any = None
    traces: tuple[str, ...] = static(default=())


class Log(Record):
    """What is recorded of a whole run. Its size does not depend on the budget.

    Attributes:
        total: the budget, the evaluations and the best point, whichever search made them.
        details: of the best point, if its rank does not tell them.
        curve: the best rank at each count of `record_at`, of which `recorded` have been passed.
        observed: what `observe` gave at the end of the step that passed each of them.
        hits: the evaluation that first reached each level, or 0. `reached` of them have one.
        gradients: how many of the evaluations also gave a gradient.
        evidence: with `tol`, that the run has converged.
        stderr: of the best value, if that is a mean of noisy ones.
    """

    total: Run
    details: Any = None
    curve: Any = None
    observed: Any = None
    hits: Any = None
    recorded: Any = None
    reached: Any = None
    gradients: Any = None
    evidence: Confirmation | None = None
    stderr: Any = None

    @classmethod
    def empty(cls, watch: Watch, run: Run) -> "Log":
        curve = None if watch.record_at is None else jnp.full(len(watch.record_at), jnp.nan, run.lower.dtype)
        hits = None if watch.levels is None else jnp.zeros(len(watch.levels), run.evals.dtype)
        return cls(run, None, curve, None, hits, jnp.int32(0), jnp.int32(0), jnp.zeros_like(run.evals))

    @property
    def best(self) -> Details:
        """The best point as it was evaluated."""
        value = self.total.best_fitness
        return self.details or Details(self.total.best_x, value, np.zeros(value.shape, value.dtype))

    @property
    def whole_curve(self) -> Any:
        """With the best rank at the counts that the run has not passed."""
        xp = self.curve.__array_namespace__()
        return xp.where(xp.arange(len(self.curve)) < self.recorded, self.curve, self.total.best_fitness)

    @property
    def is_converged(self) -> Any:
        return np.False_ if self.evidence is None else self.evidence.is_converged

    def started(self, counts: Array, rank: Array) -> "Log":
        """With the rank at which an independent search has begun, if it `counts`."""
        return self.replace(evidence=self.evidence and self.evidence.started(counts, value_of(rank)))

    def ended(self, counts: Array, rank: Array, is_sound: Any = False) -> "Log":
        """With the best rank of an independent search that has ended, if it `counts`."""
        evidence = self.evidence and self.evidence.ended(counts, value_of(rank), is_sound)
        return self.replace(evidence=evidence)

    def is_open(self, watch: Watch) -> Array:
        """Whether budget is left and the target is not reached."""
        total, target = self.total, -jnp.inf if watch.target is None else watch.target
        return watch.is_busy & (total.evals < total.max_evals) & ~(total.best_fitness <= target)

    def after(self, watch: Watch, batch: Batch, details: Any) -> "Log":
        return self.noted(batch, details).counted(watch, batch, details)

    def noted(self, batch: Batch, details: Any) -> "Log":
        """The first half of `after`: with the details of the batch's best row, if that is the best of all."""
        batch = self._paid_for(batch, details)
        is_best = batch.beats(self.total.best_fitness)
        row = jax.tree.map(lambda rows: take(rows, jnp.where(is_best, batch.best_row, 0)), details)
        return self.replace(details=row if self.details is None else choose(is_best, row, self.details))

    def counted(
        self, watch: Watch, batch: Batch, details: Any, look: Callable[[], Array] | None = None
    ) -> "Log":
        batch = self._paid_for(batch, details)
        total, spent = transitions.counted(self.total, batch), None
        if details and (details.is_free is not None or details.extra is not None):
            spent = costs(batch, details)
            total = total.replace(evals=jnp.minimum(self.total.evals + spent[-1], total.max_evals))
        evidence = self.evidence and self.evidence.after(value_of(total.best_fitness), total)
        log = self.replace(total=total, evidence=evidence)
        if watch.record_at is not None:
            log = _with_curve(log, jnp.asarray(watch.record_at), self.total, batch.fitness, spent, look)
        if watch.levels is not None:
            log = _with_hits(log, jnp.asarray(watch.levels), self.total, batch.fitness, spent)
        return log

    def _paid_for(self, batch: Batch, details: Any) -> Batch:
        """Without the values of the rows whose calls of the constraints went beyond the budget."""
        if not details or details.extra is None:
            return batch
        in_time = costs(batch, details) <= self.total.max_evals - self.total.evals
        return Batch.of(Proposal(batch.trials.x, batch.count), jnp.where(in_time, batch.fitness, jnp.nan))


def value_of(ranks: Array) -> Array:
    """Infinite for NaN, and for a rank that may stand for a violation."""
    return jnp.where(ranks <= constraints.exact_limit(ranks.dtype), ranks, jnp.inf)


def costs(batch: Batch, details: Details) -> Array:
    """The evaluations that a batch with free rows or extra calls has cost, up to each row."""
    is_active = jnp.arange(len(batch.fitness)) < batch.count
    own = running_count(is_active if details.is_free is None else ~details.is_free & is_active)
    return own if details.extra is None else own + jnp.cumsum(details.extra * is_active, dtype=own.dtype)


class RunState(Record):
    """Where a run stands, within a phase of its plan.

    Attributes:
        run: the algorithm's own share of the budget, and the best point that it was told.
        search: the algorithm's state or, before it starts, the first population.
        trials: the latest ones, where they stand for the population.
        local: the state of a search beside the algorithm, if there is one.
        pending: the proposal that Python is to evaluate next, if Python evaluates.
        news: for the driver, whether the run is open and stays in its phase, its steps and its evaluations.
        level: the state of the epsilon-constrained method, if the algorithm uses it.
    """

    log: Log
    run: Any = None
    search: Any = None
    trials: Any = None
    local: Any = None
    pending: Any = None
    news: Any = None
    level: Any = None


def to_bytes(state: RunState, lanes: int = 1) -> np.ndarray:
    """A row of bytes for each lane."""
    leaves = [jax.random.key_data(leaf) if _is_key(leaf) else leaf for leaf in jax.tree.leaves(state)]
    rows = [np.ascontiguousarray(leaf).reshape(lanes, -1) for leaf in jax.device_get(leaves) if leaf.size]
    return np.concatenate([row.view(np.uint8) for row in rows], axis=1)


def from_bytes(rows: np.ndarray, like: RunState) -> RunState:
    """The inverse of `to_bytes`, for a state of the shapes `like`."""
    start = 0

    def read(shape: Any) -> Any:
        nonlocal start
        plain = jax.eval_shape(jax.random.key_data, shape) if _is_key(shape) else shape
        first, start = start, start + plain.size * plain.dtype.itemsize // len(rows)
        leaf = rows[:, first:start].copy().view(plain.dtype).reshape(plain.shape)
        return jax.random.wrap_key_data(leaf, dtype=shape.dtype) if _is_key(shape) else leaf

    return jax.tree.map(read, like)


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _with_curve(
    log: Log, counts: Array, before: Run, fitness: Array, spent: Any, look: Callable[[], Array] | None
) -> Log:
    """A loop rather than a mask over all counts: most steps pass none, and then it costs nothing."""

    def is_due(records: tuple[Array, Array, Any]) -> Array:
        return (records[0] < len(counts)) & (take(counts, records[0]) <= log.total.evals)

    def write(records: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        index, curve, observed = records
        in_time = (jnp.arange(len(fitness)) if spent is None else spent - 1) < counts[index] - before.evals
        best = jnp.fmin(before.best_fitness, jnp.nanmin(jnp.where(in_time, fitness, jnp.nan)))
        return index + 1, put(curve, index, best), observed if look is None else put(observed, index, look())

    records = log.recorded, log.curve, log.observed
    if look is None:
        recorded, curve, observed = lax.while_loop(is_due, write, records)
    else:
        # `look` does not depend on the loop, so XLA moves it in front, where it would run at every step.
        recorded, curve, observed = lax.cond(
            is_due(records), lambda: lax.while_loop(is_due, write, records), lambda: records
        )
    return log.replace(recorded=recorded, curve=curve, observed=observed)


def _with_hits(log: Log, levels: Array, before: Run, fitness: Array, spent: Any) -> Log:
    def is_due(records: tuple[Array, Array]) -> Array:
        return (records[0] < len(levels)) & (log.total.best_fitness <= take(levels, records[0]))

    def write(records: tuple[Array, Array]) -> tuple[Array, Array]:
        index, hits = records
        row = first_true(fitness <= levels[index])
        return index + 1, put(hits, index, before.evals + (row + 1 if spent is None else spent[row]))

    reached, hits = lax.while_loop(is_due, write, (log.reached, log.hits))
    return log.replace(reached=reached, hits=hits)
