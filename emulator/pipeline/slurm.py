"""Workarounds for faults of Snakemake's Slurm plugins, as of 2.8.

tests/pipeline/test_slurm.py has a test for each, which fails once the fault is gone.
"""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
from collections import Counter
from typing import Any

# A job that is preempted or no longer listed is given this many polls to come back.
MAX_ABSENT_POLLS = 3


def patch_plugin(settings: Any) -> None:
    """Patch the Slurm executor plugin in this process, before it submits anything.

    Job states are normalised by `JobStates`, and the plugin's check of the account is skipped.
    On a cluster without accounting, the executor's `settings` are changed to poll `squeue`.
    """
    import snakemake_executor_plugin_slurm as plugin

    original_query = plugin.query_job_status
    states = JobStates()

    async def query_job_status(command: str, logger: Any) -> tuple[Any, Any]:
        reported, seconds = await original_query(command, logger)
        if reported is None:
            return None, seconds
        return states.normalise(reported), seconds

    plugin.query_job_status = query_job_status
    # Its own check needs sacctmgr or sshare. sbatch refuses a wrong account, and says why.
    plugin.validate_account = lambda account, logger: account
    if not _has_accounting():
        # It would poll sacct for ever, and it guesses an account with sacct despite `no_account`.
        settings.status_command = "squeue"
        plugin.get_account = lambda logger: None
        plugin.is_query_tool_available = lambda tool: tool == "squeue"


class JobStates:
    """Translates Slurm's job states for the plugin, which waits for ever on an unknown one."""

    def __init__(self) -> None:
        self._absent_polls: Counter[str] = Counter()
        self._known_jobs: set[str] = set()

    def normalise(self, reported: dict[str, str]) -> dict[str, str]:
        """Translate the states that one poll of Slurm reported, by job id, into the plugin's.

        Each is cut to its first word. After `MAX_ABSENT_POLLS` polls in a row in which a job was
        preempted or unlisted, it is CANCELLED if it is now preempted, and UNKNOWN if unlisted.
        """
        # sacct adds who cancelled a job, and marks a word that it cut short.
        states = {job: re.split(r"[ +]", state)[0] for job, state in reported.items()}
        self._known_jobs |= states.keys()
        for job in sorted(self._known_jobs):
            state = states.get(job)
            if state in (None, "PREEMPTED"):
                self._absent_polls[job] += 1
            else:
                self._absent_polls[job] = 0
            if self._absent_polls[job] >= MAX_ABSENT_POLLS:
                # On UNKNOWN, the plugin leaves Snakemake to look for the job's files.
                states[job] = "CANCELLED" if state else "UNKNOWN"
        return states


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
