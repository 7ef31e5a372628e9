"""A derivative that raises an error only if someone uses it."""

from typing import Any, NoReturn

from jax import Array
from jax.extend.core import Primitive

from jde._xla import unstable

_REFUSED = Primitive("refused_tangent")


def refused(tangent: Array, reason: str) -> Array:
    """In a `custom_jvp` rule, stands for a tangent that cannot be computed."""
    return _REFUSED.bind(tangent, reason=reason)


def _refuse(*_: Any, reason: str) -> NoReturn:
    raise ValueError(reason)


_REFUSED.def_abstract_eval(lambda kind, reason: kind)
_REFUSED.def_impl(_refuse)


def _register(module: str, name: str, *rules: Any) -> None:
    """Gives the primitive a rule. If JAX has moved the means, its own error takes the place of the reason."""
    if register := unstable.found(f"jax.interpreters.{module}", name):
        register(_REFUSED, *rules)


_register("mlir", "register_lowering", _refuse)
_register("ad", "deflinear2", _refuse)  # JAX does not call it for an output that nothing depends on.
_register("batching", "defvectorized")
