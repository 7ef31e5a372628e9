"""Compiler tuning for the CPU. It never changes a global setting, and other platforms never see it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}


@functools.cache
def _known_options() -> dict[str, Any]:
    """The options that this version of XLA accepts."""
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            jax.jit(jnp.negative).lower(0.0).compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def jit(function: Callable[..., Any], **arguments: Any) -> Any:
    """`jax.jit`, tuned if the backend is the CPU. JAX allows this only for the outermost `jit`."""
    options = _known_options() if jax.default_backend() == "cpu" else None
    return jax.jit(function, compiler_options=options, **arguments)


def as_one_kernel(loop: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Has XLA's CPU backend compile `loop` as one function instead of dispatching each operation.

    The loop must hold no sort, scatter or matrix product. Under `vmap` the lanes run one after
    another, so that each stays in the cache. An XLA that does not know the attributes ignores them.
    """

    @sequential_vmap
    def kernel(*arguments: jax.Array) -> jax.Array:
        return set_xla_metadata(jax.jit(loop)(*arguments), xla_cpu_small_call="true", inlineable="false")

    return lambda *arguments: kernel(*map(lax.stop_gradient, arguments))
