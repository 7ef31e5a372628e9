"""A large offset of the data changes no standard error."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jde

pytestmark = pytest.mark.filterwarnings("error")
DAYS, JULIAN, UNIX = np.linspace(0, 10, 200), 2_460_000, 1.7e9
NOISE = 0.05 * np.random.default_rng(0).normal(size=200)


def peaks(t, t1, t2):
    xp = np if isinstance(t, np.ndarray) else jnp
    return 5 * xp.exp(-((t - t1) ** 2)) + 0.5 * xp.exp(-((t - t2) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(("jit", "gap"), [(True, 0), (False, 0), (True, 2.2), (False, 2.2)])
def test_a_constraint_on_julian_dates_is_active_only_if_it_holds_the_fit(jit, gap):
    y, bounds = peaks(DAYS, 4, 6) + NOISE, [(JULIAN, JULIAN + 10)] * 2
    fit = jde.curve_fit(peaks, JULIAN + DAYS, y, bounds, constraints=lambda t: t[0] + gap - t[1], jit=jit)
    model, start = (lambda t, t1: peaks(t, t1, t1 + gap), [4]) if gap else (peaks, [4, 6])
    covariance = optimize.curve_fit(model, DAYS, y, start)[1]
    np.testing.assert_allclose(fit.stderr, np.resize(np.diag(covariance), 2) ** 0.5, rtol=2e-3)
    assert fit.dof == 200 - len(start)


def line_fit(seconds, **options):
    t = np.linspace(0, seconds, 200)
    y = 1 + 2 * t / seconds + NOISE
    fit = jde.curve_fit(lambda t, a, b: a * t + b, UNIX + t, y, [(-1, 1), (-1e9, 1e9)], **options)
    return fit, stats.linregress(t, y)


@pytest.mark.parametrize("how", [{"jit": False}, pytest.param({"gradients": False}, marks=pytest.mark.slow)])
def test_differences_give_the_errors_of_a_line_on_unix_times(how):
    fit, line = line_fit(200, **how)
    np.testing.assert_allclose(fit.stderr, [line.stderr, line.stderr * UNIX], rtol=1e-3)
    assert fit.dof == 198 and abs(fit.x[0] - line.slope) < 0.25 * line.stderr


def test_a_fit_that_stops_short_in_a_narrow_valley_says_so():
    with pytest.warns(UserWarning, match="has stopped .* standard errors from the best fit") as caught:
        fit, line = line_fit(10, jit=False)
    stated = float(str(caught[0].message).split("stopped ")[1].split()[0])
    assert stated == pytest.approx(abs(fit.x[0] - line.slope) / fit.stderr[0], rel=0.05, abs=0.05)
