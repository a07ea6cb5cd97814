"""Every way round a fault of Snakemake's Slurm plugins, as of 2.8.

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
PATIENCE = 3


def mend_plugin(settings: Any) -> None:
    """Change the plugin in this process, before it submits anything."""
    import snakemake_executor_plugin_slurm as plugin

    query = plugin.query_job_status
    states = States()

    async def query_job_status(command: str, logger: Any) -> tuple[Any, Any]:
        found, seconds = await query(command, logger)
        return (None if found is None else states.understood(found)), seconds

    plugin.query_job_status = query_job_status
    # Its own check needs sacctmgr or sshare. sbatch refuses a wrong account, and says why.
    plugin.validate_account = lambda account, logger: account
    if not _has_accounting():
        # It would poll sacct for ever, and it guesses an account with sacct despite `no_account`.
        settings.status_command = "squeue"
        plugin.get_account = lambda logger: None
        plugin.is_query_tool_available = lambda tool: tool == "squeue"


class States:
    """Slurm's states of jobs, in the words that the plugin knows. It waits for ever on others."""

    def __init__(self) -> None:
        self._waited: Counter[str] = Counter()
        self._known: set[str] = set()

    def understood(self, found: dict[str, str]) -> dict[str, str]:
        """One poll's states, by job."""
        # sacct adds who cancelled a job, and marks a word that it cut short.
        states = {job: re.split(r"[ +]", state)[0] for job, state in found.items()}
        self._known |= states.keys()
        for job in sorted(self._known):
            state = states.get(job)
            self._waited[job] = self._waited[job] + 1 if state in (None, "PREEMPTED") else 0
            if self._waited[job] >= PATIENCE:
                # On UNKNOWN, the plugin leaves Snakemake to look for the job's files.
                states[job] = "CANCELLED" if state else "UNKNOWN"
        return states


def _has_accounting() -> bool:
    try:
        words = ["sacct", "--noheader", "--jobs=1"]
        return subprocess.run(words, capture_output=True, timeout=60).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def for_mpi(command: str, threads: int, resources: dict[str, Any]) -> dict[str, Any]:
    """Resources with which the plugin leaves a job's tasks to the command's own launcher."""
    if "mpi" in resources:
        return resources
    if max(int(resources.get(key, 1)) for key in ("tasks", "tasks_per_node")) > 1:
        return resources | {"mpi": "true"}
    if threads > 1 and re.search(r"\bsrun\b", command):
        return resources | {"mpi": "true", "tasks": threads, "cpus_per_task": 1}
    return resources


def restore_environment(resources: dict[str, Any]) -> None:
    """In a job, put back the variables that the plugin strips, for MPI and the memory guard."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return
    import psutil

    for parent in psutil.Process().parents() if "mpi" in resources else ():
        with contextlib.suppress(psutil.Error):
            if (theirs := parent.environ()).get("SLURM_JOB_ID") == job:
                for name in (name for name in theirs if name.startswith("SLURM_")):
                    os.environ.setdefault(name, theirs[name])
    if "mpi" not in resources:
        # The job is then one task with several cores, inside the plugin's own srun.
        os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
        os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
        os.environ.setdefault("SLURM_OVERLAP", "1")
    if "mem_mb" in resources and "SLURM_MEM_PER_CPU" not in os.environ:
        os.environ.setdefault("SLURM_MEM_PER_NODE", str(resources["mem_mb"]))
