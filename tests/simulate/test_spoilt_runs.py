"""Runs that meet an edit to their files, or a full disk. Each simulator makes its own mishap."""

import errno
import os
from dataclasses import replace
from types import SimpleNamespace

import pytest

from emulator import EmulatorError
from emulator.simulate import disk
from emulator.simulate.lookup import look_up
from emulator.simulate.settings import content_digest
from emulator.simulate.store.run_store import RunStore
from tests.simulate.program.test_command import make
from tests.steps.direct import freeze_study, make_runs, simulate

TWO_RUNS = [{"x": 1}, {"x": 2}]
COUNTED = "echo >> {{ study_dir }}/calls; "


def stored(folder):
    return list(RunStore(folder / "store").simulator_store("s").records().values())


def sources(folder, texts):
    """Write some files, and give their digests by name."""
    for name, text in texts.items():
        (folder / name).write_text(text)
    return {name: content_digest(folder / name) for name in texts}


def study(**simulator):
    return {
        "inputs": {"x": {"min": 1, "max": 2}},
        "outputs": ["y"],
        "simulator": simulator | {"runs_per_job": 5},
        "design": {"runs": 5},
    }


def calls(folder):
    return len((folder / "calls").read_text())


@pytest.mark.parametrize("stage", ["command", "post"])
def test_an_edited_post_is_repeated_without_its_run(stage, tmp_path):
    good = "echo y = $1 >> out.txt\n"
    (tmp_path / "post.sh").write_text(good)
    (tmp_path / "edit").write_text("echo y = 1000 >> out.txt\n")
    stages = {"command": COUNTED, "post": "sh {{ study_dir }}/post.sh {{ x }}"}
    edit = "(cd {{ study_dir }}; [ ! -e edit ] || mv edit post.sh); "
    stages[stage] = edit + stages[stage]
    keys = study(**stages, read={"y": {"file": "out.txt", "take": "first"}})
    with pytest.raises(EmulatorError, match=r"post\.sh changed while the study was running"):
        simulate(tmp_path, keys)
    (tmp_path / "post.sh").write_text(good)
    (runs,) = simulate(tmp_path, keys)
    assert runs.Y.tolist() == runs.X.tolist()
    assert calls(tmp_path) == 5


@pytest.mark.parametrize("undo", ["", "; sleep 1.5; echo 1 > $a"])
def test_a_run_that_may_have_read_an_edit_is_not_stored(undo, tmp_path):
    digests = sources(tmp_path, {"a.dat": "1\n"})
    command = "a={{ study_dir }}/a.dat; echo 2 > $a; echo y = $(cat $a)" + undo
    with pytest.raises(EmulatorError, match=r"a\.dat changed .* not stored"):
        make(tmp_path, command=command, files=["a.dat"], sources=digests)
    assert not stored(tmp_path)


def test_a_run_with_its_own_copy_is_kept_and_the_next_is_not_started(tmp_path, monkeypatch):
    digests = sources(tmp_path, {"a.dat": "1"})
    monkeypatch.setenv("ORIGINAL", str(tmp_path / "a.dat"))
    command = 'echo 2 > "$ORIGINAL"; echo y = $(cat a.dat)'
    with pytest.raises(EmulatorError, match="no more runs were started"):
        make(tmp_path, TWO_RUNS, command=command, files=["a.dat"], sources=digests)
    assert [record.outputs(["y"]) for record in stored(tmp_path)] == [[1]]


@pytest.mark.parametrize("undo", ["echo 1 > a.dat", "cp -p kept a.dat", "mv kept a.dat"])
def test_a_run_is_repeated_if_an_edit_was_undone_between_two_looks(undo, tmp_path):
    digests = sources(tmp_path, {"a.dat": "1\n"})
    (tmp_path / "once").touch()
    edit = f"rm once && cp -p a.dat kept && sleep 0.02 && echo 2 > a.dat; cat a.dat; {undo}"
    command = f"cd {{{{ study_dir }}}}; [ -e once ] && y=$({edit}) || y=$(cat a.dat); echo y = $y"
    make(tmp_path, command=command, files=["a.dat"], sources=digests)
    assert [record.outputs(["y"]) for record in stored(tmp_path)] == [[1]]
    assert not (tmp_path / "once").exists()


def test_a_simulator_that_rewrites_its_own_file_costs_two_runs_once(tmp_path, capsys):
    digests = sources(tmp_path, {"a.dat": "1"})
    command = COUNTED + "sleep 0.02; touch {{ study_dir }}/a.dat; echo y = 1"
    assert len(make(tmp_path, TWO_RUNS, command=command, sources=digests)) == 2
    make(tmp_path, [*TWO_RUNS, {"x": 3}], command=command, sources=digests)
    assert calls(tmp_path) == 5
    assert capsys.readouterr().out.count("a.dat is rewritten during every run") == 1


def test_a_new_link_or_mode_costs_no_run(tmp_path):
    digests = sources(tmp_path, {"a.dat": "1"})
    command = COUNTED + "a={{ study_dir }}/a.dat; sleep 0.02; ln $a .; chmod +x $a; echo y = 1"
    make(tmp_path, command=command, sources=digests)
    assert calls(tmp_path) == 1


def test_a_vectorised_retry_that_gives_less_keeps_the_earlier_values(tmp_path):
    (tmp_path / "m.py").write_text(
        "import os\n\ndef f(x):\n"
        "    lost = x * float('nan')\n"
        "    return {'y': lost if os.path.exists('worse') else x, 'z': lost}\n"
    )
    keys = study(python="m.py:f", vectorised=True) | {"outputs": ["y", "z"]}
    frozen = freeze_study(tmp_path, keys)
    make_runs(frozen, "train")
    (tmp_path / "worse").touch()
    retried = replace(frozen, attempt=1)
    points = make_runs(retried, "train")
    first, second = sorted(retried.simulator_store.root.glob("blocks/*.npz"))
    for name in ("0.npz", "z.npz"):
        second = second.rename(first.with_name(name))
        found = look_up(points.keys, retried.simulator, retried.simulator_store, 1)
        assert found.values[0].tolist() == points.X.tolist()
        assert not found.due.any()


@pytest.mark.parametrize(("edited", "kept"), [("a.dat", 0), ("m.py", 1)])
def test_a_function_is_spoilt_by_edited_data_but_not_by_imported_code(edited, kept, tmp_path):
    code = f"def f(x):\n    open('{edited}', 'w').write('2')\n    return 1\n"
    digests = sources(tmp_path, {"a.dat": "1", "m.py": code})
    with pytest.raises(EmulatorError, match=f"{edited} changed"):
        make(tmp_path, TWO_RUNS, python="m.py:f", sources=digests)
    assert len(stored(tmp_path)) == kept


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
@pytest.mark.parametrize("command", ["printf 'y = 1.2'", "exit 1"])
def test_nothing_is_concluded_from_a_run_that_ends_on_a_full_disk(
    command, number, tmp_path, monkeypatch
):
    def refuse(**_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(disk, "tempfile", SimpleNamespace(TemporaryFile=refuse))
    with pytest.raises(EmulatorError, match=r"The disk is full.*Make room"):
        make(tmp_path, command=command)
    assert not stored(tmp_path)


FAILS_IF_FULL = (
    "if [ {{ run_id }} = 2 -a -e {{ study_dir }}/full ]; then"
    " echo 'write error: No space left on device' >&2; exit 1; fi; echo y = 1"
)


@pytest.mark.parametrize(
    ("stages", "made"),
    [({"command": COUNTED + FAILS_IF_FULL}, 6), ({"command": COUNTED, "post": FAILS_IF_FULL}, 5)],
)
def test_what_reports_a_full_disk_is_made_again(stages, made, tmp_path):
    (tmp_path / "full").touch()
    with pytest.raises(EmulatorError, match="met a full disk"):
        simulate(tmp_path, study(**stages))
    (tmp_path / "full").unlink()
    (runs,) = simulate(tmp_path, study(**stages))
    assert runs.worked.all()
    assert calls(tmp_path) == made


def test_a_run_that_always_fills_a_disk_fails_the_second_time_with_advice(tmp_path):
    (tmp_path / "full").touch()
    keys = study(command=FAILS_IF_FULL) | {"design": {"runs": 6}}
    with pytest.raises(EmulatorError, match="met a full disk"):
        simulate(tmp_path, keys)
    (runs,) = simulate(tmp_path, keys)
    assert runs.worked.sum() == 5
    assert "--retry-failed" in runs.warnings[0]
