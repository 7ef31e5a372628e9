import dataclasses
import re

import numpy as np
import pytest

from jde.study.run import forecast, groups, schedule, trials
from jde.study.run.case import Case, Hardware
from jde.study.run.groups import Outcome
from jde.study.store.folder import Store
from jde.study.store.series import Series
from jde.study.store.unfinished import Snapshot
from tests.study.support import SMALL, plan


def cut(*flags, suite="cec2016", lanes=0):
    asked = plan(suite, *flags)
    return groups.cut(schedule.missing(asked, Store(asked.folder / "none")), Hardware("cpu", 1, 0), lanes)


def stored(group, *lengths):
    """A series with runs of these lengths, of the group's method and function."""
    runs = {(group.case.function, run): {"evals": evals} for run, evals in enumerate(lengths, 100)}
    return Series(group.case.settings, runs=runs)


def evals_left(left, *series):
    ahead = forecast.Forecast(left, series)
    ahead.observe(left[0], 0.0, 1.0, 1)
    return ahead.seconds()


def test_the_time_left_follows_each_methods_speed_and_its_early_stops():
    left = cut("--methods=de,jso", "--functions=1,2", "--runs=2", "--max_evals=1000")
    ahead = forecast.Forecast(left)
    assert ahead.seconds() is None
    # DE compiles once, for 3 s, and solves F1 in half its budget at 1 ms an evaluation.
    ahead.finish(left[0], Outcome({}, [{"evals": 500}], 3.0, 0.5, [0]))
    assert ahead.seconds() == pytest.approx(3 + 0.5 + 6 * 1)
    ahead.finish(left[4], Outcome({}, [{"evals": 1000}], 5.0, 10.0, [0]))
    assert ahead.seconds() == pytest.approx(0.5 + 2 * 1 + 3 * 10)


def test_stored_runs_tell_the_length_of_those_of_their_own_method_and_function():
    left = cut("--methods=de,jso", "--functions=1,2", "--runs=2", "--max_evals=1000")
    assert evals_left(left, stored(left[0], 300, 100)) == pytest.approx(2 * 200 + 6 * 1000)


def test_runs_that_step_together_cost_as_much_as_the_longest():
    [group] = cut("--methods=jdesoo", "--functions=1", "--runs=2", "--max_evals=1000")
    # Both runs are short one time in four, and the six idle lanes step with them.
    assert evals_left([group], stored(group, 1000, 200)) == pytest.approx(8 * (200 / 4 + 1000 * 3 / 4))
    assert forecast.spent(group, Outcome({}, [{"evals": 700}, {"evals": 200}], lanes=[0, 1])) == 8 * 700


@pytest.mark.parametrize(("done", "each"), [(100, 400), (300, 300), (700, 300)])
def test_runs_under_way_last_as_those_did_that_came_as_far(done, each):
    [group] = cut("--methods=de", "--functions=1", "--runs=2", "--max_evals=1000", lanes=2)
    group = dataclasses.replace(group, snapshot=Snapshot(0, done, "", np.zeros((2, 1))))
    assert evals_left([group], stored(group, 200, 600)) == pytest.approx(2 * each)


class Machine:
    """Stands in for the workers and the clocks. It compiles a program in 2 s of CPU time.

    An evaluation on function n takes n ms of CPU time, and sleeps for `sleep` seconds. The process has a core
    for a quarter of the time that it wants one.
    """

    def __init__(self, monkeypatch, sleep=0.0):
        self.clocks, self.compiled, self.sleep = np.zeros(3), set(), sleep
        monkeypatch.setattr(trials, "_clocks", lambda: tuple(self.clocks))
        monkeypatch.setattr(trials.compute, "advance", self.advance)

    def advance(self, group):
        evals, compiling = group.case.settings.max_evals, 2.0 * (group.program not in self.compiled)
        self.compiled.add(group.program)
        cpu, asleep = evals * group.case.function / 1000, evals * self.sleep
        self.clocks += (cpu + compiling) * np.array([4, 1, 3]) + [asleep, 0, 0]
        return Outcome({}, [{"evals": evals}], 4 * compiling, 4 * cpu + asleep, [0])

    def map(self, tasks):
        return enumerate(task.call() for task in tasks)


def test_a_dry_run_times_each_function_and_leaves_out_the_wait_for_a_core(monkeypatch):
    left = cut("--methods=de", "--functions=1-10", "--runs=1", "--max_evals=1e6")
    seconds = trials.estimate(left, [stored(left[-1], 100_000)], Machine(monkeypatch))
    assert seconds == pytest.approx(2 + sum(range(1, 10)) * 1000 + 10 * 100)


def test_a_dry_run_counts_the_time_that_python_code_sleeps(monkeypatch):
    monkeypatch.setattr(Case, "may_wait", True)
    left = cut("--methods=de", "--functions=1", "--runs=1", "--max_evals=1e6")
    assert trials.estimate(left, [], Machine(monkeypatch, sleep=0.002)) == pytest.approx(3002, abs=1)


def test_a_dry_run_tries_only_a_few_of_many_programs(monkeypatch):
    left, machine = cut("--methods=de", "--dims=5", "--runs=1", suite="own:bbob"), Machine(monkeypatch)
    assert trials.estimate(left, [], machine) == pytest.approx(24 * 2 + 50 * sum(range(1, 25)), rel=0.5)
    assert 1 < len(machine.compiled) <= 6


@pytest.mark.parametrize(
    ("seconds", "words"), [(50, "50 seconds"), (1200, "20 minutes"), (9000, "2.5 hours"), (3e5, "3.5 days")]
)
def test_durations(seconds, words):
    assert forecast.in_words(seconds) == words


def test_a_dry_run_tells_the_time_and_writes_nothing(study, tmp_path, capsys):
    study("cec2016", tmp_path / "out", *SMALL, "--max_evals=1e14", "--runs=10", "--dry_run")
    words = r"10 runs to compute\n1 program of 1 lane\n.*\nAbout [\d,]+ days on 1 worker"
    assert re.search(words, capsys.readouterr().out)
    assert not (tmp_path / "out").exists()


def test_a_long_study_says_so_after_its_first_group(study, tmp_path, capsys, monkeypatch, no_report):
    monkeypatch.setattr(forecast.Forecast, "seconds", lambda _: 3e5)
    study("cec2016", tmp_path, *SMALL, "--runs=1")
    assert "the study may take 3.5 days" in capsys.readouterr().err
