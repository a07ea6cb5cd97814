"""The server whose forks do the jobs' work, in a workflow that starts cold."""

import contextlib
import sys
import time

import psutil
import pytest

from tests.end_to_end.studies import COUNTED, Folder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the server needs Linux")


def server_of(workflow):
    (server,) = (
        child
        for child in psutil.Process(workflow.pid).children()
        if "emulator.pipeline.fork_server.server" in child.cmdline()
    )
    return server


def held_study(tmp_path):
    """A workflow that waits in its third run, its folder, and its server."""
    folder = Folder(tmp_path, COUNTED.replace("runs: 40", "runs: 10"), hold="3")
    workflow = folder.start("emulator", "run", "--cores", "1")
    folder.wait_for("held")
    return folder, workflow, server_of(workflow)


def test_the_jobs_do_their_own_work_if_the_server_is_lost(tmp_path):
    folder, workflow, server = held_study(tmp_path)
    server.kill()
    (folder / "hold").unlink()
    assert workflow.wait(300) == 0, (folder / "printed").read_text()
    assert len(folder.table("runs/times.csv")) == 10
    assert "linear" in folder.report


def test_a_killed_fork_is_named_and_the_server_ends_with_the_workflow(tmp_path):
    folder, workflow, server = held_study(tmp_path)
    (folder / "hold").unlink()
    while workflow.poll() is None:
        with contextlib.suppress(psutil.Error):
            for fork in server.children():
                # Once it has its client's log, it has taken on the job.
                if any("logs" in file.path for file in fork.open_files()):
                    fork.kill()
        time.sleep(0.005)
    assert workflow.returncode == 1
    assert "was killed. If memory ran out" in (folder / "printed").read_text()
    assert not server.is_running()
    assert len(folder.calls) == 10
