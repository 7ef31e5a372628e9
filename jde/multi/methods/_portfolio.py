"""The default for several objectives: three kinds of trial, and a front that is thinned point by point."""

import jax.numpy as jnp
from jax import Array

from jde.core.arrays import first_largest, order, take
from jde.core.population import Members
from jde.core.random import Random
from jde.core.record import Record
from jde.core.state import Proposal, Run
from jde.multi._algorithm import MOST_PAIRED, MultiAlgorithm, scaled
from jde.operators import crossover, donors, genetic, pareto, repair
from jde.operators.population import join

_KINDS, _NEAR = 3, 4
_LEAST_SHARE, _MEMORY = 0.2, 0.9


class Search(Record):
    """`successes` are those of each kind of trial, in a fading mean."""

    members: Members
    successes: Array


class Portfolio(MultiAlgorithm):
    """jde's own method. No one operator suits all problems, so each trial draws one of three:

    1. DE in a few coordinates of a member, for separable problems with many local fronts.
    2. DE in all coordinates, with a difference of members near it on the front, for coupled variables.
    3. NSGA-II's crossover and mutation.

    A kind's share follows how often its trials have survived. The best fronts survive, and of the last one
    what `pareto.thinned` leaves, and the best point in each objective.

    Args:
        population_size: the members, and the trials of a generation.
    """

    _most_members = MOST_PAIRED

    def start(self, run: Run, first: Members, random: Random) -> Search:
        return Search(self.filled(first), jnp.ones(_KINDS, first.x.dtype))

    def propose(self, run: Run, search: Search, random: Random) -> Proposal:
        x, box, count = search.members.x, (run.lower, run.upper), len(search.members)
        shares = _LEAST_SHARE + (1 - _KINDS * _LEAST_SHARE) * search.successes / search.successes.sum()
        draws = random.uniform((count, 1))
        kinds = (draws > shares[0]).astype(jnp.int32) + (draws > shares[0] + shares[1])

        base, one, other = (take(x, r) for r in donors.distinct(random, jnp.arange(count), [count] * 3))
        # With F = 1 a coordinate moves by whole periods of a rippled landscape.
        scale = jnp.where(random.uniform((count, 1)) < 0.5, 1, random.within((count, 1), 0.2, 0.9))
        few = crossover.binomial(random, x, base + scale * (one - other), 0.03)
        ahead, behind = (_near(search.members, random) for _ in range(2))
        whole = x + random.within((count, 1), 0.1, 0.9) * (ahead - behind)
        crossed, _ = genetic.simulated_binary(random, x, base, *box, 1, 20)
        trials = jnp.where(kinds == 0, few, jnp.where(kinds == 1, whole, crossed))
        # A front often ends on a bound, which only clipping reaches.
        bounces = (kinds == 1) | (random.uniform((count, 1)) < 0.3)
        trials = jnp.where(bounces, repair.bounce_back(random, trials, x, *box), jnp.clip(trials, *box))
        rate = jnp.where(kinds == 2, 1, 0.2) / run.dim
        return Proposal(genetic.polynomial(random, trials, *box, rate, 20), notes=kinds[:, 0])

    def update(self, run: Run, search: Search, trials: Members, notes: Array, random: Random) -> Search:
        both, count = join(search.members, trials), len(trials)
        fronts = pareto.ranks(both.fun, both.violation)
        last = take(fronts, take(order(fronts.astype(jnp.float32)), count - 1))
        values = _with_ends_apart(scaled(both, fronts <= last), fronts == 0)
        stays = (fronts < last) | pareto.thinned(values, fronts == last, count - jnp.sum(fronts < last))
        ranking = order((~stays).astype(jnp.float32))

        is_kind = notes == jnp.arange(_KINDS)[:, None]
        rates = (jnp.sum(is_kind & stays[count:], axis=1) + 0.01) / (is_kind.sum(axis=1) + 1)
        return Search(both.gather(ranking[:count]), _MEMORY * search.successes + (1 - _MEMORY) * rates)


def _with_ends_apart(values: Array, is_best: Array) -> Array:
    """The best point in each objective moves far ahead in it, so that thinning keeps the front's ends."""
    ends = first_largest(-jnp.where(is_best[:, None], values, jnp.inf), axis=0)
    return values - (jnp.arange(len(values))[:, None] == ends)


def _near(members: Members, random: Random) -> Array:
    """For each member, the point of the nearest among a few others, by their objectives."""
    values, count = scaled(members, members.violation == 0).astype(jnp.float32), len(members)
    best = rows = jnp.arange(count, dtype=jnp.int32)
    least = jnp.full(count, jnp.inf, values.dtype)
    for _ in range(_NEAR):
        [other] = donors.distinct(random, rows, [count])
        gaps = jnp.sum((take(values, other) - values) ** 2, axis=1)
        best, least = jnp.where(gaps < least, other, best), jnp.minimum(gaps, least)
    return take(members.x, best)
