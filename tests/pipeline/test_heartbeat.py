"""The lines that a long computation writes."""

import logging
import time
from types import SimpleNamespace

import pytest

from emulator.numerics import progress


@pytest.fixture(autouse=True)
def no_earlier_tasks(monkeypatch, caplog):
    caplog.set_level(logging.INFO, progress.LOGGER.name)
    monkeypatch.setattr(progress.Progress, "_last_said", 0.0)
    monkeypatch.setattr(progress.Progress, "_active", [])


@pytest.fixture
def clock(monkeypatch):
    """A clock that the test moves."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_a_quick_task_says_nothing(clock, caplog):
    for _ in progress.tracked(range(9), "Folds", 9):
        clock.now += 1
    assert not caplog.messages


def test_a_line_names_each_task_under_way_and_the_time_left(clock, caplog):
    outer = progress.Progress("Validating gp")
    for _ in progress.tracked(range(5), "Folds", 5):
        clock.now += 6
    clock.now += 10
    outer.update(None)
    assert caplog.messages == [
        "Validating gp: 12 s so far. Folds: 2 of 5, about 18 s left.",
        "Validating gp: 24 s so far. Folds: 4 of 5, about 6 s left.",
        "Validating gp: 40 s so far.",
    ]


def test_a_months_log_stays_short(clock, caplog, monkeypatch):
    monkeypatch.setattr(progress, "sys", SimpleNamespace(stdout=None, stderr=None))
    task = progress.Progress("Sampling")
    while clock.now < 30 * 86400:
        clock.now += 60
        task.update(None)
    assert 100 < len(caplog.messages) < 500


def test_a_heartbeat_speaks_while_the_work_does_not(monkeypatch, caplog):
    monkeypatch.setattr(progress, "INTERVAL_SECONDS", 0.02)
    deadline = time.monotonic() + 60
    with progress.heartbeat("Fitting gp"):
        while len(caplog.messages) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
    assert caplog.messages[1].startswith("Fitting gp: ")


@pytest.mark.parametrize(
    ("level", "printed"), [(logging.INFO, "Fitting: 30 s so far.\n"), (logging.WARNING, "")]
)
def test_with_no_logging_set_up_it_prints_unless_silenced(
    clock, monkeypatch, capsys, level, printed
):
    monkeypatch.setattr(progress, "LOGGER", logging.Logger("alone", level))
    task = progress.Progress("Fitting")
    clock.now = 30
    task.update(None)
    assert capsys.readouterr().err == printed
