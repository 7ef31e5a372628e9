"""DE-EDM's replacement (Algorithm 2), and the distance that it keeps (Eq. 4)."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jde._compile import on_cpu
from jde.operators.population import Population, order, pad, take

MAX_CANDIDATES = 2**16
_LANES = 32
_UNROLLED_DIM = 100
_ONE = 0x3F800000  # The bits of 1.0 in float32.


def replace(candidates: Population, size: int, distance: Array, lower: Array, upper: Array) -> Population:
    """The `size` survivors, in the order in which Algorithm 2 selects them."""
    return candidates[survivors(candidates, size, distance, lower, upper)]


def survivors(candidates: Population, size: int, distance: Array, lower: Array, upper: Array) -> Array:
    """The indices of the survivors. Of two equal candidates the earlier one comes first.

    Distances are computed in float32, so they are right to about 1e-7. Among M candidates, two
    penalised ones whose distances differ by a share below M / 2^23 count as equally far.
    """
    ranking = order(candidates.fitness)
    # In these units the threshold is 1. The best point is the origin, where float32 is finest.
    scale = _unit_scale(lower, upper) / jnp.maximum(distance, 1e-15)
    x = take(candidates.x, pad(ranking, len(ranking) + -len(ranking) % _LANES))
    coordinates = ((x - x[0]) * scale).astype(jnp.float32).T
    select = functools.partial(_select, count=len(ranking), size=size)
    unrolled = functools.partial(select, unrolled=len(lower) <= _UNROLLED_DIM)
    ranks = on_cpu(unrolled, elsewhere=functools.partial(select, unrolled=False))(coordinates, distance > 0)
    return take(ranking, ranks)


def mean_nearest_distance(x: Array, lower: Array, upper: Array) -> Array:
    """The mean, over the points, of the distance to the closest other one."""
    scaled, rows = x * _unit_scale(lower, upper), jnp.arange(len(x))

    def nearest(row: Array) -> Array:
        return jnp.where(rows == row, jnp.inf, jnp.sum((scaled - scaled[row]) ** 2, axis=1)).min()

    return jnp.sqrt(lax.map(nearest, rows)).mean()


def _unit_scale(lower: Array, upper: Array) -> Array:
    """Factors that make the Euclidean distance that of Eq. 4. A pinned variable adds nothing."""
    return 1 / jnp.where(upper > lower, upper - lower, jnp.inf) / len(lower) ** 0.5


def _select(coordinates: Array, keeps_distance: Array, *, count: int, size: int, unrolled: bool) -> Array:
    # Each candidate has one int32 key: its squared distance to the nearest survivor, capped at the
    # threshold, above its reversed rank. The largest key is then the best candidate not penalised or,
    # failing that, the farthest one, so both loops of Algorithm 2 are one step, and that step is a
    # plain `max`, which vectorises where `argmax` does not. Survivors and padding have the key -1.
    ranks = jnp.arange(coordinates.shape[1], dtype=jnp.int32)
    mask = (1 << (count - 1).bit_length()) - 1
    places = jnp.arange(size, dtype=jnp.int32)

    def keep_one(place: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        keys, last, chosen = carry
        point = lax.dynamic_slice_in_dim(coordinates, last, 1, axis=1, allow_negative_indices=False)
        if unrolled:
            squared = sum((row - value[0]) ** 2 for row, value in zip(coordinates, point, strict=True))
        else:
            squared = jnp.sum((coordinates - point) ** 2, axis=0)
        bits = lax.bitcast_convert_type(squared, jnp.int32)
        keys = jnp.where(ranks == last, -1, jnp.minimum(keys, (bits | mask) - ranks))
        last = mask - (_largest(keys) & mask)
        return keys, last, jnp.where(places == place, last, chosen)

    start = jnp.where(ranks < count, (_ONE | mask) - ranks, -1), jnp.int32(0), places
    # Without a threshold the survivors are the best, which `places` already lists.
    return lax.fori_loop(jnp.int32(1), jnp.where(keeps_distance, jnp.int32(size), 0), keep_one, start)[2]


def _largest(keys: Array) -> Array:
    """`keys.max()`, by elementwise maxima of whole rows first: XLA's own reduction runs along rows."""
    while len(keys) > _LANES:
        vectors = -(-len(keys) // _LANES)
        rows = min(vectors, _LANES)
        width = -(-vectors // rows) * _LANES
        keys = functools.reduce(jnp.maximum, pad(keys, rows * width).reshape(rows, width))
    return keys.max()
