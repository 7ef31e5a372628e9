"""Notices pandas columns whose rows do not correspond. pandas pairs rows by label, and a fit by position."""

from collections.abc import Iterator, Mapping
from typing import Any

from jde.core.messages import warn


def warn_if_unaligned(xdata: Any, ydata: Any, sigma: Any) -> None:
    """Warns if two columns of one data set have the same length and different indexes."""
    sets = _data_sets(ydata)
    columns = [
        (name, path, index)
        for name, given in {"xdata": xdata, "ydata": ydata, "sigma": sigma}.items()
        for path, index in _indexes(given)
    ]
    for own in sets or [None]:
        first_of_length: dict[int, tuple[str, Any]] = {}
        for name, path, index in columns:
            if path and path[0] in sets and path[0] != own:
                continue
            if sets and name == "xdata" and path and path[0] not in sets:
                continue  # Only the model knows to which data set this column belongs.
            label = name + "".join(f"[{key!r}]" for key in path)
            other, others_index = first_of_length.setdefault(len(index), (label, index))
            if not index.equals(others_index):
                warn(
                    f"{other} and {label} have different pandas indexes, and a fit pairs their rows by "
                    "position. To pair them by label, take them from one DataFrame or use align(). If the "
                    "positions are meant, pass to_numpy()."
                )
                return


def _data_sets(ydata: Any) -> list[Any]:
    """Returns the keys or the places of the data sets, or nothing if `ydata` is only one."""
    return [key for key, _ in _children(ydata)]


def _indexes(given: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Yields the index of each Series or DataFrame, with the keys that lead to it."""
    if hasattr(getattr(given, "index", None), "equals"):
        yield path, given.index
    for key, child in _children(given):
        yield from _indexes(child, (*path, key))


def _children(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    is_nested = isinstance(given, list | tuple) and any(hasattr(one, "__len__") for one in given[:1])
    return list(enumerate(given)) if is_nested else []
