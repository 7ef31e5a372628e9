"""What the data say about the parameters of a fit, to first order.

Bounds and constraints that are active hold the parameters to a subspace. Within that, the covariance is the
pseudo-inverse of Gauss and Newton's Hessian, by the singular values of a Jacobian with columns of length 1.
"""

import enum
from typing import Any

import jax.numpy as jnp
from jax import Array

from jde.core.arrays import product
from jde.core.record import Record
from jde.solve.problem.flat import FlatProblem

_VAGUE = 10  # A standard error of this many widths of the box says nothing.
_CLEAR = 10  # A singular value counts if it is this many times the error of the differences.


class Standing(enum.IntEnum):
    """Of a parameter. Only one that is `FREE` has a standard error."""

    FREE = 0
    FIXED = 1
    DISCRETE = 2
    AT_A_BOUND = 3
    HELD = 4
    UNDETERMINED = 5
    UNKNOWN = 6


class Spread(Record):
    """In the coordinates of the search.

    Attributes:
        directions: rows whose outer products sum to the covariance.
        active: how many constraints hold the fit.
        has_slopes: whether the Jacobian is finite in the free parameters.
        shortfall: the standard errors from here to the model's minimum, along the directions that are too
            narrow for the normal equations of the descents.
    """

    directions: Array
    standings: Array
    dof: Array
    active: Array
    has_slopes: Array
    shortfall: Array

    @classmethod
    def of(
        cls,
        problem: FlatProblem,
        x: Array,
        residuals: Array,
        columns: Array,
        blur: Any,
        limits: Any,
        count: Any,
        is_absolute: bool,
    ) -> "Spread":
        """`columns` is the transposed Jacobian, and `limits` the constraints' rows with theirs, or None.

        `blur` has the norm of each column's error if they are of differences, and is None if they are exact.
        """
        eps, width, squares = float(jnp.finfo(x.dtype).eps), problem.width, problem.reduce
        slope, curvature = squares.weights(residuals)
        is_known = jnp.isfinite(columns).all(axis=1)
        columns = jnp.where(is_known[:, None], columns, 0)
        gradient, columns = jnp.sum(columns * slope * residuals, axis=1), columns * jnp.sqrt(curvature)
        norms = _norms(columns)
        # A search may end a hair from a bound, which Newton's step would cross.
        gap = jnp.minimum(x - problem.box.lower, problem.box.upper - x)
        ahead = jnp.where(gradient > 0, x - problem.box.lower, problem.box.upper - x)
        is_bound = (gap <= 0) | ((ahead <= 1e-6 * width) & (ahead * norms < jnp.abs(gradient) / norms))
        is_free = (width > 0) & ~is_bound
        acts = is_free & (norms * width > eps * jnp.max(jnp.where(is_free, norms * jnp.abs(x), 0)))
        units = jnp.where(acts, 1 / norms, jnp.where(is_free, width, 0))
        value = squares(residuals)
        scatter = jnp.sqrt(value / count)

        identity, active = jnp.eye(len(x), dtype=x.dtype), jnp.int32(0)
        within = identity * is_free
        if limits is not None:
            errors = jnp.where(acts, scatter * units, 0)
            normals = _active(limits[0], limits[1], x, width, units, errors, gradient)
            across = product(jnp.linalg.pinv(normals, rtol=eps**0.4), normals)
            within, active = within - across, jnp.round(jnp.trace(across)).astype(jnp.int32)
        scaled = product(within, columns * jnp.where(acts, units, 0)[:, None])
        _, singular, axes = jnp.linalg.svd(
            jnp.concatenate([scaled.T, identity - within]), full_matrices=False
        )
        least = jnp.full_like(singular, eps**0.7)
        if blur is not None:
            noise = _norms(axes * jnp.where(acts, blur * units, 0))
            least = jnp.maximum(least, jnp.fmin(_CLEAR * noise, eps**0.44))
        is_flat = singular < least
        dof = count - (is_free.sum() - active - is_flat.sum())
        variance = 1 if is_absolute else jnp.where(dof > 0, value / dof, jnp.nan)
        directions = product(axes * jnp.where(is_flat, 0, 1 / singular)[:, None], within) * units
        gains = jnp.where(singular < eps**0.44, jnp.sum(directions * gradient, axis=1), 0)
        rounding = 16 * eps * jnp.sum(norms * jnp.abs(x))
        shortfall = jnp.linalg.norm(gains) / (scatter + rounding)
        directions *= jnp.sqrt(variance)
        has_slopes = jnp.all(is_known | ~is_free)

        is_loose = jnp.sum(jnp.where(is_flat[:, None], axes**2, 0), axis=0) > eps**0.4
        is_discrete = False if problem.is_discrete is None else problem.is_discrete
        cases = {
            Standing.DISCRETE: jnp.asarray(is_discrete),
            Standing.FIXED: width == 0,
            Standing.AT_A_BOUND: is_bound,
            Standing.HELD: jnp.diagonal(within) < eps**0.6,
            Standing.UNKNOWN: ~has_slopes | ~jnp.isfinite(value * variance),
            Standing.UNDETERMINED: is_loose | ~(_norms(directions.T) <= _VAGUE * width),
        }
        standings = jnp.full(len(x), Standing.FREE, jnp.int32)
        for standing, holds in reversed(cases.items()):
            standings = jnp.where(holds, int(standing), standings)
        return cls(directions, standings, dof, active, has_slopes, shortfall)


class Uncertainty(Spread):
    """In the user's units. A fixed parameter has no error, and only a free one has one that is known."""

    stderr: Array
    covariance: Array
    correlation: Array

    @classmethod
    def at(cls, spread: Spread, units: Any, is_infeasible: Array) -> "Uncertainty":
        directions, standings = (
            spread.directions * units,
            jnp.where(is_infeasible, int(Standing.UNKNOWN), spread.standings),
        )
        other = jnp.where(standings == Standing.FIXED, 0, jnp.nan).astype(directions.dtype)
        known = jnp.where(standings == Standing.FREE, directions, other).T
        stderr = jnp.where(standings == Standing.FREE, _norms(known), other)
        unit, outer = known / stderr[:, None], stderr * stderr[:, None]
        correlation = product(unit, unit.T)
        covariance = jnp.where(outer == 0, 0, correlation * outer)
        rest = spread.dof, spread.active, spread.has_slopes, spread.shortfall
        return cls(directions, standings, *rest, stderr, covariance, correlation)


def _active(
    rows: Any, slopes: Array, x: Array, width: Array, units: Array, errors: Array, gradient: Array
) -> Array:
    """Returns the normal of each active constraint, in `units` and of length 1, and 0 for the others.

    A constraint is active if it is at its limit but for rounding. A search may also end a little inside, so
    a near one is active if the fit presses on it by more than its slack. Nearness is measured by the box and
    by the parameters' rough `errors`, and never by their values, so that an offset changes nothing.
    """
    eps, slopes = float(jnp.finfo(x.dtype).eps), jnp.where(jnp.isfinite(slopes), slopes, 0).T
    above, below = rows.upper - rows.values, rows.values - rows.lower
    slack, lengths = jnp.minimum(above, below), _norms(slopes * units)
    lengths = jnp.where(lengths > 0, lengths, 1)
    normals = slopes * units / lengths[:, None]

    def is_within(moves: Array) -> Array:
        return slack <= jnp.sum(jnp.abs(slopes) * moves, axis=1)

    is_on = is_within(4 * eps * jnp.abs(x) + eps**0.4 * errors)
    is_near = is_on | is_within(eps**0.4 * width + errors / 10)
    inverse = jnp.linalg.pinv(jnp.where(is_near[:, None], normals, 0), rtol=eps**0.4)
    forces = jnp.where(above < below, -1, 1) * jnp.sum(inverse.T * gradient * units, axis=1)
    return jnp.where((is_on | (is_near & (forces * lengths > slack)))[:, None], normals, 0)


def _norms(rows: Array) -> Array:
    """Their squares might overflow or vanish."""
    largest = jnp.max(jnp.abs(rows), axis=1)
    return largest * jnp.linalg.norm(rows / jnp.where(largest > 0, largest, 1)[:, None], axis=1)
