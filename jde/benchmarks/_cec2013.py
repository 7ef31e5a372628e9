"""The CEC 2013 suite."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jde.benchmarks import _functions as f
from jde.benchmarks._cec import (
    HALF_WIDTH,
    Composition,
    Frame,
    Rotated,
    Single,
    Unrotated,
    compose,
    scaled,
    shifted,
)
from jde.benchmarks._cec_data import read_2013
from jde.benchmarks._problem import Problem, choose, cube
from jde.benchmarks._transforms import oscillate, skew, stretch

DIMS = (2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)


def _oscillate_ends(z: Array) -> Array:
    """T_osz, which this suite applies to the first and the last coordinate only."""
    first, last = oscillate(z[:: len(z) - 1])
    row = np.arange(len(z))[:, None]
    return jnp.where(row == 0, first, jnp.where(row == len(z) - 1, last, z))


def _skewed(frame: Frame) -> Array:
    """T_asy^0.5. The official code leaves a coordinate that is not positive as it was before the rotation."""
    return skew(frame.rotated, 0.5, frame.shifted)


def _ellipsoid(frame: Frame) -> Array:
    return f.ellipsoid(_oscillate_ends(frame.rotated))


def _bent_cigar(frame: Frame) -> Array:
    return f.bent_cigar(frame.rotate(_skewed(frame), 2))


def _discus(frame: Frame) -> Array:
    return f.discus(_oscillate_ends(frame.rotated))


def _different_powers(frame: Frame) -> Array:
    dim = len(frame.shift)
    exponents = 2 + 4 * np.arange(dim) // (dim - 1)  # The official code divides integers.
    return jnp.sqrt(f.different_powers(frame.rotated, exponents))


def _schaffer_f7(frame: Frame) -> Array:
    return f.schaffer_f7(frame.rotate(stretch(_skewed(frame), 10), 2))


def _ackley(frame: Frame) -> Array:
    return f.ackley(frame.rotate(stretch(_skewed(frame), 10), 2), is_vast=True)


def _weierstrass(frame: Frame) -> Array:
    z = skew(scaled(f.weierstrass, frame.rotated), 0.5, scaled(f.weierstrass, frame.shifted))
    return f.weierstrass(frame.rotate(stretch(z, 10), 2))


def _griewank(frame: Frame) -> Array:
    return f.griewank(stretch(scaled(f.griewank, frame.rotated), 100))


def _rastrigin(frame: Frame, stepped: bool = False) -> Array:
    z = scaled(f.rastrigin, frame.rotated)
    if stepped:
        z = jnp.where(jnp.abs(z) > 0.5, jnp.floor(2 * z + 0.5) / 2, z)
    z = skew(_oscillate_ends(z), 0.2, z)
    return f.rastrigin(frame.rotate(stretch(frame.rotate(z, 2), 10), 1))


def _step_rastrigin(frame: Frame) -> Array:
    return _rastrigin(frame, stepped=True)


def _schwefel(frame: Frame) -> Array:
    return f.schwefel(stretch(scaled(f.schwefel, frame.rotated), 10))


def _katsuura(frame: Frame) -> Array:
    return f.katsuura(frame.rotate(stretch(scaled(f.katsuura, frame.rotated), 100), 2))


def _lunacek(frame: Frame) -> Array:
    z = frame.mirror(scaled(f.lunacek, frame.shifted))
    return f.lunacek(z, frame.rotate(stretch(frame.rotate(z, 1), 100), 2))


def _schaffer_f6(frame: Frame) -> Array:
    return f.schaffer_f6(frame.rotate(_skewed(frame), 2))


_SPHERE = shifted(f.sphere)
_GRIEWANK_ROSENBROCK = shifted(f.griewank_rosenbrock)  # The official code rotates, then drops the result.

TABLE: dict[int, Single | Composition] = {
    1: Single(_SPHERE),
    2: Single(_ellipsoid),
    3: Single(_bent_cigar),
    4: Single(_discus),
    5: Single(Unrotated(_different_powers)),
    6: Single(Rotated(f.rosenbrock)),
    7: Single(_schaffer_f7),
    8: Single(_ackley),
    9: Single(_weierstrass),
    10: Single(_griewank),
    11: Single(Unrotated(_rastrigin)),
    12: Single(_rastrigin),
    13: Single(_step_rastrigin),
    14: Single(Unrotated(_schwefel)),
    15: Single(_schwefel),
    16: Single(_katsuura),
    17: Single(Unrotated(_lunacek)),
    18: Single(_lunacek),
    19: Single(_GRIEWANK_ROSENBROCK),
    20: Single(_schaffer_f6),
    21: compose(
        (Rotated(f.rosenbrock), 10, 1),
        (_different_powers, 20, 1e-6),
        (_bent_cigar, 30, 1e-26),
        (_discus, 40, 1e-6),
        (_SPHERE, 50, 0.1),
    ),
    22: compose(*[(Unrotated(_schwefel), 20, 1)] * 3),
    23: compose(*[(_schwefel, 20, 1)] * 3),
    24: compose((_schwefel, 20, 0.25), (_rastrigin, 20, 1), (_weierstrass, 20, 2.5)),
    25: compose((_schwefel, 10, 0.25), (_rastrigin, 30, 1), (_weierstrass, 50, 2.5)),
    26: compose(
        (_schwefel, 10, 0.25),
        (_rastrigin, 10, 1),
        (_ellipsoid, 10, 1e-7),
        (_weierstrass, 10, 2.5),
        (_griewank, 10, 10),
    ),
    27: compose(
        (_griewank, 10, 100),
        (_rastrigin, 10, 10),
        (_schwefel, 10, 2.5),
        (_weierstrass, 20, 25),
        (_SPHERE, 20, 0.1),
    ),
    28: compose(
        (_GRIEWANK_ROSENBROCK, 10, 2.5),
        (_schaffer_f7, 20, 2.5e-3),
        (_schwefel, 30, 2.5),
        (_schaffer_f6, 40, 5e-4),
        (_SPHERE, 50, 0.1),
    ),
}


def cec2013(function: int, dim: int) -> Problem:
    """Function 1 to 28 of CEC 2013 on [-100, 100]^dim. The least values are -1400 to 1400, skipping 0.

    `dim` is 2, 5, or a multiple of 10 up to 100. The values are those of the organisers' C code.
    """
    function = choose("cec2013 function", function, range(1, len(TABLE) + 1))
    dim = choose("cec2013 dim", dim, DIMS)
    shifts, rotations = read_2013(dim, len(TABLE[function].components))
    optimum = np.float64(100 * (function - 15 if function < 15 else function - 14))
    data = {"shifts": shifts, "rotations": rotations}
    return Problem(cube(HALF_WIDTH, dim), optimum, data, "cec2013", function, dim, TABLE[function])
