"""SHADE: JADE with a history of successful parameters."""

from jde.core.algorithm import Algorithm
from jde.core.options import real, size
from jde.core.population import Population
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Proposal, Run
from jde.operators import adaptation
from jde.operators.adaptation import Controls, Memory
from jde.operators.pool import Pool


class Search(Record):
    pool: Pool
    memory: Memory


class SHADE(Algorithm):
    """SHADE of Tanabe and Fukunaga, CEC 2013.

    Each trial draws F and CR around a random slot of a memory. After each generation one slot gets the
    Lehmer mean of the successful F and the arithmetic mean of their CR, both weighted by improvement.
    A tie replaces the parent but is no success. Mutation, crossover and repair are JADE's. A beaten parent
    replaces a random point of a full archive.

    Args:
        population_size: N.
        memory_size: H.
        p_best: the upper end of p, which each trial draws uniformly from 2 / N.
        archive_rate: the archive's size over N.
    """

    population_size: int = size(100, minimum=4)
    memory_size: int = size(100)
    p_best: float = real(0.2, high=1)
    archive_rate: float = real(1.0, high=10, static=True)

    def first_size(self, dim: int) -> int:
        return self.population_size

    def start(self, run: Run, first: Population, random: Random) -> Search:
        return Search(
            Pool.of(first, self.archive_rate), Memory.filled(self.memory_size, 0.5, 0.5, first.x.dtype)
        )

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        pool, memory, count = search.pool, search.memory, self.population_size
        controls = memory.slots.gather(memory.pick(random, count)).draw(random)
        mutants = pool.current_to_p_best(random, controls, random.within((count,), 2 / count, self.p_best))
        return Proposal(pool.cross(random, mutants, controls, run.lower, run.upper), notes=controls)

    def update(self, run: Run, search: Search, trials: Population, notes: Controls, random: Random) -> Search:
        pool, gains = search.pool.select(random, trials, ties=True, evicts=True)
        means = Controls(
            adaptation.lehmer_mean(notes.scale_factor, gains), adaptation.mean(notes.crossover_rate, gains)
        )
        return Search(pool, search.memory.write(means, gains))
