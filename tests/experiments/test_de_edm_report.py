"""The DE-EDM reports have the paper's layout and count as it does, and the first command gives a verdict."""

import re

import pandas as pd
import pytest

from experiments import _de_edm_statistics, published, report
from jde.study import Results, publication
from tests.study.support import ROOT, declared, invent, plan, runs, table


def set_errors(stored, name, errors):
    """Gives a series exactly these runs. `errors` has a list for each function."""
    series = stored.series[name]
    series.runs = {
        (function, number): series.runs[function, number] | {"error": error}
        for function, sample in errors.items()
        for number, error in enumerate(sample, 1)
    }
    stored.tidy()


def rows(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"(?m)^\|.*", text)]


def reported(folder):
    assert report.main([str(folder)]) == 0
    return (folder / "report.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("method", "function", "error", "rounded"),
    [
        ("de_edm", 9, 0.0004, 0),
        ("de_edm", 9, 0.004, 0.004),
        ("standard_de", 10, 0.004, 0),
        ("de_edm", 30, 213.0449, 213.04),
        ("jso", 10, 0.004, 0.004),
        ("jso", 23, 329.45747, 329.457),
        ("umoeas2", 23, 329.457474, 329.45747),
        ("auto", 23, 329.457474123, 329.457474123),
    ],
)
def test_errors_are_rounded_as_the_papers_were(method, function, error, rounded):
    assert _de_edm_statistics.at_papers_precision(runs({function: [error]}, method))["error"][0] == rounded


def test_that_rounding_leaves_the_papers_own_values_as_they_are():
    worst = published.table("de_edm_functions").rename(columns={"worst": "error"})
    pd.testing.assert_frame_equal(_de_edm_statistics.at_papers_precision(worst), worst, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("baseline_runs", "baseline_solved"), [(5, "2 (9)"), (51, "1 (9)")])
def test_the_report_opens_with_table_1_and_has_one_count(
    tmp_path, no_figures, baseline_runs, baseline_solved
):
    stored = invent(tmp_path, "cec2016", "--methods=jso,de_edm,auto", "--functions=11,12")
    set_errors(stored, "cec2016-de_edm-d10", {11: [0.004] * 51, 12: [0] * 50 + [1]})
    set_errors(stored, "cec2016-jso-d10", {11: [0] * baseline_runs, 12: ([0] * 50 + [0.004])[:baseline_runs]})
    text = reported(tmp_path)
    heading, _, de_edm, jso, after, *_ = found = rows(text.partition("## The paper's tables")[2])
    assert heading == ["Method", "Always solved", "Solved at least once", "↑", "↓", "↔", "Score"]
    assert de_edm[:6] == ["DE-EDM", "1 (13)", "2 (21)", "0 (77)", "0 (25)", "2 (48)"]
    assert jso[:2] == ["jSO", baseline_solved]
    assert after == ["Function", "Best", "Worst", "Median", "Mean", "Std", "Success rate"]
    assert ["CEC 2016, our runs", "1", "2", "0.99"] in found
    assert ["CEC 2016, the paper", "1", "2", "0.95"] in found
    assert ["CEC 2016, our runs without rounding", "0", "1", "0.49"] in found
    assert ("DE-EDM are counted on all runs" in text) == (baseline_runs == 5)


def test_the_report_tells_of_the_second_population_that_is_not_applied(tmp_path, no_figures):
    invent(tmp_path, "cec2017", "--methods=ebo_cmar", "--functions=2", "--runs=1")
    assert "146.8 D" in reported(tmp_path)


@pytest.mark.filterwarnings("error")
def test_the_first_look_computes_its_verdict(tmp_path, no_figures, capsys):
    stored = invent(tmp_path, "cec2016", "--methods=de_edm", "--functions=7,11,24,29", "--runs=3")
    errors = {7: [0.01, 0.5, 0.01], 11: [0, 0.0624, 0.0624], 24: [100] * 3, 29: [100.000001] * 3}
    set_errors(stored, "cec2016-de_edm-d10", errors)
    reported(tmp_path)
    printed = capsys.readouterr().out
    assert rows(printed)[2:] == [
        ["F7", "0.01, 0.01, 0.5", "0.01", "0.02 to 0.102", "better", "0"],
        ["F11", "0, 0.06, 0.06", "0.06", "0 to 0.06", "within", "3.73 to 10.307"],
        ["F24", "100, 100, 100", "100", "0 to 0.69", "worse", "100 to 106.6"],
        ["F29", "100, 100, 100", "100", "100", "within", "200 to 221.76"],
    ]
    assert (
        "on 2 of 4 functions.** It is better than all of them on F7. It is worse than all of them on F24."
        in printed
    )
    assert "beats them all on F11, F29; it loses to them all on F7; it is among them on F24." in printed
    assert "need not agree" not in printed and "departs" not in printed
    pointer = printed.split("\n\n")[-2]
    assert "were chosen" in pointer and "Table 1" in pointer
    assert (ROOT / re.search("`(.*)`", pointer)[1]).is_file()


def test_the_verdict_names_a_budget_or_an_option_that_is_not_the_papers(tmp_path, no_figures, capsys):
    flags = ("--max_evals=250e3", "--set=de_edm.initial_distance=0.1")
    invent(tmp_path, "cec2016", "--methods=de_edm", "--functions=7", "--runs=1", *flags)
    reported(tmp_path)
    printed = capsys.readouterr().out
    assert "250,000 evaluations and the paper's have 25,000,000" in printed
    assert "settings with `initial_distance=0.1`." in printed


@pytest.mark.parametrize("suite", ["cec2016", "cec2017"])
def test_the_first_look_has_the_papers_budget_and_shows_a_win_and_a_loss(suite):
    asked = plan(suite, f"--flagfile={ROOT}/configs/{suite}_quick.cfg")
    assert [entry.settings for entry in asked.entries] == [plan(suite).entries[0].settings]
    assert asked.folder.name != f"{suite}_quick", "an earlier release left runs of another budget there"
    medians = published.table("de_edm_functions", suite=suite).set_index(["function", "method"])["median"]
    ranks = medians.unstack().loc[list(asked.functions_at(10))].rank(axis=1)["de_edm"]
    assert set(ranks) == {1, 6}


@pytest.mark.parametrize("name", ["cec2016", "initial_distance"])
def test_every_figure_states_its_budget(tmp_path, name):
    flags = ["--initial_distances=0,0.3"] if name == "initial_distance" else ["--methods=de_edm"]
    stored = invent(tmp_path, name, *flags, "--functions=1", "--runs=1", "--max_evals=3e6")
    figures = publication.publish(declared(name), Results(stored.series.values()), tmp_path).figures
    assert figures
    for figure in figures.values():
        assert "3,000,000 evaluations" in figure.get_supxlabel() + figure.axes[0].get_title()


def test_distances_are_compared_at_the_papers_precision_on_the_functions_that_all_have(tmp_path, no_figures):
    stored = invent(
        tmp_path, "initial_distance", "--functions=11,12", "--runs=2", "--initial_distances=0,0.3"
    )
    set_errors(stored, "cec2016-de_edm-initial_distance=0.0-d10", {11: [1, 1], 12: [0, 0]})
    set_errors(stored, "cec2016-de_edm-initial_distance=0.3-d10", {11: [0.004, 1]})
    reported(tmp_path)
    success = table(tmp_path, "success_paper_de_edm_d10").set_index("Initial distance")["CEC 2016"]
    assert success.to_dict() == pytest.approx({"0": 0, "0.3": 0.5, "0.3, the paper": 46 / 51})
    assert table(tmp_path, "success_de_edm_d10")["CEC 2016 success"].tolist() == [0, 0]


@pytest.mark.parametrize("year", [2016, 2017])
def test_the_readmes_figures_are_rows_of_the_stored_report(year):
    readme = [
        row for row in rows((ROOT / "README.md").read_text("utf-8")) if row[0].startswith(f"CEC {year},")
    ]
    stored = rows((ROOT / f"docs/results/cec{year}/report.md").read_text("utf-8"))
    assert len(readme) == 2
    assert all(row in stored for row in readme)
