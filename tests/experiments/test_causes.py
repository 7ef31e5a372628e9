"""What isolates the causes of the differences from published results."""

import tarfile
from importlib import resources

import jax
import numpy as np
import pytest

import jde
from experiments import report
from experiments.causes import outside_the_box, permutations
from scripts import compare
from tests.study.support import invent


@pytest.mark.parametrize("function", [22, 29, 30])
def test_a_permuted_function_has_the_organisers_rotations_in_the_order_of_cec_2017(function):
    folder = resources.files("minionpy") / "cec_input_data"
    matrices = np.loadtxt(folder / f"input_data_2014/M_{function}_D10.txt").reshape(-1, 10, 10)
    for year in (2014, 2017):
        text = (folder / f"input_data_{year}/shuffle_data_{function}_D10.txt").read_text()
        orders = np.array(text.split(), int).reshape(-1, 10) - 1
        expected = [matrices[part][orders[part]] for part in range(1 if function == 22 else 3)]
        np.testing.assert_allclose(permutations.permuted(function, year).data["rotations"], expected)


def test_a_freed_cma_es_learns_values_outside_the_box_and_its_mean_goes_there():
    problem, algorithm = jde.benchmarks.cec2016(4, 10), outside_the_box._Unclipped(population_size=10)
    state = algorithm.init(jax.random.key(0), problem.bounds, 10_000)

    def step(state):
        points, _, state = algorithm.ask(state)
        assert np.abs(points).max() <= 100
        return algorithm.tell(state, problem.batch(points))

    state = step(state)
    sampler = state.search.sampler
    beyond = sampler.gaussian.replace(mean=sampler.gaussian.mean.at[0].set(120))
    state = step(state.replace(search=state.search.replace(sampler=sampler.replace(gaussian=beyond))))
    samples = state.search.sampler.samples
    assert samples.x[:, 0].min() > 110 and state.search.sampler.gaussian.mean[0] > 110
    np.testing.assert_allclose(samples.fitness, problem.batch(samples.x))
    assert np.abs(state.search.pool.members.x).max() <= 100


@pytest.mark.parametrize("suite", ["cec2013", "cec2022"])
def test_a_folder_of_competition_files_is_a_reference(tmp_path, no_figures, capsys, suite):
    stored = invent(tmp_path, f"own:{suite}", "--methods=jso", "--dims=10", "--functions=1,2", "--runs=12")
    assert report.main([str(tmp_path)]) == 0
    with tarfile.open(tmp_path / "competition.tgz") as archive:
        archive.extractall(tmp_path, filter="data")
    for (function, _), run in stored.series[f"{suite}-jso-d10"].runs.items():
        run["error"] += function == 2
    stored.tidy()
    flags = [str(tmp_path), f"--reference={tmp_path / 'competition'}"]
    (tmp_path / "competition/seeds_1_10.dat").write_text("1 2 3\n")
    assert compare.main(flags) == 0
    assert "differs on 1 of 2 functions" in capsys.readouterr().out
    for text, cause in (("1 2\n3 4\n", "has 2 rows"), ("one two\n", "not a table of numbers")):
        (tmp_path / "competition/jSO_2_10.txt").write_text(text)
        assert compare.main(flags) == 1
        assert cause in capsys.readouterr().err
