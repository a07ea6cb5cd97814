"""The runs' durations, what is estimated from them, and rounds within a budget."""

import csv
import itertools
from types import SimpleNamespace

import pytest

from emulator.cli.check import check
from emulator.cli.check_one_run import try_one
from emulator.cli.status import status
from emulator.simulate import batch, vectorised
from emulator.steps.simulate.times import list_times
from emulator.study.loading import load_study
from tests.steps.direct import freeze_study, make_runs, simulate

STUDY = {
    "inputs": {"x": {"min": 0, "max": 1}},
    "outputs": ["y"],
    "simulator": {"command": "echo y = {{ x }}", "threads": 4},
    "design": {"runs": 6},
    "models": {"gp": {"kernel": "matern52"}},
}


@pytest.fixture(autouse=True)
def half_hour_runs(monkeypatch):
    """Each reading of the simulators' clocks is half an hour after the last."""
    clock = SimpleNamespace(monotonic=itertools.count(0, 1800).__next__)
    monkeypatch.setattr(batch, "time", clock)
    monkeypatch.setattr(vectorised, "time", clock)


def listed_times(folder, study):
    frozen = freeze_study(folder, study)
    for groups in frozen.groups.values():
        make_runs(frozen, groups[0])
    list_times(frozen)
    with (folder / "results/runs/times.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [(row["group"], int(row["run_id"]), float(row["seconds"])) for row in rows]


def test_each_runs_time_is_listed_failures_included(tmp_path):
    simulator = {"command": "[ {{ run_id }} != 2 ] && echo y = 1"}
    study = STUDY | {"simulator": simulator, "design": {"runs": 3, "test_runs": 2}}
    groups = [("train", 1), ("train", 2), ("train", 3), ("test", 1), ("test", 2)]
    assert listed_times(tmp_path, study) == [(*run, 1800) for run in groups]


def test_the_runs_of_one_call_share_its_time(tmp_path):
    (tmp_path / "m.py").write_text("def f(x):\n    return x\n")
    study = STUDY | {"simulator": {"python": "m.py:f", "vectorised": True}}
    assert listed_times(tmp_path, study) == [("train", k, 300) for k in range(1, 7)]


def test_one_trial_run_prices_the_study(tmp_path):
    freeze_study(tmp_path, STUDY | {"sequential": {"rounds": 2, "runs": 3}})
    loaded = load_study(tmp_path / "study.yaml")
    assert not any("core hours" in line for line in check(loaded))
    price = (
        "So far 1 run took 30 min of simulator time (2 core hours). The 11 left will take up to"
        " about 5.5 h of simulator time (22 core hours)."
    )
    for command in (try_one, check, status):
        assert price in "\n".join(command(loaded))


def test_mpi_tasks_count_as_cores(tmp_path):
    simulator = STUDY["simulator"] | {"threads": 1, "resources": {"tasks": 16}}
    assert freeze_study(tmp_path, STUDY | {"simulator": simulator}).cores_at(0) == 16


def test_no_round_starts_that_would_pass_the_budget_and_a_larger_one_goes_on(tmp_path, capsys):
    def runs_within(hours):
        sequential = {"rounds": 4, "runs": 2, "until": {"hours": hours}}
        design = {"runs": 6, "test_runs": 2}
        return simulate(tmp_path, STUDY | {"sequential": sequential, "design": design})[0].X

    assert len(runs_within(4.9)) == 6
    assert (
        "after 0 of 4. The next would pass `until.hours` by about 6 min" in capsys.readouterr().out
    )
    first = runs_within(6.5)
    assert len(first) == 10
    more = runs_within(7)
    assert len(more) == 12
    assert (more[:10] == first).all()
    # What has been paid for is kept.
    assert len(runs_within(1)) == 12
