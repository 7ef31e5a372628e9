"""What the benchmark tests share.

Compiling takes nearly all of their time. By default they therefore check every reference value, sample the
other cross products, and mostly compile without optimisation. JDE_EXHAUSTIVE=1 runs every case, optimised.
"""

import functools
import os

import jax

from jde.benchmarks import Problem

EXHAUSTIVE = os.environ.get("JDE_EXHAUSTIVE") == "1"


def sample(cases, step):
    """Every `step`-th case, or all of them in an exhaustive run."""
    return list(cases)[:: 1 if EXHAUSTIVE else step]


@functools.cache
def _cheap_options():
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    return {name: value for name, value in options.items() if not EXHAUSTIVE and _is_known(name, value)}


def _is_known(name, value):
    try:
        jax.jit(lambda: 0, compiler_options={name: value})()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def cheap_jit(function):
    return jax.jit(function, compiler_options=_cheap_options())


def evaluate(problem, points):
    return jax.device_get(cheap_jit(Problem.batch)(problem, points))
