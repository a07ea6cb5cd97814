"""Against a real one-node Slurm cluster, which .ci/with-slurm starts and ends."""

import os
import shutil

import pytest

from tests.conftest import ROOT, require
from tests.end_to_end.studies import COUNTED, RUNS_ONLY, Folder
from tests.end_to_end.test_no_run_is_lost import repeats


@pytest.fixture
def slurm():
    present = os.geteuid() == 0 and all(map(shutil.which, ("slurmctld", "slurmd", "munged", "ip")))
    require(present, "needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2")
    return lambda folder, script: folder.call(ROOT / ".ci/with-slurm", "bash", "-ec", script)


def test_the_circuit_gives_the_same_runs_locally_and_on_slurm(tmp_path, slurm):
    require(shutil.which("ngspice"), "needs ngspice")
    local, cluster = Folder(tmp_path / "local"), Folder(tmp_path / "sur la grappe é")
    for folder in (local, cluster):
        folder.call("emulator", "init", ".", "--template", "ngspice")
    local.run()
    errors = local.table("metrics.csv").pivot(index="output", columns="model", values="rmse")
    assert (errors.gp < errors[["mars", "linear"]].min(axis=1)).all()
    cluster.edit("runs_per_job: 25", "runs_per_job: 25\n  threads: 2")
    jobs = slurm(cluster, "emulator run --slurm simulate; squeue -h -t all -o 'job %T %C %l %m'")
    assert jobs.count("job COMPLETED 2 30:00 1000M") == 5
    for name in ("train", "test"):
        assert cluster.table(f"runs/{name}.csv").equals(local.table(f"runs/{name}.csv"))


def test_scancel_repeats_only_the_run_in_flight_and_edits_do_not_reach_queued_jobs(tmp_path, slurm):
    study = COUNTED.replace("runs: 40", "runs: 20") + "fitting: {resources: {runtime: 7}}\n"
    folder = Folder(tmp_path, study, hold="5")
    script = f"""
    run() {{ snakemake -s {ROOT}/Snakefile --configfile study.yaml \\
        --profile {ROOT}/workflow/profiles/slurm "$@"; }}
    run --jobs 1 > first.log 2>&1 &
    until [ -e held ]; do sleep 0.2; done
    scancel --user root
    if wait $!; then exit 1; fi
    emulator status
    rm held; echo 6 > hold
    run results/models/linear.npz --jobs 3 > second.log 2>&1 &
    until [ -e held ]; do sleep 0.2; done
    mv study.yaml good.yaml; echo ': broken [' > study.yaml; rm hold
    wait $! || {{ cat second.log; exit 1; }}
    squeue -h -t all -o 'job %T %l'
    """
    printed = slurm(folder, script)
    assert "train: 4 done, 0 failed, 16 still to run" in printed
    assert printed.count("job COMPLETED 7:00") == 1
    assert (len(set(folder.calls)), repeats(folder)) == (20, 1)
    assert (folder / "results/models/linear.npz").exists()


def test_another_scheduler_works_through_cluster_generic(tmp_path):
    folder = Folder(
        tmp_path,
        COUNTED.replace("runs: 40", "runs: 20"),
        submit='sh "$1" > /dev/null 2>&1 &\necho $! | tee -a submitted\n',
    )
    flags = ["--executor", "cluster-generic", "--jobs", "2", "--seconds-between-status-checks", "1"]
    folder.run(*RUNS_ONLY, *flags, "--cluster-generic-submit-cmd", "sh submit")
    assert len((folder / "submitted").read_text().split()) == 2
    assert len(folder.calls) == 20
