"""Bounds, columns and precisions in the forms that people bring from other libraries."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jde
from jde.fit.data import Data

pytestmark = pytest.mark.filterwarnings("error")
S = np.array([0.25, 0.5, 1, 2, 4, 8, 16])
RATE = np.array([0.875, 1.625, 2.625, 4.125, 5.25, 6.5, 7.0])


def enzyme(s, Vmax, Km):
    return Vmax * s / (Km + s)


VALUES, COVARIANCE = optimize.curve_fit(enzyme, S, RATE)
ERRORS = np.diag(COVARIANCE) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
def test_a_fit_keeps_the_declared_order(x64):
    with jax.enable_x64(x64):
        fit = jde.curve_fit(enzyme, S, RATE, {"Vmax": (0, 100), "Km": (0, 50)}, method="de")
    assert tuple(fit.x) == tuple(fit.stderr) == tuple(fit.population.x) == fit.names == ("Vmax", "Km")
    np.testing.assert_allclose([list(fit.x.values()), list(fit.stderr.values())], [VALUES, ERRORS], rtol=1e-4)


@pytest.mark.slow
def test_bounds_that_scipy_reads_as_sides_get_a_warning_if_the_fit_ends_on_one():
    with pytest.warns(UserWarning, match=r"SciPy.*jde.Bounds\(\[0.1, 0.5\], \[10.0, 20.0\]\)"):
        jde.curve_fit(enzyme, S, RATE, [[0.1, 0.5], [10, 20]], jit=False)
    meant = jde.curve_fit(enzyme, S, RATE, jde.Bounds([0.1, 0.5], [10, 20]), jit=False)
    np.testing.assert_allclose(meant.x, VALUES, rtol=1e-5)
    assert jde.curve_fit(enzyme, S, RATE, [[0, 10], [1, 20]], jit=False).at_bound == ()
    assert jde.curve_fit(enzyme, S, RATE, [[1, 5], [0, 20]], jit=False).at_bound == ("Vmax",)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [[(0, 100), 2], {"Vmax": (0, 100), "Km": 2.0}])
def test_a_bare_number_fixes_a_parameter(bounds):
    fit = jde.curve_fit(enzyme, S, RATE, bounds, jit=False)
    [top], [[variance]] = optimize.curve_fit(lambda s, Vmax: enzyme(s, Vmax, 2), S, RATE)
    x, errors = (list(one.values()) if isinstance(one, dict) else one for one in (fit.x, fit.stderr))
    np.testing.assert_allclose([x, errors], [[top, 2], [variance**0.5, 0]], rtol=1e-5)
    assert fit.dof == 6


@pytest.mark.slow
def test_float64_inside_jit_without_x64():
    def with_a_choice(s, Vmax, Km, power):
        return enzyme(s**power, Vmax, Km)

    bounds = {"Vmax": (0, 100), "Km": (0, 50), "power": jde.Choice([0.25, 1.0, 4.0])}
    with jax.enable_x64(False):
        fit = jax.jit(lambda y: jde.curve_fit(with_a_choice, S, y, bounds, dtype="float64"))(jnp.array(RATE))
    assert fit.x["Km"].dtype == np.float64
    found = [[one[name] for name in ("Vmax", "Km")] for one in (fit.x, fit.stderr)]
    np.testing.assert_allclose(found, [VALUES, ERRORS], rtol=1e-5)


COLUMN = pd.Series(RATE)
TURNED = COLUMN[::-1]


@pytest.mark.parametrize(
    ("x", "y", "sigma", "names"),
    [
        (COLUMN, TURNED, None, "xdata and ydata"),
        (COLUMN.to_frame("s"), TURNED, None, "xdata and ydata"),
        (S, COLUMN, TURNED, "ydata and sigma"),
        ({"s": COLUMN, "i": TURNED}, RATE, None, r"xdata\['s'\] and xdata\['i'\]"),
        ({"a": COLUMN, "b": COLUMN}, {"a": COLUMN, "b": TURNED}, None, r"xdata\['b'\] and ydata\['b'\]"),
        (COLUMN, [COLUMN, TURNED], None, r"xdata and ydata\[1\]"),
    ],
)
def test_columns_whose_indexes_differ_get_a_warning(x, y, sigma, names):
    with pytest.warns(UserWarning, match=f"{names} have different pandas indexes"):
        Data.of(x, y, sigma, "raise")


def test_each_data_set_may_have_its_own_index():
    Data.of({"a": COLUMN, "b": TURNED}, {"a": COLUMN, "b": TURNED}, None, "raise")
    Data.of([COLUMN, TURNED], [COLUMN, TURNED], [COLUMN, TURNED], "raise")
    Data.of(TURNED, RATE, TURNED, "raise")
