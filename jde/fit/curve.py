"""A model with its data."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jde.core.bounds import Bounds
from jde.core.objective import without_jit
from jde.core.record import Record, is_number, static
from jde.fit.data import Data
from jde.solve.problem import tracing


class Curve(Record):
    """The model is traced by JAX if it `is_compiled`."""

    model: Callable[..., Any] = static()
    data: Data
    args: tuple[Any, ...]
    has_aux: bool = static()
    is_compiled: bool = static()

    @classmethod
    def of(
        cls,
        model: Any,
        xdata: Any,
        ydata: Any,
        sigma: Any,
        nan_policy: str | None,
        args: Any,
        bounds: Any,
        keywords: Any,
    ) -> "Curve":
        if not callable(model):
            raise TypeError(f"model must be a function of xdata and the parameters, not {model!r}.")
        args = tuple(args) if type(args) in (tuple, list) else (args,)
        data, is_compiled = Data.of(xdata, ydata, sigma, nan_policy), bool(keywords.get("jit", True))
        curve = cls(model, data, args, bool(keywords.get("has_aux")), is_compiled)
        if isinstance(bounds, Mapping):
            curve._check_takes(*args, **dict.fromkeys(map(str, bounds)))
        elif isinstance(items := bounds.lower if isinstance(bounds, Bounds) else bounds, list):
            curve._check_takes(*items, *args)
        return curve

    def __call__(self, x: Any, parameters: Any, *args: Any) -> Any:
        """What the model returns."""
        model = self.model
        if self.is_compiled:
            model, x = without_jit(model), jax.tree.map(lambda leaf: _in_jax(leaf, parameters), x)
        if isinstance(parameters, Mapping):
            return model(x, *args, **parameters)
        return (
            model(x, *parameters, *args)
            if getattr(parameters, "ndim", 0) == 1
            else model(x, parameters, *args)
        )

    def residuals(self, parameters: Any, *args: Any) -> Any:
        output = self(self.data.x, parameters, *args)
        if output is None and not self.is_compiled:  # That may be a failure to skip.
            return None
        if not self.has_aux:
            return self.data.residuals(output)
        output, aux = tracing.pair(output)
        return self.data.residuals(output), aux

    def names(self, count: int) -> tuple[str, ...] | None:
        """Of the parameters, if the model's signature has one for each."""
        kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
        signature = self._signature
        found = (
            [one.name for one in signature.parameters.values() if one.kind in kinds][1:] if signature else []
        )
        return tuple(found[:count]) if len(found) >= count else None

    @property
    def is_light(self) -> bool:
        """Whether each fit of a batch can carry a copy of it."""
        leaves, points = (
            jax.tree.leaves((self.data.x, self.args)),
            sum(map(np.size, jax.tree.leaves(self.data.y))),
        )
        return all(map(is_number, leaves)) and sum(map(np.size, leaves)) <= 2 * points

    @property
    def _signature(self) -> inspect.Signature | None:
        try:
            return inspect.signature(self.model)
        except (TypeError, ValueError):
            return None

    def _check_takes(self, *given: Any, **named: Any) -> None:
        try:
            if signature := self._signature:
                signature.bind(None, *given, **named)
        except TypeError as error:
            how = f"by name, {', '.join(named)}" if named else f"{len(given)} in their order"
            raise TypeError(
                f"The model takes {signature}, and it is given xdata and then the parameters of the bounds, "
                f"{how}: {error}."
            ) from None


def _in_jax(leaf: Any, parameters: Any) -> Any:
    """In the precision of the parameters."""
    if not (isinstance(leaf, np.ndarray) and is_number(leaf)):
        return leaf
    is_narrow = any(getattr(one, "dtype", None) == np.float32 for one in jax.tree.leaves(parameters))
    return jnp.asarray(leaf, np.float32 if is_narrow and leaf.dtype.kind == "f" else None)
