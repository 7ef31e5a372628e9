"""BFGS's model of the inverse Hessian, learnt from steps s and the changes y of the gradient."""

import jax.numpy as jnp
from jax import Array, lax

from jde.core.arrays import first_largest, first_true, take
from jde.core.record import Record

_MAX_DENSE = 60
_PAIRS = 10


class Dense(Record):
    """The whole matrix, which copes with any conditioning."""

    matrix: Array

    def times(self, vector: Array) -> Array:
        return jnp.sum(self.matrix * vector, axis=1)

    def learn(self, s: Array, y: Array, is_first: Array, optimism: float = 1) -> "Dense":
        """A first matrix expects unexplored directions to be `optimism` times as flat as this one."""
        along = jnp.sum(s * y)
        old = jnp.where(
            is_first, jnp.eye(len(s), dtype=s.dtype) * (optimism * along / jnp.sum(y * y)), self.matrix
        )
        bent = jnp.sum(old * y, axis=1)
        # BFGS is slow to enlarge a matrix that is too small, so that is scaled up (Oren and Luenberger).
        ratio = jnp.sum(y * bent) / along
        factor = jnp.clip(1 / ratio, 1, 10)
        unit, bent = s / along, factor * bent
        lead = (1 + factor * ratio) / 2 * s - bent
        return Dense(factor * old + (jnp.outer(lead, unit) + jnp.outer(unit, lead)))

    def without(self, held: Array) -> "Dense":
        """The model of the problem in which one more of the `held` variables cannot move."""
        is_diagonal = jnp.eye(len(held), dtype=bool)
        index = first_true(held & jnp.any((self.matrix != 0) & ~is_diagonal, axis=1))
        row, is_chosen = take(self.matrix, index), jnp.arange(len(held)) == index
        rest = self.matrix - jnp.outer(row, row) / take(row, index)
        apart = jnp.where(is_chosen | is_chosen[:, None], jnp.where(is_diagonal, self.matrix, 0), rest)
        return Dense(jnp.where(index < len(held), apart, self.matrix))

    def step(self, slopes: Array, low: Array, high: Array) -> Array:
        """Towards the model's minimum between `low` and `high`. Each limit that it meets holds a variable."""

        def is_outside(state: tuple[Array, Array, Array, Array]) -> Array:
            _, target, _, held = state
            return jnp.any(~held & ((target < low) | (target > high)))

        def hold(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            step, target, matrix, held = state
            limits = jnp.clip(target, low, high)
            shares = jnp.fmin((limits - step) / (target - step), 1)  # Finite, so that each turn holds one.
            shares = jnp.where(~held & (limits != target), shares, jnp.inf)
            index = first_largest(-shares)
            row, step = take(matrix, index), step + take(shares, index) * (target - step)
            pull = jnp.where(held, 0, row / take(row, index))
            target += pull * take(limits - target, index)
            return step, target, matrix - jnp.outer(pull, row), held | (jnp.arange(len(held)) == index)

        first = jnp.zeros_like(slopes), -self.times(slopes), self.matrix, jnp.zeros(len(slopes), bool)
        return jnp.clip(lax.while_loop(is_outside, hold, first)[1], low, high)


class Recent(Record):
    """L-BFGS: the latest pairs, newest first, each divided by sqrt(s y). An unused one is 0."""

    steps: Array
    changes: Array

    def times(self, vector: Array) -> Array:
        """Nocedal's two loops."""

        def back(q: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            weight = jnp.sum(pair[0] * q)
            return q - weight * pair[1], weight

        def forth(r: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
            s, y, weight = row
            return r + (weight - jnp.sum(y * r)) * s, None

        q, weights = lax.scan(back, vector, (self.steps, self.changes))
        first = q / jnp.sum(self.changes[0] ** 2)
        return lax.scan(forth, first, (self.steps, self.changes, weights), reverse=True)[0]

    def learn(self, s: Array, y: Array, is_first: Array, optimism: float = 1) -> "Recent":
        def pushed(rows: Array, new: Array) -> Array:
            return jnp.concatenate([new[None] * lax.rsqrt(jnp.sum(s * y)), jnp.where(is_first, 0, rows[:-1])])

        return Recent(pushed(self.steps, s), pushed(self.changes, y))

    def without(self, held: Array) -> "Recent":
        """Pairs from before a variable was held soon leave."""
        return self


def blank(x: Array) -> Dense | Recent:
    if len(x) <= _MAX_DENSE:
        return Dense(jnp.eye(len(x), dtype=x.dtype))
    return Recent(*jnp.zeros((2, _PAIRS, len(x)), x.dtype))
