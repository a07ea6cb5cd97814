"""These count the simulator's calls."""

import contextlib
import os
import shutil
import signal
import time
from collections import Counter

import pandas as pd
import psutil
import pytest

from tests.conftest import ROOT
from tests.end_to_end.studies import COUNTED, RUNS_ONLY, Folder
from tests.simulate.program.test_command import has_ended


def family(workflow):
    parent = psutil.Process(workflow.pid)
    return [parent, *parent.children(recursive=True)]


def kill_all(workflow):
    for process in family(workflow):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    workflow.wait()


def start_held(folder, run, *words):
    """Start the workflow, and wait until this run is in flight."""
    (folder / "held").unlink(missing_ok=True)
    (folder / "hold").write_text(str(run))
    workflow = folder.start(*words or ("emulator", "run", "--cores", "1"))
    folder.wait_for("held")
    return workflow


def repeats(folder):
    return sum(count - 1 for count in Counter(folder.calls).values())


def test_kill_9_at_several_points_repeats_only_the_runs_in_flight(tmp_path):
    folder = Folder(tmp_path, COUNTED)
    words = "snakemake", "-s", str(ROOT / "Snakefile"), "--configfile", "study.yaml", "--cores", "1"
    for run in (1, 15, 40):
        kill_all(start_held(folder, run, *words))
    assert "39 done, 0 failed, 1 still to run (40)" in folder.call("emulator", "status")
    (folder / "hold").unlink()
    for moment in ("results/runs/train.csv", "results/models/linear.npz"):
        workflow = folder.start(*words)
        folder.wait_for(moment)
        kill_all(workflow)
    folder.call(*words)
    assert (len(set(folder.calls)), repeats(folder)) == (40, 3)
    assert "Trust it?" in folder.report


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_terminals_group_ends_the_simulator_and_loses_nothing(tmp_path, number):
    folder = Folder(tmp_path, COUNTED)
    workflow = start_held(folder, 25)
    processes = family(workflow)
    os.killpg(workflow.pid, number)
    assert workflow.wait(120) != 0
    assert all(has_ended(process.pid) for process in processes)
    printed = (folder / "printed").read_text()
    assert "Traceback" not in printed
    assert "Error" not in printed
    assert ("Interrupted. Finished runs are kept" in printed) == (number == signal.SIGINT)
    (folder / "hold").unlink()
    folder.run(*RUNS_ONLY)
    assert (len(set(folder.calls)), repeats(folder)) == (40, 1)
    assert set(folder.table("runs/train.csv").status) == {"ok"}


def test_a_second_workflow_is_refused_and_one_after_a_crash_waits_for_the_orphans(tmp_path):
    folder = Folder(tmp_path, COUNTED)
    workflow = start_held(folder, 5)
    assert "in use by another workflow" in folder.run(status=1)
    workflow.kill()
    workflow.wait()
    second = folder.start("emulator", "run", "--cores", "2", *RUNS_ONLY)
    while len(folder.calls) < 35 and second.poll() is None:
        time.sleep(0.1)
    (folder / "hold").unlink()
    assert second.wait(200) == 0
    assert (len(folder.calls), repeats(folder)) == (40, 0)


def test_edits_and_a_move_repeat_no_run_and_more_runs_cost_only_themselves(tmp_path):
    folder = Folder(tmp_path / "here", COUNTED)
    folder.run(*RUNS_ONLY)
    first = folder.table("runs/train.csv")
    folder.edit("runs_per_job: 10", "runs_per_job: 7\n  timeout: 1h\n  resources: {mem_mb: 50}")
    folder.edit("{linear: {type: linear}}", "{mars: {type: mars}}\nreport: {title: New}")
    folder.edit(
        "  a: {min: 0, max: 1}\n  b: {min: 0, max: 1}",
        "  b: {min: 0, max: 1}\n  a: {min: 0, max: 1}",
    )
    folder = Folder(shutil.move(folder.path, tmp_path / "là bas"))
    folder.run(*RUNS_ONLY)
    assert len(folder.calls) == 40
    folder.edit("runs: 40", "runs: 60")
    assert "60 needed, 40 stored, 20 to make" in folder.call("emulator", "check")
    folder.run()
    grown = folder.table("runs/train.csv")
    assert (len(folder.calls), repeats(folder)) == (60, 0)
    pd.testing.assert_frame_equal(grown[first.columns][:40], first)
    assert (grown.a * 60).astype(int).nunique() == 60
    assert "extended from 40 to 60" in folder.report


def test_a_changed_simulator_says_what_it_costs_and_the_old_runs_are_kept(tmp_path):
    folder = Folder(tmp_path, COUNTED.replace("runs: 40", "runs: 10"))
    folder.run(*RUNS_ONLY)
    first = folder.table("runs/train.csv")
    folder.edit("sin(4", "sin(5", "solver.sh")
    said = "The simulator has changed (file solver.sh), which costs 10 runs"
    assert said in folder.call("emulator", "check")
    assert said in folder.run(*RUNS_ONLY)
    assert not folder.table("runs/train.csv").equals(first)
    folder.edit("sin(5", "sin(4", "solver.sh")
    folder.run(*RUNS_ONLY)
    assert folder.table("runs/train.csv").equals(first)
    assert len(folder.calls) == 20


def test_a_wrong_pattern_stops_early_and_its_correction_costs_no_run(tmp_path):
    folder = Folder(
        tmp_path, COUNTED.replace("  files", "  read: {y: {pattern: 'z = (.+)'}}\n  files")
    )
    printed = folder.run("--cores", "1", status=1)
    assert "The first 5 runs all failed" in printed
    assert "the pattern matches nothing\n  | y = " in printed
    assert "Traceback" not in printed
    assert len(folder.calls) == 5
    folder.edit("z = ", "y = ")
    assert "not made again" in folder.call("emulator", "check", "--try")
    assert "sh solver.sh" in folder.call("emulator", "check", "--try")
    assert len(folder.calls) == 6
    folder.run(*RUNS_ONLY)
    assert (len(folder.calls), repeats(folder)) == (40, 0)


def test_crashes_hangs_and_garbage_end_in_a_report_that_lists_them(tmp_path):
    faults = """\
if [ ! -e "$1/mended" ]; then
  awk -v a="$2" -v b="$3" 'BEGIN { exit !(a > 0.6 && b > 0.6) }' &&
    echo '<mesh> tangled' >&2 && exit 7
  case $4 in 11|12|13) sleep 60;; 21|22|23) head -c 500 /bin/sh; exit;; esac
fi
"""
    folder = Folder(tmp_path, COUNTED.replace("  files", "  timeout: 2\n  files"))
    folder.edit("while", faults + "while", "solver.sh")
    folder.run()
    runs, failures = folder.table("runs/train.csv"), folder.table("runs/train_failures.csv")
    expected = ((runs.a > 0.6) & (runs.b > 0.6)) | runs.run_id.isin([11, 12, 13, 21, 22, 23])
    assert (runs.status == "failed").tolist() == runs.y.isna().tolist() == expected.tolist()
    assert (folder / "results" / failures.folder[0] / "stderr.log").exists()
    for words in ("exit code 7", "timed out after 2 s", "in standard output"):
        assert words in folder.report
        assert words in folder.call("emulator", "status")
    assert "&lt;mesh&gt; tangled" in folder.report
    (folder / "mended").touch()
    assert folder.changed_by() == set()
    folder.run("--retry-failed", *RUNS_ONLY)
    assert repeats(folder) == expected.sum()
    assert set(folder.table("runs/train.csv").status) == {"ok"}


def test_a_sequential_study_killed_in_mid_round_resumes_to_the_same_result(tmp_path):
    study = COUNTED.replace("runs: 40", "runs: 10").replace(
        "linear: {type: linear}", "gp: {kernel: gaussian}"
    )
    study += "sequential: {rounds: 2, runs: 3, goal: maximize}\n"
    whole, folder = Folder(tmp_path / "whole", study), Folder(tmp_path / "killed", study)
    whole.run(*RUNS_ONLY)
    kill_all(start_held(folder, 12))
    (folder / "hold").unlink()
    folder.run(*RUNS_ONLY)
    assert folder.table("runs/train.csv").equals(whole.table("runs/train.csv"))
    assert (len(set(folder.calls)), repeats(folder)) == (16, 1)
    folder.edit("rounds: 2", "rounds: 3")
    folder.edit("gaussian", "matern52")
    folder.run()
    assert (len(set(folder.calls)), repeats(folder)) == (19, 1)
    assert folder.table("sequential.csv").best.iloc[-1] == folder.table("runs/train.csv").y.max()
    assert "The highest y found" in folder.report


def test_a_typo_after_the_runs_costs_none_even_when_their_output_is_gone(tmp_path):
    folder = Folder(tmp_path, COUNTED.replace("runs: 40", "runs: 8"))
    folder.run(*RUNS_ONLY)
    first = folder.table("runs/train.csv")
    for path in tmp_path.rglob("stdout.log"):
        path.unlink()
    folder.edit("[y]", "[z]")
    for _ in range(2):
        assert "correct it: that costs no runs" in folder.run(*RUNS_ONLY, status=1)
    assert "not made again" in folder.call("emulator", "check", "--try", status=1)
    folder.edit("[z]", "[y]")
    folder.run(*RUNS_ONLY)
    assert folder.table("runs/train.csv").equals(first)
    assert len(folder.calls) == 8
    folder.edit("a: {min: 0", "a: {min: -1")
    assert "It reuses 8 stored runs" in folder.call("emulator", "check")
    folder.edit("runs: 8", "runs: 8, reuse: false")
    assert "The design has changed" in folder.call("emulator", "check")


def test_runs_that_stopped_a_study_early_are_made_once_the_cause_is_mended(tmp_path):
    folder = Folder(tmp_path, COUNTED.replace("runs: 40", "runs: 20"))
    folder.edit("while", 'cat "$1/licence" || exit 1\nwhile', "solver.sh")
    assert "licence: No such file" in folder.run("--cores", "1", status=1)
    assert len(folder.calls) == 5
    (folder / "licence").touch()
    folder.run(*RUNS_ONLY)
    assert set(folder.table("runs/train.csv").status) == {"ok"}
    assert repeats(folder) == 5
