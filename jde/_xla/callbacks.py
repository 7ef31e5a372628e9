"""Python callbacks: keeps 64-bit numbers whole on their way through one, and quiets one that raises.

`jax.enable_x64` holds for one thread, and XLA may run a callback on another. There JAX rounds its arguments
to 32 bits and refuses its results. No public hook lies around those two conversions.
"""

import contextlib
import functools
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jde._xla import unstable

_MODULE = "jax._src.callback"


@functools.cache
def keep_64_bits() -> None:
    """From now on, a callback that is compiled with 64-bit numbers has them on whichever thread it runs."""
    if (emit := unstable.found(_MODULE, "emit_python_callback")) is None:
        return _warn_of_rounding()

    @functools.wraps(emit)
    def emit_wide(*arguments: Any, **options: Any) -> Any:
        try:
            callbacks = arguments[0].module_context.host_callbacks
            first, kinds = len(callbacks), (*arguments[0].avals_in, *arguments[0].avals_out)
        except (AttributeError, IndexError, TypeError):  # Every callback of the process passes here.
            _warn_of_rounding()
            return emit(*arguments, **options)
        emitted = emit(*arguments, **options)
        if any(map(_is_wide, kinds)):
            callbacks[first:] = [_in_64_bits(one) if callable(one) else one for one in callbacks[first:]]
        return emitted

    vars(sys.modules[_MODULE])["emit_python_callback"] = emit_wide


@functools.cache
def _warn_of_rounding() -> None:
    """Warns, unless 64-bit numbers are on for the whole process. Only a new thread shows that."""
    with ThreadPoolExecutor(1) as thread:
        if thread.submit(lambda: jax.dtypes.canonicalize_dtype(float) == "float64").result():
            return
    warnings.warn(
        f"With JAX {jax.__version__}, a Python callback inside a float64 search may get its arguments "
        'rounded to float32. Call jax.config.update("jax_enable_x64", True) first, or set JAX_ENABLE_X64=1.',
        stacklevel=2,
    )


def _is_wide(kind: Any) -> bool:
    return str(getattr(kind, "dtype", "")) in ("float64", "int64", "uint64", "complex128")


def _in_64_bits(callback: Callable[..., Any]) -> Callable[..., Any]:
    def wide(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return callback(*arguments)

    return wide


@contextlib.contextmanager
def unlogged() -> Iterator[None]:
    """Meanwhile JAX does not print the traceback of each callback that raises."""

    def passes(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger(_MODULE)
    logger.addFilter(passes)
    try:
        yield
    finally:
        logger.removeFilter(passes)
