"""The CEC 2014 suite, which the CEC 2016 competition used again."""

from functools import partial

import numpy as np

from jde.benchmarks import _functions as f
from jde.benchmarks._cec import HALF_WIDTH, Composition, Hybrid, Rotated, Single, compose, load, shifted
from jde.benchmarks._cec_data import read_2014
from jde.benchmarks._problem import Problem, choose, cube

DIMS = (10, 20, 30, 50, 100)

_HYBRIDS = {
    17: Hybrid((f.schwefel, f.rastrigin, f.ellipsoid), (0.3, 0.3, 0.4)),
    18: Hybrid((f.bent_cigar, f.hgbat, f.rastrigin), (0.3, 0.3, 0.4)),
    19: Hybrid((f.griewank, f.weierstrass, f.rosenbrock, f.schaffer_f6), (0.2, 0.2, 0.3, 0.3)),
    20: Hybrid((f.hgbat, f.discus, f.griewank_rosenbrock, f.rastrigin), (0.2, 0.2, 0.3, 0.3)),
    21: Hybrid((f.schaffer_f6, f.hgbat, f.rosenbrock, f.schwefel, f.ellipsoid), (0.1, 0.2, 0.2, 0.2, 0.3)),
    22: Hybrid(
        (f.katsuura, f.happy_cat, f.griewank_rosenbrock, f.schwefel, f.ackley), (0.1, 0.2, 0.2, 0.2, 0.3)
    ),
}

TABLE: dict[int, Single | Composition] = {
    1: Single(Rotated(f.ellipsoid)),
    2: Single(Rotated(f.bent_cigar)),
    3: Single(Rotated(f.discus)),
    4: Single(Rotated(f.rosenbrock)),
    5: Single(Rotated(f.ackley)),
    6: Single(Rotated(f.weierstrass)),
    7: Single(Rotated(f.griewank)),
    8: Single(shifted(f.rastrigin)),
    9: Single(Rotated(f.rastrigin)),
    10: Single(shifted(f.schwefel)),
    11: Single(Rotated(f.schwefel)),
    12: Single(Rotated(f.katsuura)),
    13: Single(Rotated(f.happy_cat)),
    14: Single(Rotated(f.hgbat)),
    15: Single(Rotated(f.griewank_rosenbrock)),
    16: Single(Rotated(f.schaffer_f6)),
    **{function: Single(hybrid) for function, hybrid in _HYBRIDS.items()},
    23: compose(
        (Rotated(f.rosenbrock), 10, 1),
        (Rotated(f.ellipsoid), 20, 1e-6),
        (Rotated(f.bent_cigar), 30, 1e-26),
        (Rotated(f.discus), 40, 1e-6),
        (shifted(f.ellipsoid), 50, 1e-6),
    ),
    24: compose((shifted(f.schwefel), 20, 1), (Rotated(f.rastrigin), 20, 1), (Rotated(f.hgbat), 20, 1)),
    25: compose(
        (Rotated(f.schwefel), 10, 0.25), (Rotated(f.rastrigin), 30, 1), (Rotated(f.ellipsoid), 50, 1e-7)
    ),
    26: compose(
        (Rotated(f.schwefel), 10, 0.25),
        (Rotated(f.happy_cat), 10, 1),
        (Rotated(f.ellipsoid), 10, 1e-7),
        (Rotated(f.weierstrass), 10, 2.5),
        (Rotated(f.griewank), 10, 10),
    ),
    27: compose(
        (Rotated(f.hgbat), 10, 10),
        (Rotated(f.rastrigin), 10, 10),
        (Rotated(f.schwefel), 10, 2.5),
        (Rotated(f.weierstrass), 20, 25),
        (Rotated(f.ellipsoid), 20, 1e-6),
    ),
    28: compose(
        (Rotated(f.griewank_rosenbrock), 10, 2.5),
        (Rotated(f.happy_cat), 20, 10),
        (Rotated(f.schwefel), 30, 2.5),
        (Rotated(f.schaffer_f6), 40, 5e-4),
        (Rotated(f.ellipsoid), 50, 1e-6),
    ),
    29: compose((_HYBRIDS[17], 10, 1), (_HYBRIDS[18], 30, 1), (_HYBRIDS[19], 50, 1)),
    30: compose((_HYBRIDS[20], 10, 1), (_HYBRIDS[21], 30, 1), (_HYBRIDS[22], 50, 1)),
}


def cec2014(function: int, dim: int) -> Problem:
    """Function 1 to 30 of CEC 2014 on [-100, 100]^dim, with least value 100 * function.

    `dim` is 10, 20, 30, 50 or 100. The values are those of the organisers' C code.
    """
    return _build("cec2014", function, dim)


def cec2016(function: int, dim: int) -> Problem:
    """The functions of `cec2014`, under the name of the competition that used them again."""
    return _build("cec2016", function, dim)


def _build(suite: str, function: int, dim: int) -> Problem:
    function = choose(f"{suite} function", function, range(1, len(TABLE) + 1))
    dim = choose(f"{suite} dim", dim, DIMS)
    data = load(TABLE[function], partial(read_2014, function, dim))
    return Problem(
        cube(HALF_WIDTH, dim), np.float64(100 * function), data, suite, function, dim, TABLE[function]
    )
