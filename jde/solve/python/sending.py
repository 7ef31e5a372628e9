"""Prepares an objective for another process: its pickle, and the random generators that go with it."""

import contextlib
import functools
import io
import itertools
import os
import pickle
import random
import sys
import types
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np


class Pickler(cloudpickle.Pickler):
    """Also sends a script's cached functions and properties, each with an empty cache."""

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is _CACHED and not _is_importable(obj):
            return _Call(functools.lru_cache, obj.cache_parameters()), (obj.__wrapped__,)
        if type(obj) is functools.cached_property:  # It holds a lock before Python 3.12.
            return type(obj), (obj.func,), {"attrname": obj.attrname}
        return super().reducer_override(obj)


_CACHED = type(functools.cache(abs))


class _Call:
    """Is unpickled as `function(**keywords)`, so a worker need not import jde for it."""

    def __init__(self, function: Callable[..., Any], keywords: Any) -> None:
        self._made = functools.partial(function, **keywords)

    def __call__(self) -> None:
        """Pickle takes only a callable in the first place of a reduction."""

    def __reduce__(self) -> tuple[Any, ...]:
        return self._made, ()


def _is_importable(function: Any) -> bool:
    name = function.__module__
    if name == "__main__" or name in cloudpickle.list_registry_pickle_by_value():
        return False
    with contextlib.suppress(AttributeError, KeyError):
        return functools.reduce(getattr, function.__qualname__.split("."), sys.modules[name]) is function
    return False


def dumps(value: Any, name: str) -> bytes:
    """Returns the value's pickle, or raises an error that calls it `name`."""
    try:
        Pickler(buffer := io.BytesIO()).dump(value)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            f"{name} cannot be sent to a worker: {error}. Open files and connections inside the objective, "
            "or pass a ThreadPoolExecutor as executor."
        ) from None
    return buffer.getvalue()


class Noise:
    """Finds the generators that an objective holds, and gives each call elsewhere a seed for its copies.

    The seeds are drawn from those generators, so a seeded script repeats, and the next run has other noise.

    Attributes:
        generators: are to be pickled together with the objective, so that they are the same copies.
    """

    def __init__(self, function: Callable[..., Any], args: Any) -> None:
        found = self.generators = list[Any]()

        class Finder(Pickler):
            def reducer_override(self, obj: Any) -> Any:
                if isinstance(obj, np.random.BitGenerator | np.random.RandomState | random.Random):
                    found.append(obj)
                elif not isinstance(obj, np.ndarray):
                    return super().reducer_override(obj)
                return tuple, ()

        with contextlib.suppress(Exception):  # Threads need no pickle, and any other caller reports it.
            Finder(types.SimpleNamespace(write=len)).dump((function, args))
        draws = (one.random_raw() if hasattr(one, "random_raw") else one.random() * 2**53 for one in found)
        entropy = list(map(int, draws))
        self._entropy, self._counts = entropy or [int.from_bytes(os.urandom(16))], itertools.count()

    def seed(self) -> list[int]:
        """Returns the seed of the next call."""
        return [next(self._counts), *self._entropy]
