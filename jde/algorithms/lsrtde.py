"""L-SRTDE: DE whose parameters follow its success rate."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jde.algorithms._shrinking import Shrinking
from jde.core.options import size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Proposal, Run
from jde.operators import crossover, mutation, repair, selection
from jde.operators.adaptation import Controls, Memory, lehmer_mean
from jde.operators.front import Front


class Search(Record):
    pool: Front
    memory: Memory


class Notes(Record):
    """Each trial's parent, its F with the share of coordinates that it really took, and its `branch`."""

    parents: Population
    controls: Controls
    branch: Any


class LSRTDE(Shrinking):
    """L-SRTDE of Stanovov and Semenkin, first in CEC 2024, after the authors' C++ release.

    A front holds the newest successes, and a top the best points. Each trial starts from a random member
    of the front, and a success, or a tie, overwrites the oldest one. The success rate sets F and how greedy
    the guide is. A memory holds Lehmer means of CR. A coordinate outside the box is drawn again.

    The release makes one trial at a time, so a trial may meet the successes of its own generation. Here a
    generation is one batch. Three accidents of the release are left out: it loses some successes whenever
    it shrinks, its write position then skips members, and it redraws donors whose slot numbers are equal
    in different populations.

    Args:
        population_size: N_init. By default 20 D.
        final_population_size: N_min.
        memory_size: H.
    """

    memory_size: int = size(5)

    _shares = (1.0, 0.25)

    def initial_size(self, dim: int) -> int:
        return self.population_size or 20 * dim

    def start(self, run: Run, first: Population, random: Random) -> Search:
        return Search(Front.of(first), Memory.filled(self.memory_size, 1.0, 1.0, first.x.dtype))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        x, notes = self.trials(run, search, len(search.pool.members), random)
        return Proposal(x, search.pool.size, notes)

    def update(self, run: Run, search: Search, trials: Population, notes: Notes, random: Random) -> Search:
        successes, gains = self.select(notes.parents, trials)
        front = search.pool.admit(trials, successes)
        memory = self.learn(search.memory, notes.controls, gains, successes)
        return search.replace(pool=self.shrink(run, front), memory=memory)  # type: ignore[arg-type]

    def trials(self, run: Run, search: Search, count: int, random: Random) -> tuple[Array, Notes]:
        """v = x + F (top_p - x) + F (front_r1 - top_r2), binomial crossover, and repair."""
        parents = search.pool.members.gather(random.integers((count,), search.pool.size))
        (guide, plus, minus), controls, branch = self.draw(run, search, count, random)
        mutants = mutation.current_to(parents.x, guide.x, plus.x, minus.x, controls.scale_factor)
        zeros = jnp.zeros(mutants.shape, jnp.int32)
        taken = crossover.binomial(random, zeros, zeros + 1, controls.crossover_rate)
        x = jnp.where(taken > 0, mutants, self.inherit(run, parents.x, random))
        share = taken.sum(axis=1, dtype=jnp.int32).astype(x.dtype) / run.dim
        notes = Notes(parents, controls.replace(crossover_rate=share), branch)
        return repair.resample(random, x, run.lower, run.upper), notes

    def draw(
        self, run: Run, search: Any, count: int, random: Random
    ) -> tuple[list[Population], Controls, Any]:
        """The three donors of each trial, its F and CR, and which mutation it is if there are several."""
        front, memory = search.pool, search.memory
        p, r1, r2 = front.donors(random, count)
        rate = memory.slots.gather(memory.pick(random, count)).crossover_rate + 0.05 * random.normal((count,))
        controls = Controls(front.scale_factors(random, count), rate)
        return [front.top.gather(p), front.members.gather(r1), front.top.gather(r2)], controls, None

    def inherit(self, run: Run, parents: Array, random: Random) -> Array:
        """The coordinates that a trial has where it does not take the mutant's."""
        return parents

    def select(self, parents: Population, trials: Population) -> tuple[Array, Array]:
        """Which trials are successes, and each one's gain. A trial without a value is none."""
        return (trials.fitness <= parents.fitness) & (trials.fitness < jnp.inf), selection.gains(
            parents, trials
        )

    def learn(self, memory: Memory, used: Controls, gains: Array, successes: Array) -> Memory:
        """After a success, the next slot's CR moves halfway to the Lehmer mean. Only RDEx reads its F."""
        rate = (memory.current.crossover_rate + lehmer_mean(used.crossover_rate, gains, 1.0)) / 2
        return memory.write(Controls(lehmer_mean(used.scale_factor, gains, 1.0), rate), successes)

    def _size(self, progress: Array, dim: int) -> Array:
        return jnp.floor(self.schedule(progress, self.initial_size(dim), self.final_population_size))
