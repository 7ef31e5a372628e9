"""The data of a curve fit: the forms in which people have them, their checks, and their residuals."""

import numbers
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jde.core.objective import ReturnError
from jde.core.record import Record, is_traced
from jde.fit.indexes import warn_if_unaligned

_SHOWN = 10


class Data(Record):
    """`y`, `sigma` and `is_kept` have an array for each data set, in the structure of `ydata`.

    Attributes:
        x: an omitted point has a neighbour's, so that the model sees only numbers.
        whitening: for a covariance matrix, the inverse of its Cholesky factor.
        is_valid: false if traced data have a fault.
    """

    x: Any
    y: Any
    sigma: Any
    is_kept: Any
    whitening: Any
    is_valid: Any

    @classmethod
    def of(cls, xdata: Any, ydata: Any, sigma: Any, nan_policy: str | None) -> "Data":
        if nan_policy not in ("raise", "omit", None):
            raise ValueError(f'nan_policy must be "raise" or "omit", not {nan_policy!r}.')
        x, y = _inputs(xdata), _numbers("ydata", ydata)
        warn_if_unaligned(xdata, ydata, sigma)
        sets, structure = _flattened(y)
        sigmas, covariance = _sigmas(sigma, y)
        omits = nan_policy == "omit"
        is_valid = _is_sound("ydata", y, omits) & _is_sound("xdata", x, omits)
        is_valid &= _is_sound("sigma", structure.unflatten(sigmas), omits, is_positive=True)
        kept = [~(_isnan(one) | _isnan(own)) | (not omits) for one, own in zip(sets, sigmas, strict=True)]
        if omits:
            x, kept = _without_nan(x, y, kept)
        whitening = None if covariance is None else _whitening(covariance, kept[0])
        y, sigmas = ([_where(*pair, 1) for pair in zip(kept, side, strict=True)] for side in (sets, sigmas))
        sigma = None if sigma is None else structure.unflatten(sigmas)
        return cls(x, structure.unflatten(y), sigma, structure.unflatten(kept), whitening, is_valid)

    @property
    def count(self) -> Any:
        """Of the real residuals."""
        pairs = zip(jax.tree.leaves(self.y), jax.tree.leaves(self.is_kept), strict=True)
        return sum(kept.sum() * (1 + np.iscomplexobj(y)) for y, kept in pairs)

    def predictions(self, output: Any) -> list[Any]:
        """What the model has returned, checked, as an array for each data set."""
        sets, structure = _flattened(self.y)
        if len(sets) > 1 or not jax.tree_util.treedef_is_leaf(structure):
            try:
                parts = structure.flatten_up_to(_plain(output))
            except (TypeError, ValueError):
                raise ReturnError(
                    f"ydata holds several data sets, {_shapes(self.y)}, and the model must return the same. "
                    f"It returned {_shapes(output)}."
                ) from None
        else:
            parts = [output]
        return [_prediction(part, y) for part, y in zip(parts, sets, strict=True)]

    def residuals(self, output: Any) -> list[Any]:
        """(model - y) / sigma for each data set, and 0 at an omitted point."""
        found, sigmas = [], iter(jax.tree.leaves(self.sigma))
        sides = self.predictions(output), jax.tree.leaves(self.y), jax.tree.leaves(self.is_kept)
        for model, y, kept in zip(*sides, strict=True):
            miss = model - y if not is_traced(kept) and np.asarray(kept).all() else _where(kept, model - y, 0)
            if self.whitening is not None:
                miss = (self.whitening * miss).sum(axis=1)
            elif self.sigma is not None:
                miss = miss / next(sigmas)
            found.append(miss)
        return found

    def shaped(self, vector: Any) -> Any:
        """The flat real residuals in the form of `ydata`, with NaN at the omitted points."""
        start = 0

        def of_set(y: Any, kept: Any) -> Any:
            nonlocal start
            part, start = vector[start : start + y.size], start + y.size
            if np.iscomplexobj(y):
                part, start = part + 1j * vector[start : start + y.size], start + y.size
            return _where(kept, part.reshape(y.shape), np.nan)

        return jax.tree.map(of_set, self.y, self.is_kept)


def _inputs(given: Any, is_inner: bool = False) -> Any:
    """As in SciPy, an array of integers becomes real. In a dict it may be an index, and stays as it is."""
    if hasattr(given, "columns") or isinstance(given, Mapping):
        return {name: _inputs(given[name], True) for name in getattr(given, "columns", given)}
    if not (isinstance(given, list | tuple | range) or hasattr(given, "__array__") or is_traced(given)):
        return given
    if (array := _array(given)) is None:
        return [_inputs(one, is_inner) for one in given]
    return array * 1.0 if array.dtype.kind in "biu" and not is_inner else array


def _numbers(name: str, given: Any) -> Any:
    """An array of floats or complex numbers, or a list or dict of such."""
    if isinstance(given, Mapping):
        found: Any = {key: _numbers(name, one) for key, one in given.items()}
    elif (array := _array(given)) is None:
        found = [_numbers(name, one) for one in given]
    elif array.dtype.kind in "biufc":
        found = array * 1.0
    else:
        raise TypeError(f"{name} must be numbers, and it holds {array.ravel()[:3].tolist()!r}.")
    if not all(leaf.size for leaf in jax.tree.leaves(found)) or not jax.tree.leaves(found):
        raise ValueError(f"{name} is empty.")
    return found


def _array(given: Any) -> Any:
    """A copy in 64 bits, with NaN for a missing value. None for a list of arrays that do not match."""
    if isinstance(given, list | tuple) and not all(isinstance(one, numbers.Number | None) for one in given):
        parts: list[Any] = [None if isinstance(one, Mapping) else _array(one) for one in given]
        if any(part is None for part in parts):
            return None
        if len({(part.shape, part.shape and part.dtype.kind == "c") for part in parts}) > 1:
            return None
        return (jnp if is_traced(parts) else np).stack(parts)
    if is_traced(given):
        return given
    if np.ma.is_masked(given):
        return np.ma.filled(given * 1.0, np.nan)
    array = np.array(given)
    if array.dtype == object:  # None, or pandas' NA.
        items = [np.nan if one is None or type(one).__name__ == "NAType" else one for one in array.flat]
        if all(isinstance(one, numbers.Number) for one in items):
            array = np.array(items, complex if any(map(np.iscomplexobj, items)) else float).reshape(
                array.shape
            )
    return array.astype(np.result_type(array, float)) if array.dtype.kind in "fc" else array


def _sigmas(sigma: Any, y: Any) -> tuple[list[Any], Any]:
    """The standard deviations for each data set, and the covariance matrix if `sigma` is one."""
    sets, structure = _flattened(y)
    given = _numbers("sigma", 1.0 if sigma is None else sigma)
    if any(map(np.iscomplexobj, jax.tree.leaves(given))):
        raise TypeError("sigma must be real. It holds for the real and the imaginary part alike.")
    is_one = jax.tree_util.treedef_is_leaf(structure)
    if is_one and y.ndim == 1 and y.size > 1 and getattr(given, "shape", None) == y.shape * 2:
        xp: Any = jnp if is_traced(given) else np
        return [xp.sqrt(xp.maximum(xp.diagonal(given), 0))], given
    if isinstance(y, list) and getattr(given, "shape", ()) != ():
        given = list(given)
    try:
        parts = [given] * len(sets) if getattr(given, "ndim", None) == 0 else structure.flatten_up_to(given)
        # Along one axis of several, it could be meant for either.
        is_clear = all(part.ndim in (0, one.ndim) for part, one in zip(parts, sets, strict=True))
        if is_clear and [np.broadcast_shapes(a.shape, b.shape) for a, b in zip(parts, sets, strict=True)] == [
            one.shape for one in sets
        ]:
            return [
                part * np.ones(one.shape, part.dtype) for part, one in zip(parts, sets, strict=True)
            ], None
    except (AttributeError, TypeError, ValueError):
        pass
    raise ValueError(
        f"sigma has shape {_shapes(given)}, and ydata has {_shapes(y)}. Give one number, or one a point."
    )


def _whitening(covariance: Any, is_kept: Any) -> Any:
    identity = np.eye(len(covariance))
    covariance = _where(is_kept & is_kept[:, None], covariance, identity)
    if is_traced(covariance):
        return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(covariance), identity, lower=True)
    try:
        if np.allclose(covariance, covariance.T, rtol=1e-6, atol=1e-12 * np.abs(covariance).max()):
            return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        "sigma is a matrix, so it must be a covariance: finite, symmetric and positive definite."
    )


def _is_sound(name: str, tree: Any, omits: bool, is_positive: bool = False) -> Any:
    """Raises for the first fault, unless that is traced."""
    is_sound: Any = True
    for path, leaf in jax.tree.leaves_with_path(tree):
        if not _is_inexact(leaf):
            continue
        faults = [
            ("NaN", _isnan(leaf) & (not omits), 'Mend the data, or pass nan_policy="omit".'),
            ("infinite", abs(leaf) == np.inf, 'Mend the data, or put NaN there and pass nan_policy="omit".'),
        ]
        if is_positive:
            faults.append(("0 or below", leaf <= 0, "A point without scatter would have infinite weight."))
        for what, flags, mend in faults:
            if is_traced(flags):
                is_sound &= ~flags.any()
            elif flags.any():
                raise ValueError(f"{name}{jax.tree_util.keystr(path)} is {what} {_rows(flags)}. {mend}")
    return is_sound


def _rows(flags: np.ndarray) -> str:
    places = [place[0] if len(place) == 1 else tuple(place) for place in np.argwhere(flags).tolist()]
    more = f" and {len(places) - _SHOWN} more" * (len(places) > _SHOWN)
    shown = ", ".join(map(str, places[:_SHOWN]))
    return f"in row{'s' * (len(places) > 1)} {shown}{more}, counted from 0" if flags.ndim else "everywhere"


def _without_nan(x: Any, y: Any, kept: list[Any]) -> tuple[Any, list[Any]]:
    """`x` with a neighbour's value for each NaN, and the points that remain."""
    sets = jax.tree.leaves_with_path(y)

    def filled(path: Any, leaf: Any) -> Any:
        if not _is_inexact(leaf) or not (is_traced(leaf) or np.isnan(leaf).any()):
            return leaf
        xp: Any = jnp if is_traced(leaf) else np
        is_nan, own = (
            xp.isnan(leaf),
            [at for at, (place, _) in enumerate(sets) if path[: len(place)] == place],
        )
        for at in own or range(len(sets)):
            shape = sets[at][1].shape
            if leaf.shape[leaf.ndim - len(shape) :] == shape:
                kept[at] = kept[at] & ~is_nan.reshape(-1, *shape).any(axis=0)
            elif leaf.shape[: len(shape)] == shape:
                kept[at] = kept[at] & ~is_nan.reshape(*shape, -1).any(axis=-1)
            elif leaf.shape == shape[-1:]:
                kept[at] = kept[at] & ~is_nan
            elif xp is np:
                raise ValueError(f"xdata has NaN, and its shape {leaf.shape} does not say at which points.")
            else:
                return leaf
        flat, is_number = leaf.ravel(), ~is_nan.ravel()
        before = xp.where(
            is_number, xp.arange(flat.size), xp.where(is_number, xp.arange(flat.size), flat.size - 1).min()
        )
        return flat[(jax.lax.cummax if xp is jnp else np.maximum.accumulate)(before)].reshape(leaf.shape)

    return jax.tree.map_with_path(filled, x), kept


def _prediction(output: Any, y: Any) -> Any:
    found = output if isinstance(output, jax.Array) or type(output) is np.ndarray else _array(output)
    if found is None or found.dtype.kind not in "biufc" or output is None:
        raise ReturnError(f"The model must return numbers of the shape {y.shape} of ydata, not {output!r}.")
    if found.shape not in (y.shape, ()):
        is_crossed = found.size == y.size and found.ndim != y.ndim
        harm = f" The residuals would be broadcast to ({y.size}, {y.size})." * is_crossed
        mend = "Flatten the column with ravel()." if is_crossed else "Check the lengths of xdata and ydata."
        raise ReturnError(
            f"The model returned shape {found.shape}, and ydata has shape {y.shape}.{harm} {mend}"
        )
    if np.iscomplexobj(found) and not np.iscomplexobj(y):
        raise ReturnError(
            "The model returned complex numbers, and ydata is real. Return abs(value) or value.real."
        )
    return found


def _plain(output: Any) -> Any:
    """With lists for the tuples of data sets."""
    if isinstance(output, Mapping):
        return {name: _plain(one) for name, one in output.items()}
    return [_plain(one) for one in output] if isinstance(output, list | tuple) else output


def _flattened(tree: Any) -> tuple[list[Any], Any]:
    return jax.tree.flatten(tree)


def _shapes(tree: Any) -> Any:
    return str(jax.tree.map(np.shape, tree))


def _is_inexact(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | np.generic | jax.Array) and leaf.dtype.kind in "fc"


def _isnan(array: Any) -> Any:
    return (jnp if is_traced(array) else np).isnan(array)


def _where(flags: Any, array: Any, other: Any) -> Any:
    xp: Any = jnp if isinstance(flags, jax.Array) or isinstance(array, jax.Array) else np
    return xp.where(flags, array, other)
