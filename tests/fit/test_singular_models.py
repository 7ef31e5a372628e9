"""Models whose derivative in JAX is NaN at a point of the data, against SciPy's differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jde

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow]
T = np.linspace(0, 10, 40)
NOISE = 0.02 * np.random.default_rng(0).normal(size=(3, 40))
TRUTH, BOX = [2, 3, 0.6], [(0, 10), (0.1, 20), (0.1, 3)]
TIGHT = {"method": "trf", "jac": "3-point", "xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def stretched(t, a, tau, b):
    return a * (np if isinstance(t, np.ndarray) else jnp).exp(-((t / tau) ** b))


def hill(dose, top, half, n):
    with np.errstate(divide="ignore"):
        return top / (1 + (half / dose) ** n)


def scipys(model, y):
    values, covariance = optimize.curve_fit(model, T, y, TRUTH, **TIGHT)
    return values, np.diag(covariance) ** 0.5


@pytest.mark.parametrize("model", [stretched, hill])
def test_a_fit_has_scipys_errors_within_hundreds_of_evaluations(model):
    y = model(T, *TRUTH) + NOISE[0]
    fit = jde.curve_fit(model, T, y, BOX)
    np.testing.assert_allclose([fit.x, fit.stderr], scipys(model, y), rtol=1e-5)
    assert (fit.dof, fit.status) == (37, jde.Status.CONVERGED) and fit.nfev < 500


def test_fits_under_vmap_have_scipys_errors():
    ys = stretched(T, *TRUTH) + NOISE
    fits = jax.vmap(lambda y: jde.curve_fit(stretched, T, y, BOX, method="de"))(ys)
    for x, stderr, y in zip(fits.x, fits.stderr, ys, strict=True):
        np.testing.assert_allclose([x, stderr], scipys(stretched, y), rtol=1e-5)


def test_the_derivative_of_a_fit_in_its_data_is_that_of_scipys_fits():
    y, move = stretched(T, *TRUTH) + NOISE[0], 1e-3 * (NOISE[1] + (T == 0))

    def fitted(y):
        fit = jde.curve_fit(stretched, T, y, BOX, method="de")
        return fit.x, fit.residuals

    x, residuals = jax.jit(jax.jacrev(fitted))(y)
    ahead, behind = scipys(stretched, y + move)[0], scipys(stretched, y - move)[0]
    np.testing.assert_allclose(x @ move, (ahead - behind) / 2, rtol=1e-3)
    change = (stretched(T, *ahead) - stretched(T, *behind)) / 2 - move
    np.testing.assert_allclose(residuals @ move, change, atol=1e-6)


@pytest.mark.parametrize("model", [stretched, hill])
def test_the_descents_of_minimize_reach_scipys_minimum(model):
    y = model(T, *TRUTH) + NOISE[0]
    result = jde.minimize(lambda p: jnp.sum((model(jnp.asarray(T), *p) - y) ** 2), BOX, max_evals=400)
    np.testing.assert_allclose(result.x, scipys(model, y)[0], rtol=1e-6)


def test_a_derivative_that_is_truly_infinite_is_not_given_as_0():
    def best(level):
        return jde.minimize(lambda x: (x[0] - jnp.sqrt(level)) ** 2, [(-3, 3)], max_evals=200).x[0]

    slope = jax.jit(jax.grad(best))
    assert slope(4.0) == pytest.approx(0.25) and not np.isfinite(slope(0.0))


def test_a_rule_of_the_users_own_that_gives_nan_gets_a_warning():
    root = jax.custom_jvp(jnp.sqrt)
    root.defjvps(lambda change, value, _: change / (2 * value))
    with pytest.warns(UserWarning, match="derivative of the model is not finite.*gradients=False"):
        jde.curve_fit(lambda t, a: root(a * t), T, T**0.5 + NOISE[0], [(0.1, 9)], method="de", max_evals=300)
