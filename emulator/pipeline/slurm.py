"""Workarounds for faults of Snakemake's Slurm plugins, as of 2.8.

tests/pipeline/test_slurm.py has a test for each, which fails once the fault is gone.
"""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import subprocess
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import Any

# A job that is preempted or no longer listed is given this many polls to come back.
MAX_ABSENT_POLLS = 3
# The states after which Slurm may put a job back in its queue.
REQUEUEABLE = ("PREEMPTED", "NODE_FAIL", "REQUEUED")
# The states in which a job has ended for good.
ENDED = ("COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "BOOT_FAIL")
# What the plugin is told of a job that Slurm has forgotten.
FORGOTTEN = "UNKNOWN"

# From a command that lists jobs to their states by id, or None if it failed.
Query = Callable[[str], Awaitable[dict[str, str] | None]]


def patch_plugin(settings: Any) -> None:
    """Patch the Slurm executor plugin in this process, before it submits anything.

    Job states are found by `JobStates`, and the plugin's check of the account is skipped.
    On a cluster without accounting, the executor's `settings` are changed to poll `squeue`.
    """
    import snakemake_executor_plugin_slurm as plugin

    original_query = plugin.query_job_status
    states = JobStates()

    async def query_job_status(command: str, logger: Any) -> tuple[Any, Any]:
        async def query(listing: str) -> Any:
            return (await original_query(listing, logger))[0]

        start = time.monotonic()
        found = await states.poll(command, query)
        return (None, None) if found is None else (found, time.monotonic() - start)

    plugin.query_job_status = query_job_status
    # Its own check needs sacctmgr or sshare. sbatch refuses a wrong account, and says why.
    plugin.validate_account = lambda account, logger: account
    if not _has_accounting():
        # It would poll sacct for ever, and it guesses an account with sacct despite `no_account`.
        settings.status_command = "squeue"
        plugin.get_account = lambda logger: None
        plugin.is_query_tool_available = lambda tool: tool == "squeue"


class JobStates:
    """Follows a workflow's jobs for the plugin, which loses some and waits for ever on others."""

    def __init__(self) -> None:
        self._absent_polls: Counter[str] = Counter()
        self._live_jobs: set[str] = set()
        self._ended: dict[str, str] = {}

    async def poll(self, command: str, query: Query) -> dict[str, str] | None:
        """The jobs' states by id, starting from the plugin's `command`. None if Slurm is silent.

        Asked for a span of time, `sacct` omits a job that has no eligible time, as when it is held
        or requeued. For such a job `squeue` is believed, or else `sacct` asked by the job's id.
        """
        reported = await query(command)
        if reported is None:
            return None
        states = _first_words(reported)
        words = shlex.split(command)
        if words[0] != "sacct":
            return self.normalise(states)
        name = ["--noheader", "--name", words[words.index("--name") + 1]]
        queued = await query(shlex.join(["squeue", "--states=all", "--format=%i|%T", *name]))
        for job, state in (queued or {}).items():
            if job not in states or states[job] in REQUEUEABLE:
                states[job] = state
        if unlisted := sorted(self._live_jobs - states.keys()):
            by_id = ["sacct", "-X", "--parsable2", "--clusters=all", "--format=JobIdRaw,State"]
            found = await query(shlex.join([*by_id, f"--jobs={','.join(unlisted)}", *name]))
            if found is None:
                return None
            states |= _first_words(found)
        return self.normalise(states)

    def normalise(self, reported: dict[str, str]) -> dict[str, str]:
        """Translate the states that one poll of Slurm reported, by job id, into the plugin's.

        Each is cut to its first word. After `MAX_ABSENT_POLLS` polls in a row in which a job was
        preempted or unlisted, it is CANCELLED if it is now preempted, and UNKNOWN if unlisted.
        """
        states = self._ended | _first_words(reported)
        self._ended = {job: state for job, state in states.items() if state in (*ENDED, FORGOTTEN)}
        self._live_jobs = (self._live_jobs | states.keys()) - self._ended.keys()
        for job in sorted(self._live_jobs):
            state = states.get(job)
            if state in (None, "PREEMPTED"):
                self._absent_polls[job] += 1
            else:
                self._absent_polls[job] = 0
            if self._absent_polls[job] >= MAX_ABSENT_POLLS:
                # On UNKNOWN, the plugin leaves Snakemake to look for the job's files.
                states[job] = "CANCELLED" if state else FORGOTTEN
                self._ended[job] = states[job]
        self._live_jobs -= self._ended.keys()
        return states


def _first_words(states: dict[str, str]) -> dict[str, str]:
    """States without what sacct adds: who cancelled a job, or the mark of a word cut short."""
    return {job: re.split(r"[ +]", state)[0] for job, state in states.items()}


def _has_accounting() -> bool:
    """Whether the cluster has job accounting: `sacct` exists, and succeeds within a minute."""
    try:
        command = ["sacct", "--noheader", "--jobs=1"]
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def mpi_resources(command: str, threads: int, resources: dict[str, Any]) -> dict[str, Any]:
    """Mark a job's resources as MPI if it has several tasks, or several threads and calls `srun`.

    The plugin then leaves the tasks to the command's own launcher. In the second case, each thread
    becomes a task with one CPU. Resources that set `mpi` already are returned unchanged.
    """
    if "mpi" in resources:
        return resources
    if max(int(resources.get(key, 1)) for key in ("tasks", "tasks_per_node")) > 1:
        return resources | {"mpi": "true"}
    if threads > 1 and re.search(r"\bsrun\b", command):
        return resources | {"mpi": "true", "tasks": threads, "cpus_per_task": 1}
    return resources


def restore_environment(resources: dict[str, Any]) -> None:
    """In a Slurm job, set the environment variables that MPI and the memory guard need.

    The plugin strips most of Slurm's. Variables that are set already are kept, and outside a Slurm
    job nothing is done. `resources` are the job's Snakemake resources.
    """
    job_id = os.environ.get("SLURM_JOB_ID")
    if not job_id:
        return
    if "mpi" in resources:
        _inherit_slurm_variables(job_id)
    else:
        # The job is then one task with several cores, inside the plugin's own srun.
        os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
        os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
        os.environ.setdefault("SLURM_OVERLAP", "1")
    if "mem_mb" in resources and "SLURM_MEM_PER_CPU" not in os.environ:
        os.environ.setdefault("SLURM_MEM_PER_NODE", str(resources["mem_mb"]))


def _inherit_slurm_variables(job_id: str) -> None:
    """Copy any missing `SLURM_*` variables from this process's ancestors in the same Slurm job."""
    import psutil

    for parent in psutil.Process().parents():
        with contextlib.suppress(psutil.Error):
            environment = parent.environ()
            if environment.get("SLURM_JOB_ID") != job_id:
                continue
            for name, value in environment.items():
                if name.startswith("SLURM_"):
                    os.environ.setdefault(name, value)
