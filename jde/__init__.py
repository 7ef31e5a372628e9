"""Differential Evolution in JAX."""

from jde._bounds import Bounds

__all__ = ["Bounds"]
