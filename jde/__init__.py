"""Differential Evolution in JAX."""

from jde import benchmarks
from jde._algorithm import Algorithm, Proposal, Run, State, step
from jde._bounds import Bounds
from jde._methods import *  # noqa: F403
from jde._methods import METHODS

__all__ = ["METHODS", "Algorithm", "Bounds", "Proposal", "Run", "State", "benchmarks", "step"]
