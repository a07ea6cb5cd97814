"""Each workaround, and that its fault is still there. If one is gone, delete both."""

import asyncio
import inspect
import logging
from types import SimpleNamespace

import pytest
import snakemake_executor_plugin_slurm as plugin
import snakemake_executor_plugin_slurm_jobstep as jobstep

from emulator.models import memory
from emulator.pipeline import causes, slurm

LOGGER = logging.getLogger("test")


def test_the_plugin_still_passes_on_who_cancelled_a_job():
    found, _ = asyncio.run(plugin.query_job_status("echo '7|CANCELLED by 1000'", LOGGER))
    assert found == {"7": "CANCELLED by 1000"}
    assert "status in fail_stati" in inspect.getsource(plugin.Executor.check_active_jobs)
    assert slurm.JobStates().normalise(found) == {"7": "CANCELLED"}


def test_the_plugin_still_waits_for_ever_on_a_preempted_job():
    source = inspect.getsource(plugin.Executor.check_active_jobs)
    assert "PREEMPTED" not in source.partition("fail_stati = (")[2].partition(")")[0]
    states = slurm.JobStates()
    polls = ["PREEMPTED", "PENDING", "PREEMPTED", "PREEMPTED", "PREEMPTED"]
    assert [states.normalise({"7": s})["7"] for s in polls] == [*polls[:-1], "CANCELLED"]


def test_a_job_that_slurm_has_forgotten_is_not_waited_for():
    states = slurm.JobStates()
    states.normalise({"7": "RUNNING"})
    assert [states.normalise({}) for _ in range(3)] == [{}, {}, {"7": "UNKNOWN"}]


def poll(states, by_time, queue, by_id=None):
    """One poll of a cluster whose three listings give these states, or None for a failure."""
    asked = []

    async def query(command):
        asked.append(command)
        if command.startswith("squeue"):
            return queue
        return by_time if "--starttime" in command else by_id

    found = asyncio.run(states.poll(plugin.query_job_status_sacct("study"), query))
    assert all("--name study" in command for command in asked)
    return found


@pytest.mark.parametrize("by_time", [{}, {"7": "PREEMPTED"}, {"7": "NODE_FAIL"}])
def test_a_job_that_is_back_in_the_queue_is_waited_for(by_time):
    states = slurm.JobStates()
    poll(states, {"7": "RUNNING"}, {"7": "RUNNING"})
    for _ in range(5):
        assert poll(states, by_time, {"7": "PENDING"}) == {"7": "PENDING"}
    assert poll(states, {"7": "COMPLETED"}, {"7": "COMPLETING"}) == {"7": "COMPLETED"}


def test_a_job_that_no_listing_shows_is_asked_for_by_its_id():
    states = slurm.JobStates()
    poll(states, {}, {"7": "PENDING"})
    for _ in range(5):
        assert poll(states, {}, None, {"7": "PENDING"}) == {"7": "PENDING"}
        assert poll(states, {}, None, None) is None
    assert poll(states, {}, {}, {"7": "CANCELLED by 0"}) == {"7": "CANCELLED"}
    assert poll(states, {}, {}, None) == {"7": "CANCELLED"}


@pytest.mark.parametrize("resources", [{}, {"slurm_account": "physics"}])
def test_the_plugin_still_needs_accounting_programs_to_name_an_account(monkeypatch, resources):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(plugin, "get_account", plugin.accounts.get_account)
    monkeypatch.setattr(plugin, "validate_account", plugin.accounts.validate_account)
    workflow = SimpleNamespace(executor_settings=SimpleNamespace(no_account=True))
    executor = SimpleNamespace(logger=LOGGER, _fallback_account_arg=None, workflow=workflow)
    job = SimpleNamespace(resources=SimpleNamespace(get=resources.get, **resources))
    with pytest.raises(FileNotFoundError):
        next(plugin.Executor.get_account_arg(executor, job))


def test_the_plugin_still_strips_a_jobs_variables(monkeypatch):
    assert "SLURM_MEM_PER_NODE" not in (source := inspect.getsource(jobstep.Executor.run_job))
    assert 'var.startswith("SLURM_") and var not in keep_slurm' in source
    monkeypatch.setattr(slurm.os, "environ", {"SLURM_JOB_ID": "7"})
    slurm.restore_environment({"mem_mb": 100})
    assert memory.available_bytes() == 100 * 2**20


@pytest.mark.parametrize(
    ("listing", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/slurm/job_7\n3:cpu:/", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_guard_reads_the_jobs_own_control_group(tmp_path, monkeypatch, listing, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456\n")
    (tmp_path / "own").write_text(listing)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    assert memory.available_bytes() == 123456


@pytest.mark.parametrize(
    ("said", "advice"),
    [
        ("Invalid account or account/partition combination specified", "`slurm_account`"),
        ("QOSMaxSubmitJobPerUserLimit\nJob violates accounting/QOS policy", "--jobs 20"),
        ("Requested node configuration is not available", "what the cluster allows"),
    ],
)
def test_a_refusal_is_given_in_sbatchs_words_with_advice(capsys, said, advice):
    heard = causes.ErrorCollector()
    message = (
        f"SLURM sbatch failed. The error message was '{said}'.\n    sbatch call:\n -p partition"
    )
    heard.filter(logging.makeLogRecord({"levelno": logging.ERROR, "rule_msg": message}))
    heard.show()
    printed = capsys.readouterr().err
    assert said in printed
    assert advice in printed.splitlines()[-1]
