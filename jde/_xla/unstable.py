"""Finds the parts of JAX that may move in any version. A missing part costs a feature, and not the import."""

import importlib
from typing import Any


def found(module: str, name: str) -> Any:
    """Returns the attribute `name` of `module`, or None if this version of JAX lacks either."""
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return None


set_xla_metadata = found("jax.experimental.xla_metadata", "set_xla_metadata")
"""Without this function the CPU kernels are off."""
