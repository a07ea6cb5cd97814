import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from emulator import EmulatorError
from emulator.checks import limits
from emulator.simulate import batch, processes
from emulator.simulate.builtin import BUILTINS
from emulator.simulate.program.templates import CommandTemplate, FileTemplate, check_template
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.records import Run, run_keys
from emulator.simulate.store.run_store import RunStore


def make(folder, inputs=({"x": 0.5},), **settings):
    """Make some runs as a job would, and give their records."""
    settings, simulator_store = (
        SimulatorSettings(**{"outputs": ["y"]} | settings),
        RunStore(folder / "store").simulator_store("s"),
    )
    runs = [Run(f"{k:024x}", k + 1, 0, 100 + k, values) for k, values in enumerate(inputs)]
    batch.run_batch(batch.Batch("train", {}, runs, []), settings, folder, simulator_store)
    return list(simulator_store.records().values())


@pytest.mark.parametrize("value", ["a b; echo x", "it's", '"$(touch x)" `touch x`', "-n é\\", ""])
@pytest.mark.parametrize(
    "form",
    [
        "printf %s {{ v }}",
        "printf %s '{{ v }}'",
        'printf %s "{{ v }}"',
        'printf %s "$(printf %s {{ v }})"',
        "# it's\nprintf %s {{ v }}",
        'printf %s "$(cat <<END\n{{ v }}\nEND\n)"',
        "x=$(cat <<-'END'\n{{ v }}\n\tEND\n); printf %s \"$x\"",
        "cat > /dev/null <<END\nit's\nEND\nprintf %s {{ v }}",
        "sh -c 'printf %s \"$0\"' {{ v }}",
    ],
)
def test_a_value_reaches_the_program_as_text(form, value, tmp_path):
    printed = subprocess.check_output(
        CommandTemplate(form).render({"v": value}), shell=True, cwd=tmp_path, text=True
    )
    assert printed == value
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "form",
    [
        "sh -c 'echo {{ v }}'",
        'bash -lc "echo {{ v }}"',
        "sh -c 'echo \"{{ v }}\"'",
        "eval echo {{ v }}",
        "echo echo {{ v }} | sh",
        "sh <<END\necho {{ v }}\nEND",
        "python3 -c 'print(\"{{ v }}\")'",
        "awk -v a=1 'BEGIN { print \"{{ v }}\" }'",
    ],
)
def test_a_value_that_would_be_read_as_code_is_refused(form):
    with pytest.raises(EmulatorError, match=r"'mild steel; x' would be read as code.*env"):
        CommandTemplate(form).render({"v": "mild steel; x"})
    assert "fonté" in CommandTemplate(form).render({"v": "fonté"})


@pytest.mark.parametrize(
    ("form", "value"),
    [
        ('printf %s "`printf %s {{ v }}`"', "mild steel; x"),
        ("sh -c 'printf %s \"{{ v }}\"'", "a b"),
    ],
)
def test_a_value_stays_text_in_backticks_and_in_an_inner_shells_quotes(form, value):
    assert (
        subprocess.check_output(CommandTemplate(form).render({"v": value}), shell=True, text=True)
        == value
    )


def test_decks_get_full_precision_unless_they_format():
    assert (
        FileTemplate("{{ x }} {{ '%8.2e' % x }} {{ n }}\n").render({"x": 0.1 + 0.2, "n": 3})
        == "0.30000000000000004 3.00e-01 3\n"
    )


def test_an_unknown_name_in_a_template_is_an_error():
    with pytest.raises(EmulatorError, match=r"'raet' is not an input. Did you mean 'rate'"):
        check_template("{{ raet }} {{ run_seed }}", ["rate"])


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("echo oops >&2; exit 3", "exit code 3"),
        ("kill -SEGV $$", "killed by SIGSEGV"),
        ("no-such-solver", "command not found"),
        ("echo y = NaN", "not finite"),
        ("echo 'y = *****'", "not finite"),
        ("echo y = soon", "'soon' is not a number"),
        ("head -c 3000 /bin/sh", "no 'y' in standard output"),
    ],
)
def test_a_failure_is_stored_with_its_reason(command, reason, tmp_path):
    (record,) = make(tmp_path, command=command)
    assert reason in record.failure(["y"])
    assert ("oops" in record.log) == ("oops" in command)


def test_a_run_is_tried_again_in_a_fresh_folder(tmp_path):
    command = (
        "test ! -e mine && touch mine && echo >> {{ study_dir }}/n && test $(wc -l < {{ study_dir"
        " }}/n) = 3 && echo y = 1"
    )
    (record,) = make(tmp_path, command=command, retries=5)
    assert (record.tries, record.outputs(["y"])) == (3, [1])


def has_ended(pid):
    for _ in range(100):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.1)
    return False


def test_a_timeout_ends_the_whole_process_tree(tmp_path):
    note = "echo $! >> {{ study_dir }}/pids"
    (record,) = make(
        tmp_path, command=f"sleep 60 & {note}; (setsid sleep 60 & {note}); wait", timeout=1
    )
    pids = [int(pid) for pid in (tmp_path / "pids").read_text().split()]
    assert record.problem == "timed out after 1 s"
    assert [has_ended(pid) for pid in pids] == [True, True]


def test_a_timeout_asks_before_it_kills(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 1)
    stubborn = "trap 'touch {{ study_dir }}/asked' TERM; echo $$ > {{ study_dir }}/pid"
    make(tmp_path, command=f"{stubborn}; while :; do sleep 0.1; done", timeout=0.5)
    assert (tmp_path / "asked").exists()
    assert has_ended(int((tmp_path / "pid").read_text()))


def test_setup_is_run_by_bash_with_modules_and_env_reaches_the_command(tmp_path, monkeypatch):
    (tmp_path / "init").mkdir()
    (tmp_path / "init/bash").write_text("false\nmodule() { [[ $2 = solver ]] && A=2; }\n")
    monkeypatch.setenv("MODULESHOME", str(tmp_path))
    same = {"command": "sh -c 'echo y = $A $B'", "env": {"B": "{{ x }}"}}
    (good,) = make(tmp_path / "a", setup="module load solver", **same)
    (bad,) = make(tmp_path / "b", setup="module load other\ntrue", **same)
    assert (good.outputs(["y"]), bad.failure(["y"])) == ([[2, 0.5]], "`setup` failed")


def test_only_what_can_change_a_result_is_in_the_fingerprint():
    def fingerprint(**more):
        return SimulatorSettings(["y"], command="a", **more).fingerprint

    assert fingerprint() == fingerprint(setup="b", post="c", env={"OMP_NUM_THREADS": "4"})
    assert fingerprint() != fingerprint(env={"MESH": "fine"})


def test_a_retry_that_gives_less_does_not_cost_the_outputs_of_the_first_try(tmp_path):
    command = "mkdir {{ study_dir }}/once && echo y = 1"
    (record,) = make(tmp_path, command=command, outputs=["y", "z"], retries=1)
    assert record.outputs(["y", "z"])[0] == 1
    assert "no 'z'" in record.lacks(["y", "z"])[0]


def test_a_job_opens_only_the_journals_that_can_hold_its_runs(tmp_path, monkeypatch):
    settings, simulator_store = (
        SimulatorSettings(["y"], command="echo y = 1"),
        RunStore(tmp_path).simulator_store("s"),
    )
    runs = [Run(f"{k:024x}", k, 0, 1, {}) for k in range(1, 21)]
    for run in runs:
        batch.run_batch(batch.Batch("train", {}, [run], []), settings, tmp_path, simulator_store)
    opened, real = [], Path.open
    monkeypatch.setattr(Path, "open", lambda p, *a: opened.append(p.suffix) or real(p, *a))
    batch.run_batch(batch.Batch("train", {}, runs[4:6], []), settings, tmp_path, simulator_store)
    assert opened.count(".log") == 2


def test_a_run_cannot_change_the_studys_own_files(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/a.dat").write_text("y = 4\n")
    records = make(
        tmp_path, [{"x": 1}, {"x": 2}], command="cat mesh/a.dat; echo > mesh/a.dat", files=["mesh"]
    )
    assert [record.outputs(["y"]) for record in records] == [[4], [4]]


def test_a_python_function_may_raise_crash_or_hang_and_the_others_go_on(tmp_path):
    (tmp_path / "m.py").write_text(
        "import os, time\n"
        "def f(x, seed):\n"
        "    print('at', x)\n"
        "    if x == 1: raise RuntimeError('diverged')\n"
        "    if x == 2: os.abort()\n"
        "    if x == 3: time.sleep(60)\n"
        "    return None if x == 4 else {'y': seed, 'remark': 'fine'}\n"
    )
    records = make(tmp_path, [{"x": x} for x in range(6)], python="m.py:f", timeout=4)
    assert [record.failure(["y"]) or record.outputs(["y"]) for record in records] == [
        [100],
        "RuntimeError: diverged",
        "killed by SIGABRT",
        "timed out after 4 s",
        "TypeError: it returned None, where real numbers are needed",
        [105],
    ]
    assert records[1].log.startswith("at 1\nTraceback")


def test_a_key_depends_on_values_and_replicate_but_not_on_order():
    keys = run_keys({"a": [1.0, 1.0, 1.0 + 1e-15], "b": ["x", "x", "x"]}, [0, 1, 0])
    assert len(set(keys)) == 3
    assert run_keys({"b": ["x"], "a": [1]}, [0]) == keys[:1]


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("borehole", "borehole"),
        ("piston", "piston"),
        ("otl_circuit", "otl"),
        ("wing_weight", "wingweight"),
        ("robot_arm", "robotarm"),
        ("ishigami", "ishigami"),
        ("exp2d", "exp2d"),
        ("friedman", "friedman"),
    ],
)
def test_builtins_match_the_suites_values(shared, name, theirs):
    table = np.loadtxt(shared / f"suite/functions/{theirs}-0/test.csv", delimiter=",", skiprows=1)
    builtin = BUILTINS[name]
    # The suite has the arm's lengths before its angles.
    X = np.roll(table[:, : len(builtin.ranges)], 4 * (name == "robot_arm"), axis=1)
    np.testing.assert_allclose(builtin.function(*X.T), table[:, -1], rtol=1e-4, atol=1e-6)


def test_branin_has_its_published_minimum():
    assert BUILTINS["branin"].function(np.pi, 2.275) == pytest.approx(0.397887, abs=1e-6)


def test_output_past_the_limits_is_a_failure_that_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "READ_BYTES", 1000)
    monkeypatch.setattr(limits, "PRINTED_BYTES", 10_000)
    command = "echo y = 1; head -c {{ x }} /dev/zero; test {{ x }} = 2000 || sleep 60"
    long, endless = make(tmp_path, [{"x": 2000}, {"x": 20_000}], command=command)
    assert "larger than the limit" in long.failure(["y"])
    assert "printed more than" in endless.failure(["y"])
