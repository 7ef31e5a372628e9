"""The six functions of the IDE paper, in its order."""

import dataclasses
import math
import sys
from collections.abc import Callable

import numpy as np
from jax import Array

from jde.benchmarks import _functions as f
from jde.benchmarks._problem import Data, Problem, choose, cube


@dataclasses.dataclass(frozen=True)
class _Classic:
    base: Callable[[Array], Array]
    half_width: float
    solution: float = 0

    def __call__(self, x: Array, data: Data) -> Array:
        return self.base(x - data["shift"][:, None])


TABLE = {
    "sphere": _Classic(f.sphere, 100),
    "ackley": _Classic(f.ackley, 32),
    "rastrigin": _Classic(f.rastrigin, 5.12),
    "step": _Classic(f.step, 100),
    "griewank": _Classic(f.griewank, 600),
    "penalized": _Classic(f.penalized, 50, solution=-1),
}


def classic(name: str, dim: int, *, moved: bool = False) -> Problem:
    """The function "sphere", "ackley", "rastrigin", "step", "griewank" or "penalized", with least value 0.

    The optimum is the centre of the box [-h, h]^dim; that of "penalized" is (-1, ..., -1). With `moved`, the
    function is translated within the same box, so that coordinate i = 1, ..., dim of the optimum is
    (-1)^i h (0.2 + 0.6 frac(i phi)), where phi is the golden ratio. That exposes a pull towards the centre.
    """
    if not isinstance(name, str) or name not in TABLE:
        error = ValueError if isinstance(name, str) else TypeError
        raise error(f"classic function {name!r} is not available; choose from {', '.join(TABLE)}")
    dim = choose("classic dim", dim, range(1, sys.maxsize))
    formula = TABLE[name]
    shift = np.full(dim, float(formula.solution))
    if moved:
        i = np.arange(1, dim + 1)
        shift = (-1) ** i * formula.half_width * (0.2 + 0.6 * (i * (1 + math.sqrt(5)) / 2 % 1))
    return Problem(
        cube(formula.half_width, dim), np.float64(0), {"shift": shift}, "classic", name, dim, formula
    )
