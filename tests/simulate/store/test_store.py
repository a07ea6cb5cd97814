import json
import os
import subprocess
import sys

import pytest

from emulator import EmulatorError
from emulator.simulate.store.records import Record
from emulator.simulate.store.run_store import JournalReader, RunStore
from tests.conftest import ROOT
from tests.simulate.program.test_command import make


def record(k, **fields):
    return Record(
        f"{k:024x}", k, 0, 1, {"x": k}, **{"finished": True, "values": {"y": k / 2}} | fields
    )


@pytest.fixture
def simulator_store(tmp_path):
    simulator_store = RunStore(tmp_path).simulator_store("s")
    with simulator_store.journal() as journal:
        for k in range(3):
            journal.add(record(k))
    return simulator_store


def test_a_journal_cut_at_any_byte_keeps_every_earlier_run(simulator_store):
    (path,) = simulator_store.root.glob("journal/*")
    whole = path.read_bytes()
    for cut in range(len(whole)):
        path.write_bytes(whole[:cut])
        assert list(simulator_store.records().values()) == [
            record(k) for k in range(whole[: cut + 1].count(b"\n"))
        ]


def test_a_damaged_record_is_noticed_and_costs_only_itself(simulator_store):
    (path,) = simulator_store.root.glob("journal/*")
    path.write_bytes(path.read_bytes().replace(b'"y": 0.5', b'"y": 0.7'))
    follower = JournalReader(simulator_store)
    assert list(follower.read_new()) == [record(0), record(2)]
    assert follower.damaged == [path]


def test_a_full_disk_stops_the_job_and_loses_no_earlier_run(tmp_path, monkeypatch):
    write, room = os.write, [1000]

    def filling(descriptor, content):
        if not room[0]:
            raise OSError(28, "No space left on device")
        written = write(descriptor, content[: room[0]])
        room[0] -= written
        return written

    inputs, command = (
        [{"x": x} for x in range(6)],
        "echo >> {{ study_dir }}/calls; echo y = {{ x }}",
    )
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", filling)
        with pytest.raises(EmulatorError, match=r"No space left.*Earlier runs are safe"):
            make(tmp_path, inputs, command=command)
    assert 0 < len(RunStore(tmp_path / "store").simulator_store("s").records()) < 6
    assert sorted(r.values["y"] for r in make(tmp_path, inputs, command=command)) == list(range(6))
    assert (tmp_path / "calls").read_text().count("\n") == 7


def test_jobs_given_the_same_runs_make_each_once(tmp_path):
    script = (
        "import sys, pathlib; from tests.simulate.program.test_command import make;"
        "make(pathlib.Path(sys.argv[1]), [{'x': x} for x in range(20)],"
        "command='echo >> {{ study_dir }}/calls; sleep 0.05; echo y = 1')"
    )
    jobs = [subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT) for _ in range(3)]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    assert (tmp_path / "calls").read_text().count("\n") == 20


def test_the_latest_revision_counts(simulator_store):
    with simulator_store.journal() as journal:
        journal.add(record(1, revision=2, values={"y": 9}))
        journal.add(record(1, revision=1, values={"y": 8}))
    assert simulator_store.records()[record(1).key].values == {"y": 9}


@pytest.mark.parametrize(
    ("text", "message"), [(json.dumps({"format": 3}), "format 3.*Upgrade"), ("{", "damaged")]
)
def test_a_newer_or_damaged_store_is_refused(tmp_path, text, message):
    (tmp_path / "format.json").write_text(text)
    with pytest.raises(EmulatorError, match=message):
        RunStore(tmp_path).create()
    assert (tmp_path / "format.json").read_text() == text
