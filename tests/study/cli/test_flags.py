import codecs
import re

import pytest

from experiments.report import STUDIES
from jde.study.cli import main as cli
from jde.study.errors import Refusal, exit_status
from tests.study.support import ROOT, declared, plan

CLEAN = """\
# Chacón's settings
--methods=jso,lshade,de_edm
--functions=1,5,7-9
--max_evals=25000000
--set=de_edm.initial_distance=0.2
"""
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page in a comment": CLEAN.encode("cp1252"),
}
TYPED = [
    ("\n", "\r\n"),
    ("\n", "\r"),
    ("\n", "  \n\n\t\n  "),
    ("\n", "  # why\n"),
    ("=", " = "),
    ("=", "\u00a0=\u00a0"),
    (",", " , "),
    ("7-9", "F7 \u2013 f9,"),
    ("1,5", "F1,F5"),
    ("--", ""),
    ("--max_evals=", "--max-evals "),
    ("25000000", "25e6"),
    ("25000000", "2.5E+07"),
    ("25000000", "25_000_000"),
    ("25000000", '"25,000,000"'),
    ("25000000", "2500000 * D"),
    ("jso,lshade", "jSO,L-SHADE"),
    ("de_edm", "DE-EDM"),
]


@pytest.mark.parametrize(
    "data",
    [*SAVED.values(), *(CLEAN.replace(*change).encode() for change in TYPED)],
    ids=[*SAVED, *map(repr, TYPED)],
)
def test_flagfiles_as_people_save_them(tmp_path, data):
    (tmp_path / "flags.cfg").write_bytes(data)
    asked = plan("cec2017", f"--flagfile={tmp_path / 'flags.cfg'}")
    assert asked.methods == ["jso", "lshade", "de_edm"]
    assert asked.functions == [1, 5, 7, 8, 9]
    assert {entry.settings.max_evals for entry in asked.entries} == {25_000_000}
    assert asked.entries[2].settings.options["initial_distance"] == 0.2


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--methods=de_emd", "unknown method 'de_emd'; choose from .*de_edm.*jso"),
        ("--methods=nowhere:nothing", "cannot import nowhere:nothing"),
        ("--methods=builtins:list", "not a jde.Algorithm"),
        ("--functions=31", "choose from 1-30"),
        ("--functions=1-999999999", "choose from 1-30"),
        ("--functions=9-5", "choose from 1-30"),
        ("--dims=20", "choose from 10, 30, 50, 100"),
        ("--runs=0", "at least 1"),
        ("--runs=2.5", "whole number"),
        ("--runs=", "needs a value"),
        ("--runs=1e9", "the limit is 1,000,000"),
        ("--max_evals=many", "25e6 or 10000\\*D"),
        ("--max_evals=25.000", "ambiguous"),
        ("--max_evals=100", "250"),
        ("--max_evals=1e30", "the limit"),
        ("--set=de_edm.distance=1", "choose from .*initial_distance"),
        ("--set=de_edm.initial_distance=-1", "initial_distance"),
        ("--set=de_edm.initial_distance=0,2", "ambiguous"),
        ("--set=de_edm.population_size=1e6", "limit"),
        ("--set=ga.population_size=10", "not among the methods"),
        ("--set=initial_distance", "method.option=value"),
        ("--workers=100000", "the limit"),
        ("--float32=perhaps", "neither true nor false"),
        ("--run=5", "unknown flag; choose from .*--runs"),
        ("--flagfile=absent.cfg", "cannot read absent.cfg"),
        ("--flagfile=flags.cfg", "includes itself"),
        ("{1: 2}", "expected --name=value"),
    ],
)
def test_a_wrong_flag_is_refused_in_one_line_that_names_its_place(tmp_path, capsys, flag, message):
    (tmp_path / "flags.cfg").write_text(f"--output_dir={tmp_path / 'out'}\n\n{flag}\n")
    assert exit_status(lambda: cli.run(declared("cec2017"), ["--flagfile", str(tmp_path / "flags.cfg")])) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "flags.cfg, line 3: " in line
    assert re.search(message, line)
    assert not (tmp_path / "out").exists()


def test_an_empty_flagfile_does_not_start_the_whole_protocol(tmp_path):
    (tmp_path / "flags.cfg").touch()
    with pytest.raises(Refusal, match="is empty"):
        plan("cec2017", f"--flagfile={tmp_path / 'flags.cfg'}")


def test_fewer_methods_drop_the_flagfiles_options_for_the_others_but_no_mistake(tmp_path):
    (tmp_path / "flags.cfg").write_text(CLEAN + "--set=L-SHADE.memory_size=3\n")
    file = f"--flagfile={tmp_path / 'flags.cfg'}"
    [entry] = plan("cec2017", file, "--methods=lshade").entries
    assert entry.settings.options["memory_size"] == 3
    for flags in (
        ["--set=ga.population_size=9", "--methods=jso"],
        ["--methods=jso", "--set=lshade.p_best=1"],
    ):
        with pytest.raises(Refusal, match="not among the methods"):
            plan("cec2017", file, *flags)


def test_float32_refuses_a_budget_that_it_cannot_count():
    assert plan("cec2017", "--max_evals=3e9").entries[0].settings.max_evals == 3_000_000_000
    with pytest.raises(Refusal, match="2,147,483,647"):
        plan("cec2017", "--max_evals=3e9", "--float32")


@pytest.mark.parametrize("name", STUDIES)
def test_defaults_are_the_papers_flagfile(name):
    default, paper = plan(name), plan(name, f"--flagfile={ROOT}/configs/{name}.cfg")
    assert (default.entries, str(default)) == (paper.entries, str(paper))
    assert plan(name, f"--flagfile={ROOT}/configs/{name}_quick.cfg").size < paper.size


def test_the_competition_protocol_has_the_methods_own_settings():
    competition = plan("cec2017", f"--flagfile={ROOT}/configs/cec2017_competition.cfg", "--dims=10,30")
    assert {entry.settings.max_evals for entry in competition.entries} == {100_000, 300_000}
    assert not any(entry.options for entry in competition.entries)
    assert plan("cec2017", "--methods=jso").entries[0].options == {"initial_scale_factor": 0.5}


def test_classic_functions_go_by_name_or_number():
    assert plan("classic", "--functions=Rastrigin,F1").functions == ["sphere", "rastrigin"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "name a --suite"),
        (["--suite=cec2021"], "unknown suite 'cec2021'; choose from .*cec2022.*module:name"),
        (["--suite=os:sep"], "must be a list of one or more problems"),
        (["--suite=sys:path"], "make it a problem with jde.benchmarks.custom"),
        (["--suite=cec2022"], "name the methods"),
        (["--suite=cec2022", "--methods=a=de,a=jade"], "two different methods are called a"),
        (["--suite=cec2022", "--methods=a=de,A=jade"], "would share a file"),
        (["--suite=cec2022", "--methods=de=jade"], "one of jde's methods"),
        (["--suite=cec2022", "--methods=de", "--max_evals=10:1e4"], "no budget for D = 20"),
        (["--suite=cec2022", "--methods=de", "--sweep=de.scale=1,2"], "choose from .*scale_factor"),
        (["--suite=cec2022", "--methods=de", "--sweep=de.crossover_rate=0.5,7"], "crossover_rate .* 7"),
        (["--suite=cec2022", "--methods=de", "--sweep=de.scale_factor=0,3;0,9"], "ambiguous"),
        (
            ["--suite=cec2022", "--methods=de", "--sweep=de.scale_factor=1", "--set=de.scale_factor=1"],
            "varies",
        ),
        (["--suite=cec2022", "--methods=de", "--control=jso"], "'jso' is not in the report"),
        (["--suite=cec2022", "--methods=de", "--compare_with=absent.csv"], "cannot read absent.csv"),
        (["--report=somewhere", "--runs=3"], "--report runs nothing"),
    ],
)
def test_a_study_of_ones_own_is_refused_before_any_run(tmp_path, flags, message):
    with pytest.raises(Refusal, match=message):
        cli.run(None, [*flags, f"--output_dir={tmp_path}"])
    assert not (tmp_path / "runs").exists()


def test_a_suite_brings_its_competitions_protocol_and_no_papers_settings():
    def budgets(asked):
        return {entry.settings.dim: entry.settings.max_evals for entry in asked.entries}

    new, older = plan("own:cec2022", "--methods=jso"), plan("own:cec2020", "--methods=jso")
    assert (budgets(new), new.size) == ({10: 200_000, 20: 1_000_000}, 2 * 12 * 30)
    assert budgets(older) == {5: 50_000, 10: 1_000_000, 15: 3_000_000, 20: 10_000_000}
    assert older.size == (4 * 10 - 1) * 30
    assert not any(entry.options for entry in plan("own:cec2017", "--methods=jso").entries)


def test_sweeps_multiply_and_labels_keep_settings_apart(capsys):
    sweeps = ("--sweep=de.strategy=rand/1,best/1", "--sweep=de.scale_factor=1,(0.5, 1.0)")
    asked = plan(
        "own:cec2022", "--dims=10", "--methods=de,de,slow=de", *sweeps, "--set=slow.scale_factor=0.1"
    )
    assert "de is listed twice" in capsys.readouterr().err
    assert [(entry.settings.method, entry.options) for entry in asked.entries] == [
        *(
            ("de", {"scale_factor": f, "strategy": s})
            for f in (1.0, (0.5, 1.0))
            for s in ("rand/1", "best/1")
        ),
        ("slow", {"scale_factor": 0.1}),
    ]
    assert len({entry.settings.name for entry in asked.entries}) == 5


@pytest.mark.parametrize(
    ("name", "flag"), [(None, "--compare_with"), ("initial_distance", "--initial_distances")]
)
def test_the_help_lists_a_studys_own_flags(capsys, name, flag):
    cli.run(name and declared(name), ["--help"])
    assert flag in capsys.readouterr().out
