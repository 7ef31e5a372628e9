"""Studies with several objectives."""

import moocore
import numpy as np
import pytest

import jde
import jde.study

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.slow
def test_a_suite_is_scored_by_igd_plus_and_stores_its_fronts(tmp_path):
    options = {"functions": "ZDT6", "runs": 2, "max_evals": 1000, "workers": 1, "output_dir": tmp_path}
    document = jde.study.conduct("zdt", ["gde3"], **options)
    problem, points = jde.benchmarks.zdt(6), jde.study.load(tmp_path, table="points")
    low, spans = problem.front.min(axis=0), np.ptp(problem.front, axis=0)
    for run in points.itertuples():
        np.testing.assert_allclose(problem.batch(np.array(run.x)), run.fun, rtol=1e-12)
        assert run.error == pytest.approx(
            moocore.igd_plus((run.fun - low) / spans, ref=(problem.front - low) / spans)
        )
    curves = jde.study.load(tmp_path, table="curves")
    np.testing.assert_allclose(curves.query("evals == 1000")["error"], points["error"], rtol=1e-8)
    assert {"fronts", "convergence"} <= document.figures.keys() and "Mean IGD+" in str(document)
    for suite, methods, words in [
        ("zdt", ["jso"], "choose from portfolio"),
        ("bbob", ["gde3"], "suite zdt"),
        ("zdt", ["de", "gde3"], "apart"),
    ]:
        with pytest.raises(jde.study.Refusal, match=words):
            jde.study.conduct(suite, methods, output_dir=tmp_path / "other")


@pytest.mark.slow
def test_a_numpy_problem_without_a_front_is_scored_against_all_its_runs(tmp_path):
    def fun(x):
        return x[0] ** 2 + x[1], (x[0] - 2) ** 2 + x[1]

    problem = jde.benchmarks.custom(
        "own", fun, [(-5, 5), jde.Integer(0, 4)], jit=False, constraints=lambda x: x[0] - 1
    )
    for runs in (1, 2):
        method = {"small": jde.multi.gde3(population_size=10)}
        jde.study.conduct([problem], method, runs=runs, max_evals=200, workers=1, output_dir=tmp_path)
    points = jde.study.load(tmp_path, table="points")
    best = moocore.filter_dominated(np.concatenate(list(points["fun"])))
    corner = best.min(axis=0) + 1.1 * np.ptp(best, axis=0)
    for run in points.itertuples():
        np.testing.assert_array_equal(list(map(fun, run.x)), run.fun)
        assert max(x[0] for x in run.x) <= 1
        assert run.value == pytest.approx(
            1 - moocore.hypervolume(run.fun, ref=corner) / moocore.hypervolume(best, ref=corner)
        )


def test_compute_gives_a_front_though_it_records_no_checkpoints():
    [run] = jde.study.compute("zdt", "nsga2", 1, 30, 200, [1])
    assert run["evals"] == 200 and run["front"] and run["error"] > 0
