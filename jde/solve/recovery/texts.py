"""Short texts for the contents of any object. They are stored, so a later release must make the same."""

import contextlib
import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, cast

import jax
import numpy as np

from jde.core.record import is_key

DIGEST = "#"
_SHOWN = 60  # A longer text is replaced by its digest.
_DEEPEST = 200

Contents = Callable[[Any], Any]


def literal(value: Any) -> str:
    """Returns a text for all that the value holds, which is the same in every process for equal contents."""
    return _text(value, _contents)


def essential(value: Any) -> str:
    """Returns the same without the caches and the scratch space of SciPy's objects."""
    return _text(value, _essence)


def _text(value: Any, contents: Contents) -> str:
    hashed, start = hashlib.sha256(), b""
    for piece in _pieces(value, contents, {}):
        data = piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece
        hashed.update(data)
        start += data[: _SHOWN + 1 - len(start)] if isinstance(piece, str) else bytes(_SHOWN + 1 - len(start))
    return start.decode() if len(start) <= _SHOWN else DIGEST + hashed.hexdigest()[:32]


def _pieces(
    value: Any, contents: Contents, seen: dict[int, tuple[int, Any]], depth: int = 0
) -> Iterator[str | bytes]:
    """Of any object. `seen` numbers the objects so far, since they may refer to each other."""

    def of(inner: Any) -> Iterator[str | bytes]:
        return _pieces(inner, contents, seen, depth + 1)

    if value is None or type(value) in (bool, int, float, complex, str, bytes):
        yield repr(value)
    elif depth > _DEEPEST:
        yield "..."
    elif isinstance(value, np.ma.MaskedArray):
        yield from of([value.data, np.ma.getmaskarray(value)])
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(jax.random.key_data(cast(jax.Array, value)) if is_key(value) else value)
        if array.size <= _SHOWN or array.dtype.hasobject:
            yield from of(array.tolist())
        else:
            yield from (f"{array.dtype}{array.shape}", array.tobytes())
    elif isinstance(value, list | tuple):
        yield "["
        for index, item in enumerate(value):
            yield ", " * bool(index)
            yield from of(item)
        yield "]"
    elif isinstance(value, set | frozenset):  # Its order differs from process to process.
        yield from of(sorted(str(list(_pieces(item, contents, dict(seen), depth + 1))) for item in value))
    elif isinstance(value, dict):
        yield from of(sorted(value.items(), key=lambda pair: pair[0] if type(pair[0]) is str else ""))
    elif id(value) in seen:
        yield f"<{seen[id(value)][0]}>"
    else:
        seen[id(value)] = len(seen), value
        yield from of(contents(value))


def _contents(value: Any) -> Any:
    """An object that does not show them, as an open file does not, is known by its type."""
    if inspect.isfunction(value):
        cells = []
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # It is empty.
                cells.append(cell.cell_contents)
        return [value.__qualname__, value.__defaults__, cells]
    if isinstance(value, type | types.ModuleType):
        return value.__name__
    if callable(value) and hasattr(value, "__wrapped__"):
        return value.__wrapped__
    try:
        reduced = value.__reduce_ex__(4)  # What a copy would be made from.
    except Exception:
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(reduced, str):
        return reduced
    return [type(value).__name__, *(list(one) if isinstance(one, Iterator) else one for one in reduced[1:])]


def _essence(value: Any) -> Any:
    """Returns what defines one of SciPy's objects, and the contents of any other."""

    def is_a(module: str, *names: str) -> bool:
        """Their subclasses outside SciPy may hold more. A module that is not imported has no objects."""
        found = sys.modules.get(f"scipy.{module}") if type(value).__module__.startswith("scipy.") else None
        return isinstance(value, tuple(getattr(found, name) for name in names if hasattr(found, name)))

    if is_a("sparse", "sparray", "spmatrix"):  # Many operations sort its entries in place.
        entries = value.copy().tocoo()  # Even a conversion leaves a note in the matrix.
        entries.sum_duplicates()
        entries.eliminate_zeros()
        parts = [value.shape, np.array(entries.coords, np.int64), entries.data]
    elif is_a("spatial", "Delaunay"):
        parts = [value.points, value.simplices]
    elif is_a("spatial", "cKDTree"):
        parts = [value.data, value.boxsize]
    elif is_a("interpolate", "UnivariateSpline"):
        parts = [value.get_knots(), value.get_coeffs(), value.ext]
    elif is_a("interpolate", "BarycentricInterpolator"):  # Its weights are products in a random order.
        weights = value.wi / np.abs(value.wi).max()
        parts = [value.xi, value.yi, weights.astype(np.float16)]
    else:
        return _contents(value)
    return [type(value).__name__, *parts]
