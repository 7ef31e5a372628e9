"""The CEC 2017 suite."""

from functools import partial

import numpy as np
from jax import Array

from jde.benchmarks import _functions as f
from jde.benchmarks._cec import (
    HALF_WIDTH,
    Composition,
    Frame,
    Hybrid,
    Rotated,
    Single,
    compose,
    load,
    scaled,
    shifted,
)
from jde.benchmarks._cec_data import read_2017
from jde.benchmarks._problem import Problem, choose, cube


def _lunacek(frame: Frame) -> Array:
    z = frame.mirror(scaled(f.lunacek, frame.shifted))
    return f.lunacek(z, frame.rotate(z, 1))


_HYBRIDS = {
    11: Hybrid((f.zakharov, f.rosenbrock, f.rastrigin), (0.2, 0.4, 0.4)),
    12: Hybrid((f.ellipsoid, f.schwefel, f.bent_cigar), (0.3, 0.3, 0.4)),
    13: Hybrid((f.bent_cigar, f.rosenbrock, f.lunacek), (0.3, 0.3, 0.4)),
    14: Hybrid((f.ellipsoid, f.ackley, f.schaffer_f7, f.rastrigin), (0.2, 0.2, 0.2, 0.4)),
    15: Hybrid((f.bent_cigar, f.hgbat, f.rastrigin, f.rosenbrock), (0.2, 0.2, 0.3, 0.3)),
    16: Hybrid((f.schaffer_f6, f.hgbat, f.rosenbrock, f.schwefel), (0.2, 0.2, 0.3, 0.3)),
    17: Hybrid(
        (f.katsuura, f.ackley, f.griewank_rosenbrock, f.schwefel, f.rastrigin), (0.1, 0.2, 0.2, 0.2, 0.3)
    ),
    18: Hybrid((f.ellipsoid, f.ackley, f.rastrigin, f.hgbat, f.discus), (0.2,) * 5),
    19: Hybrid((f.bent_cigar, f.rastrigin, f.griewank_rosenbrock, f.weierstrass, f.schaffer_f6), (0.2,) * 5),
    20: Hybrid(
        (f.hgbat, f.katsuura, f.ackley, f.rastrigin, f.schwefel, f.schaffer_f7),
        (0.1, 0.1, 0.2, 0.2, 0.2, 0.2),
    ),
}

TABLE: dict[int, Single | Composition] = {
    1: Single(Rotated(f.bent_cigar)),
    2: Single(Rotated(f.different_powers)),
    3: Single(Rotated(f.zakharov)),
    4: Single(Rotated(f.rosenbrock)),
    5: Single(Rotated(f.rastrigin)),
    6: Single(shifted(f.schaffer_f7)),  # The official code reads the point from before the rotation.
    7: Single(_lunacek),
    8: Single(Rotated(f.rastrigin)),  # The official code rounds a buffer that it then overwrites.
    9: Single(Rotated(f.levy)),
    10: Single(Rotated(f.schwefel)),
    **{function: Single(hybrid) for function, hybrid in _HYBRIDS.items()},
    21: compose(
        (Rotated(f.rosenbrock), 10, 1), (Rotated(f.ellipsoid), 20, 1e-6), (Rotated(f.rastrigin), 30, 1)
    ),
    22: compose((Rotated(f.rastrigin), 10, 1), (Rotated(f.griewank), 20, 10), (Rotated(f.schwefel), 30, 1)),
    23: compose(
        (Rotated(f.rosenbrock), 10, 1),
        (Rotated(f.ackley), 20, 10),
        (Rotated(f.schwefel), 30, 1),
        (Rotated(f.rastrigin), 40, 1),
    ),
    24: compose(
        (Rotated(f.ackley), 10, 10),
        (Rotated(f.ellipsoid), 20, 1e-6),
        (Rotated(f.griewank), 30, 10),
        (Rotated(f.rastrigin), 40, 1),
    ),
    25: compose(
        (Rotated(f.rastrigin), 10, 10),
        (Rotated(f.happy_cat), 20, 1),
        (Rotated(f.ackley), 30, 10),
        (Rotated(f.discus), 40, 1e-6),
        (Rotated(f.rosenbrock), 50, 1),
    ),
    26: compose(
        (Rotated(f.schaffer_f6), 10, 5e-4),
        (Rotated(f.schwefel), 20, 1),
        (Rotated(f.griewank), 20, 10),
        (Rotated(f.rosenbrock), 30, 1),
        (Rotated(f.rastrigin), 40, 10),
    ),
    27: compose(
        (Rotated(f.hgbat), 10, 10),
        (Rotated(f.rastrigin), 20, 10),
        (Rotated(f.schwefel), 30, 2.5),
        (Rotated(f.bent_cigar), 40, 1e-26),
        (Rotated(f.ellipsoid), 50, 1e-6),
        (Rotated(f.schaffer_f6), 60, 5e-4),
    ),
    28: compose(
        (Rotated(f.ackley), 10, 10),
        (Rotated(f.griewank), 20, 10),
        (Rotated(f.discus), 30, 1e-6),
        (Rotated(f.rosenbrock), 40, 1),
        (Rotated(f.happy_cat), 50, 1),
        (Rotated(f.schaffer_f6), 60, 5e-4),
    ),
    29: compose((_HYBRIDS[15], 10, 1), (_HYBRIDS[16], 30, 1), (_HYBRIDS[17], 50, 1)),
    30: compose((_HYBRIDS[15], 10, 1), (_HYBRIDS[18], 30, 1), (_HYBRIDS[19], 50, 1)),
}


def dims(function: int) -> tuple[int, ...]:
    """The dimensions for which a function has data, and which the official code accepts."""
    if function in (*_HYBRIDS, 29, 30):
        return (10, 30, 50, 100)
    return (10, 20, 30, 50, 100) if function in (21, 22) else (2, 10, 20, 30, 50, 100)


def cec2017(function: int, dim: int) -> Problem:
    """Function 1 to 30 of CEC 2017 on [-100, 100]^dim, with least value 100 * function.

    `dim` is 10, 30, 50 or 100. F1 to F10 and F23 to F28 also have 2 and 20; F21 and F22 also have 20.
    The numbers and values are those of the organisers' C code, and include F2.
    """
    function = choose("cec2017 function", function, range(1, len(TABLE) + 1))
    dim = choose(f"cec2017 function {function}: dim", dim, dims(function))
    data = load(TABLE[function], partial(read_2017, function, dim))
    optimum = np.float64(100 * function)
    return Problem(cube(HALF_WIDTH, dim), optimum, data, "cec2017", function, dim, TABLE[function])
