import logging

import pytest

from emulator.numerics import progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    return now


def test_a_long_task_says_now_and_then_how_long_is_left(clock, caplog):
    task = progress.Progress("Fitting")
    for second in range(1, 25):
        clock[0] = second
        task.update(second / 400, f"step {second}")
    assert caplog.messages == [
        "Fitting: step 10, 10 s so far, about 6 min left.",
        "Fitting: step 20, 20 s so far, about 6 min left.",
    ]


@pytest.mark.parametrize(
    ("level", "printed"), [(logging.INFO, "Fitting: 30 s so far.\n"), (logging.WARNING, "")]
)
def test_with_no_logging_set_up_it_prints_unless_silenced(
    clock, monkeypatch, capsys, level, printed
):
    monkeypatch.setattr(progress, "LOGGER", logging.Logger("alone", level))
    task = progress.Progress("Fitting")
    clock[0] = 30
    task.update(None)
    assert capsys.readouterr().err == printed
