"""The reports of IDE, AMPEDE and jDEsoo open with their papers' tables, and set ours beside them."""

import re

import numpy as np
import pandas as pd
import pytest

import experiments
from experiments import _bbob_tables, bbob, published, report
from jde.study import Document, Refusal, command
from jde.study.request.given import Given, Request, defaults
from jde.study.store.folder import Store
from tests.study.support import invent, plan, table


@pytest.fixture
def figures(monkeypatch):
    """The caption and the label of the x axis of each figure, which is not drawn."""
    found = {}

    def keep(document, name, figure, caption):
        found[name] = caption, figure.get_supxlabel()

    monkeypatch.setattr(Document, "figure", keep)
    return found


def reported(folder):
    assert report.main([str(folder)]) == 0
    return (folder / "report.md").read_text(encoding="utf-8")


def headings(text):
    return re.findall(r"^## (.*)", text, re.MULTILINE)


def state(figures, budget):
    return bool(figures) and all(budget in text for texts in figures.values() for text in texts)


def test_ides_report_opens_with_table_1(tmp_path, figures):
    invent(tmp_path, "classic", "--functions=sphere,rastrigin", "--runs=3")
    text = reported(tmp_path)
    assert headings(text) == ["The paper's Table 1", "The paper's Figure 3", "Other views", "Settings"]
    assert "crossover weight" not in text
    assert state(figures, "100,100")

    rows = table(tmp_path, "table_1").set_index(["Function", "Source"])
    assert rows.loc["f3 rastrigin", "Paper"].tolist() == [0, 59.4, "0 (0)", "8.08e+01 (9.12e+00)"]
    curves = experiments.load(tmp_path, table="curves").query("suite == 'classic' and function == 'sphere'")
    for method, evals in ("ide", 9_010), ("de", 100_100):
        errors = curves["error"][(curves["method"] == method) & (curves["evals"] == evals)]
        cell = rows.loc[("f1 sphere", "Ours"), f"Mean (Std), {method.upper()}"]
        assert cell == f"{errors.mean():.2e} ({errors.std():.2e})"


def test_an_error_that_the_papers_formula_rounds_away_counts_as_0(tmp_path, figures):
    flags = ("--methods=ide", "--functions=rastrigin,griewank", "--runs=1", "--set=ide.crossover_weight=0.5")
    results = invent(tmp_path, "classic", *flags)
    for function, error in ("rastrigin", 1e-50), ("griewank", 1e-12):
        run = results.series["classic-ide-d30"].runs[function, 1]
        run["curve"] = [error] * len(run["curve"])
    results.tidy()
    text = reported(tmp_path)
    assert "**1 of 2** functions. It is worse on: griewank." in text
    assert "crossover weight of 0.5 in this folder. The paper prints 0.9." in text


@pytest.mark.parametrize("flags", [("--methods=jade",), ("--dims=5",), ("--max_evals=2000",)])
def test_classic_reports_runs_that_are_not_the_papers(tmp_path, figures, flags):
    invent(tmp_path, "classic", "--functions=sphere", "--runs=3", *flags)
    text = reported(tmp_path)
    assert ("The paper's Table 1" in headings(text)) == ("after 10 generations" in text)
    assert "large marks" not in text


def test_jdesoos_report_opens_with_jdesoo(tmp_path, figures):
    results = invent(tmp_path, "cec2013", "--functions=2,8", "--dims=10", "--runs=5")
    for series in results.series.values():
        series.complexity = {"t0": 1.0, "t1": 2.0, "t2": 5.0}
    results.tidy()
    text = reported(tmp_path)
    assert headings(text)[:3] == ["The paper's Table II", "The paper's Table V", "Other views"]
    assert not re.search(r"jDE\b", text.split("## Other views")[0])
    assert state(figures, "100,000")

    errors = table(tmp_path, "errors_jdesoo_d10")
    assert list(errors)[:5] == ["Function", "Best", "Paper best", "Worst", "Paper worst"]
    assert errors["Paper mean"].tolist() == [1718, 20.348]
    assert errors["Our mean is"].tolist() == ["better", "better"]
    times = table(tmp_path, "complexity")
    assert times[["Method", "(T2 - T1) / T0", "Paper T2"]].to_numpy().tolist() == [["jDEsoo", 3, 0.6894]]


def test_figure_2_is_for_five_dimensions_only(tmp_path, figures):
    invent(tmp_path, "bbob", "--methods=ampede,jade", "--functions=1,2", "--dims=5,10", "--runs=2")
    text = reported(tmp_path)
    assert headings(text)[:3] == ["The paper's Figure 1", "The paper's Figure 2", "Other views"]
    assert "Figure 2" not in text.split("## Other views")[1]
    assert "in this folder, not 5 D" not in text
    for dim in 5, 10:
        assert state({name: one for name, one in figures.items() if f"d{dim}" in name}, f"{dim}0,000")

    rows = table(tmp_path, "ert_d5").query("Function == 'F1'").set_index("Method")
    assert list(rows.index[1:]) == ["AMPEDE", "Paper's AMPEDE", "JADE", "Paper's JADE"]
    assert rows.loc["Paper's JADE"].tolist()[1:] == ["4.1", "18", "37", "57", "78", "117", "157", "15/15"]
    assert rows.loc["JADE", "1e-7"] == "∞ 50000"


def test_the_ranking_is_over_the_functions_that_every_method_has():
    pairs = pd.DataFrame(
        [
            (1, "jade", 2, 6),
            (1, "ga", 4, 1),
            (2, "jade", np.inf, 1),
            (2, "ga", np.inf, np.inf),
            (3, "jade", 1, 5),
        ],
        columns=["function", "method", "ours", "paper"],
    )
    ranks, functions = _bbob_tables.ranking(pairs)
    assert functions == [1, 2]
    assert ranks.set_index("Method").T.to_dict("list") == {
        "JADE": [1.25, 1.5, 4, 2],
        "GA": [1.75, 1.5, 0.25, 1],
    }


def test_the_papers_times_grow_as_the_target_falls():
    """This guards the copy of Figure 2 against a value in the wrong row or column."""
    best = published.best_of_2009(5)
    for row in published.table("ampede_ert").to_dict("records"):
        times = pd.Series([row[name] * best[row["function"]][at] for name, at in _bbob_tables.SHOWN.items()])
        times = times.dropna().to_numpy()
        assert (times[1:] >= 0.9 * times[:-1]).all(), row  # The paper rounds to two digits.


def test_jade_has_5_d_members_only_under_the_papers_settings():
    for flags, sizes in ((), [25, 50, 100]), (("--nopaper_settings",), [100] * 3):
        entries = plan("bbob", "--methods=jade", *flags).entries
        assert [entry.settings.options["population_size"] for entry in entries] == sizes


def test_a_folder_whose_jade_has_its_own_size_reports_and_keeps_that_size(tmp_path, figures):
    flags = ("--methods=jade", "--functions=1", "--dims=5,20", f"--output_dir={tmp_path}")
    invent(tmp_path, "bbob", *flags, "--runs=2", "--nopaper_settings")
    assert "JADE has 100 members in this folder" in reported(tmp_path)
    same = [Given(*flag[2:].split("="), "") for flag in (*flags, "--runs=2")]
    command.execute(bbob.STUDY, Request(defaults(bbob.STUDY), same))
    assert {one.settings.options["population_size"] for one in Store(tmp_path).series.values()} == {100}
    other = [*same, Given("set", "jade.population_size=30", "")]
    with pytest.raises(Refusal, match=r"holds runs with jade\.population_size=100"):
        command.execute(bbob.STUDY, Request(defaults(bbob.STUDY), other))
