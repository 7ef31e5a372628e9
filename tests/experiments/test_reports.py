import re
import tarfile

import numpy as np
import pandas as pd
import pytest

import experiments
from experiments import published, report
from tests.study.support import ROOT, invent, table


@pytest.mark.slow
def test_the_full_protocol_is_reported_in_under_5_mb(tmp_path, capsys):
    invent(tmp_path, "cec2017")
    assert report.main([str(tmp_path)]) == 0
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 5e6
    assert len(files) < 60
    assert "| DE-EDM " in capsys.readouterr().out

    runs = pd.read_csv(tmp_path / "runs.csv")
    assert list(runs) == ["suite", "method", "function", "dim", "run", "max_evals", "evals", "error"]
    assert len(runs) == 6 * 30 * 51
    np.testing.assert_allclose(runs["error"], experiments.load(tmp_path)["error"], rtol=1e-14)

    best = table(tmp_path, "summary_paper_d10").iloc[0]
    assert best[["Method", "↑", "↓", "↔", "Score", "Paper ↑"]].tolist() == ["DE-EDM", 150, 0, 0, 100, 88]
    draft = table(tmp_path, "summary_draft_d10").set_index("Method")
    assert set(draft.index) == {"DE-EDM", "EBOwithCMAR", "jSO"}
    assert draft.loc["DE-EDM", ["↑", "Paper ↑"]].tolist() == [60, 36]
    f27, ours = (
        table(tmp_path, "errors_de_edm_d10").iloc[26],
        runs.query("method == 'de_edm' and function == 27"),
    )
    assert f27["Median"] == pytest.approx(ours["error"].median())
    assert f27["Paper median"] == pytest.approx(387, abs=0.5)

    with tarfile.open(tmp_path / "competition.tgz") as archive:
        assert len(archive.getnames()) == 6 * 30
        matrix = np.loadtxt(archive.extractfile("competition/DE-EDM_27_10.txt"))
    assert matrix.shape == (14, 51)
    np.testing.assert_allclose(matrix[-1], ours["error"], rtol=1e-8)
    for figure in ("convergence_d10", "diversity_d10"):
        assert f"figures/{figure}.png" in (tmp_path / "report.md").read_text(encoding="utf-8")
        assert (tmp_path / "figures" / f"{figure}.png").read_bytes().startswith(b"\x89PNG")


def test_medians_are_set_against_the_papers_worst_run_at_its_resolution(tmp_path, no_figures):
    results = invent(
        tmp_path, "cec2017", "--methods=de_edm,jso,umoeas2", "--functions=1,10,13,22", "--runs=1"
    )
    # The paper's worst runs: DE-EDM 0, 0.12, 0 and 0; jSO 0, 122.103, 4.83714 and 100.
    errors = {"de_edm": [0.004, 0.1, 0.004, 0], "jso": [0, 122.1032, 4.84, 100]}
    # UMOEAs-II has eight digits, which rounding to six would put above themselves.
    worst = published.table("de_edm_functions", suite="cec2017", method="umoeas2").set_index("function")
    errors["umoeas2"] = worst["worst"][[1, 10, 13, 22]].tolist()
    for method, values in errors.items():
        for function, error in zip((1, 10, 13, 22), values, strict=True):
            results.series[f"cec2017-{method}-d10"].runs[function, 1]["error"] = error
    results.tidy()
    assert report.main([str(tmp_path)]) == 0
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    found = re.findall(
        r"\*\*(\d) of 4\*\*.* \*\*(\d)\*\* at full.* worse on: (.*?)\. .* lacks on: (.*)\.", text
    )
    assert found == [("3", "2", "F1", "F13"), ("3", "2", "F13", "F10"), ("4", "4", "none", "none")]


def test_folders_are_joined_if_their_settings_agree(tmp_path, capsys):
    a, b, joined = (str(tmp_path / name) for name in ("a", "b", "joined"))
    invent(tmp_path / "a", "cec2016", "--methods=de", "--functions=1,2", "--runs=2")
    invent(tmp_path / "b", "cec2016", "--methods=de,jso", "--functions=2", "--runs=3")
    assert report.main([a, b, "--output_dir", joined]) == 0
    assert len(pd.read_csv(tmp_path / "joined" / "runs.csv")) == len(experiments.load(a, b)) == 8
    for flags, difference in (
        (["--methods=de", "--seed=1"], "seed"),
        (["--methods=ga", "--max_evals=1e4"], "max_evals"),
    ):
        invent(tmp_path / difference, "cec2016", "--functions=1", "--runs=1", *flags)
        assert report.main([a, str(tmp_path / difference), "--output_dir", joined]) == 1
        assert f"{difference}=" in capsys.readouterr().err
    assert report.main([joined]) == 1
    assert "holds no finished runs" in capsys.readouterr().err


def test_diversity_is_recorded_to_the_end_of_a_solved_run(study, tmp_path, no_report):
    flags = (
        "--methods=de_edm",
        "--functions=1",
        "--runs=1",
        "--max_evals=1e6",
    )
    study("cec2017", tmp_path, *flags, "--set=de_edm.diversity_fraction=0.5")
    assert experiments.load(tmp_path)[["evals", "error"]].to_numpy().tolist() == [[1_000_000, 0]]
    distances = experiments.load(tmp_path, table="diversity").set_index("evals")["targets"]
    assert distances[20_000] > distances[400_000] > 0.01 > distances[1_000_000]


def test_initial_distance_plots_the_success_rate(tmp_path):
    results = invent(tmp_path, "initial_distance", "--functions=1,2", "--runs=2", "--initial_distances=0,0.3")
    results.series["cec2017-de_edm-initial_distance=0.3-d10"].runs[1, 1]["error"] = 0
    results.tidy()
    assert report.main([str(tmp_path)]) == 0
    success = table(tmp_path, "success_de_edm_d10")
    assert success.iloc[:, :3].to_numpy().tolist() == [[0, 0, 0], [0.3, 0, 0.25]]


@pytest.mark.slow
def test_cec2013_stores_its_complexity_and_sets_it_beside_the_papers(study, tmp_path, no_figures):
    study("cec2013", tmp_path, "--methods=jdesoo", "--functions=1", "--dims=10", "--runs=2")
    first = (tmp_path / "report.md").read_bytes()
    assert table(tmp_path, "errors_jdesoo_d10")[["Mean", "Paper mean"]].to_numpy().tolist() == [[0, 0]]
    [row] = table(tmp_path, "complexity").to_dict("records")
    assert row["(T2 - T1) / T0"] == pytest.approx((row["T2"] - row["T1"]) / row["T0"])
    assert row["Paper T2"] == 0.6894
    (tmp_path / "report.md").unlink()
    assert report.main([str(tmp_path)]) == 0
    assert (tmp_path / "report.md").read_bytes() == first


@pytest.mark.slow
def test_classic_compares_at_equal_generations_and_evaluations_centred_and_moved(study, tmp_path, no_figures):
    study("classic", tmp_path, "--functions=sphere", "--runs=4")
    curves = experiments.load(tmp_path, table="curves").groupby(["suite", "method", "evals"])["error"].mean()
    centred = table(tmp_path, "generations_classic_d30").set_index("Method")
    assert centred["Mean"]["IDE"] == pytest.approx(curves["classic", "ide", 9_010], rel=1e-9, abs=0)
    assert centred["Mean"]["DE"] == pytest.approx(curves["classic", "de", 100_100], rel=1e-9, abs=0)
    assert centred["Paper mean"].to_dict() == {"DE": 1.61e-7, "IDE": 9.11e-9}
    assert table(tmp_path, "evals9010_classic_d30").set_index("Method")["Against DE"]["IDE"] == "better"
    assert (
        table(tmp_path, "evals100100_classic_moved_d30").set_index("Method")["Against DE"]["IDE"] == "worse"
    )


def test_a_report_says_which_settings_are_the_papers(tmp_path, no_figures):
    flags = ("--methods=jso,lshade", "--functions=1", "--runs=1")
    for name, more in (("paper", ()), ("own", ("--nopaper_settings",))):
        invent(tmp_path / name, "cec2017", *flags, *more)
        assert report.main([str(tmp_path / name)]) == 0
    paper, own = ((tmp_path / name / "report.md").read_text(encoding="utf-8") for name in ("paper", "own"))
    assert "not their own:** jSO." in paper
    assert re.findall("- (.*?),.*From the paper: (.*)", paper) == [("jSO", "`initial_scale_factor=0.5`")]
    assert "not their own" not in own and "From the paper" not in own


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "docs/results").glob("*/runs")), ids=lambda p: p.parent.name
)
def test_the_stored_folders_open_whole(folder):
    """They have format 1."""
    pd.testing.assert_frame_equal(
        experiments.load(folder.parent), pd.read_csv(folder.parent / "runs.csv"), rtol=1e-14
    )
