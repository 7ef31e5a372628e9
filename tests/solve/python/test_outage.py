"""With `on_error="skip"`, an objective that stops working stops the run, which goes on once it is mended."""

import numpy as np
import pytest

import jde
from tests.solve.python.support import SQUARE, solve
from tests.solve.test_checkpoint import after, assert_identical

pytestmark = pytest.mark.filterwarnings("ignore:The call at", "ignore:The objective has stopped working")


class Simulator:
    """Fails after its first `good` calls."""

    def __init__(self, good=np.inf, fun=lambda x: np.sum(np.abs(x - 0.5))):
        self.calls, self.good, self.fun = 0, good, fun

    def __call__(self, x, *rest):
        self.calls += 1
        if self.calls > self.good:
            raise OSError("no licence")
        return self.fun(x, *rest)


@pytest.fixture
def skipping(tmp_path):
    return {"on_error": "skip", "checkpoint": tmp_path / "run.jde"}


@pytest.mark.parametrize(
    ("good", "budget", "kept"), [(60, 2000, 60), (65, 2000, 60), (60, 120, 60), (5, 600, 0), (0, 600, 0)]
)
def test_the_run_stops_and_goes_on_from_before_the_failures(good, budget, kept, skipping):
    broken, mended = Simulator(good), Simulator()
    result = solve(broken, max_evals=budget, **skipping)
    assert (result.status, result.success) == (jde.Status.ALL_CALLS_FAILED, False)
    assert result.nfail == result.nfev - good and broken.calls < 300
    assert solve(broken, max_evals=budget, **skipping).status == jde.Status.ALL_CALLS_FAILED
    assert_identical(solve(mended, max_evals=budget, **skipping), solve(Simulator(), max_evals=budget))
    assert mended.calls == budget - kept


def test_a_warning_has_the_failure_and_the_result_has_the_best_point():
    with pytest.warns(UserWarning, match="(?s)has stopped working.*no licence"):
        result = solve(Simulator(60), on_error="skip")
    assert (result.success, result.fun) == (False, solve(Simulator(), max_evals=60).fun)


def test_failures_add_up_over_the_calls_that_resume_a_run(skipping):
    broken = Simulator(60)
    results = [solve(broken, max_evals=2000, callback=after(at), **skipping) for at in (150, 300)]
    assert [one.status for one in results] == [jde.Status.CALLBACK_STOPPED, jde.Status.ALL_CALLS_FAILED]
    assert solve(Simulator(), max_evals=2000, **skipping).nfail == results[0].nfail


def test_points_that_failed_in_the_outage_are_not_remembered(skipping):
    def fun(x):
        return np.sum(np.abs(x - 7)), x

    options = {"bounds": [jde.Integer(0, 99)] * 3, "has_aux": True, "max_evals": 400}
    assert not solve(Simulator(60, fun), **options, **skipping).success
    assert_identical(solve(fun, **options, **skipping), solve(fun, **options))


def test_an_objective_that_works_in_a_tiny_part_of_the_box_is_not_broken():
    result = solve(lambda x: 1.0 if x.tolist() == [0.25, 0] else None, x0=[0.25, 0], on_error="skip")
    assert (result.success, result.nfev, result.fun) == (True, 301, 1)


@pytest.mark.slow
def test_a_fit_and_a_front_go_on_too(skipping):
    def residuals(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0], 0.1])

    for run, fun in (
        (jde.least_squares, residuals),
        (jde.multi.minimize, lambda x: [x @ x, (x - 1) @ (x - 1)]),
    ):
        options = {"jit": False, "max_evals": 800}
        skipping["checkpoint"].unlink(missing_ok=True)
        good = 30 if run is jde.least_squares else 250
        assert not run(Simulator(good, fun), SQUARE, **options, **skipping).success
        np.testing.assert_array_equal(
            run(fun, SQUARE, **options, **skipping).x, run(fun, SQUARE, **options).x
        )
