"""Compiler tuning for the CPU. It leaves no global setting changed, and other platforms never see it."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.extend.core import get_opaque_trace_state, jaxpr_as_fun

from jde._xla import fusion

_Tree = TypeVar("_Tree")
_WIDTH = "xla_cpu_prefer_vector_width"
_CPU_OPTIONS: dict[str, Any] = {_WIDTH: 512}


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


def _options() -> dict[str, Any]:
    """Returns the options for this backend. Wide vectors are trusted only where the CPU kernels are."""
    if jax.default_backend() != "cpu":
        return {}
    return {
        name: value for name, value in _known_options().items() if name != _WIDTH or fusion.is_available()
    }


def jit(function: Callable[..., Any], **arguments: Any) -> Any:
    """`jax.jit`, tuned if the backend is the CPU. JAX allows this only for the outermost `jit`."""
    return jax.jit(function, compiler_options=_options() or None, **arguments)


def compiled(lowered: Any) -> Any:
    """A program that `jit` has lowered, and that may hold a user's code.

    With vectors of 512 bits XLA's arctangent is 0. Complex functions are made of it too.
    """
    text = lowered.as_text() if _WIDTH in _options() else ""
    return lowered.compile({_WIDTH: 256} if "atan" in text or "complex<" in text else None)


@contextlib.contextmanager
def while_tracing() -> Iterator[None]:
    """Holds back Python's collector. Tracing makes many objects and few cycles, and loses a fifth to it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def synchronous_device() -> Any:
    """A CPU device that runs a program in the caller's thread, or None if the CPU's tuning is off.

    JAX's own hands all but the smallest programs to another thread, which takes longer than a whole step.
    """
    return _synchronous_device() if fusion.is_available() else None


@functools.cache
def _synchronous_device() -> Any:
    try:
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
        [device] = client.local_devices()
        jax.device_put(jax.random.key(0), device).block_until_ready()
    except (ImportError, AttributeError, TypeError, ValueError, RuntimeError):
        return None
    return device


def is_outermost() -> bool:
    """Whether this code runs outside every `jit`, `vmap` and `grad`."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current == get_opaque_trace_state())


@while_tracing()
def tuned(function: Callable[[], _Tree]) -> _Tree:
    """`function()`, as few kernels if it runs on a CPU. No derivative passes through it."""
    if not fusion.is_available():
        fusion.warn_once()
        return lax.stop_gradient(function())
    program, shapes = jax.make_jaxpr(function, return_shape=True)()
    arguments = [lax.stop_gradient(constant) for constant in program.consts]
    outputs = _tuned_call(lambda *constants: jax.core.eval_jaxpr(program.jaxpr, constants), arguments)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _tuned_call(function: Callable[..., list[Any]], arguments: Sequence[Any]) -> list[Any]:
    @custom_vmap
    def call(*arguments: Any) -> list[Any]:
        program = jax.make_jaxpr(function)(*arguments)

        @jax.jit
        def rewritten(*arguments: Any) -> list[Any]:
            return fusion.evaluate(program, *arguments)

        return lax.platform_dependent(*arguments, cpu=rewritten, default=jaxpr_as_fun(program))

    @call.def_vmap
    @while_tracing()
    def batched(size: int, is_batched: list[bool], *arguments: Any) -> tuple[list[Any], list[bool]]:
        # Batching changes which operations fit a kernel, so the rewrite comes after it.
        outputs = _tuned_call(
            jax.vmap(function, tuple(0 if flag else None for flag in is_batched)), arguments
        )
        return outputs, [True] * len(outputs)

    return call(*arguments)


def lane_after_lane(function: Callable[..., _Tree], *arguments: Any) -> _Tree:
    """`function(*arguments)`, which `vmap` turns into a loop without tracing it again."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    outputs = sequential_vmap(jaxpr_as_fun(program))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def on_cpu(loop: Callable[..., _Tree], *, elsewhere: Callable[..., _Tree]) -> Callable[..., _Tree]:
    """One function in two forms: a scalar loop for a CPU, where `vmap` runs lane after lane, and another."""
    return functools.partial(lax.platform_dependent, cpu=sequential_vmap(loop), default=elsewhere)
