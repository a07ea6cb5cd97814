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

    def run(folder, script, accounting=False):
        require(not accounting or shutil.which("slurmdbd"), "needs slurmdbd and mariadb-server")
        words = ["env", "ACCOUNTING=1"] * accounting + [ROOT / ".ci/with-slurm"]
        return folder.call(*words, "bash", "-ec", script, cold=True)

    return run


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
    assert "train: 14 done, 0 failed, 6 still to run (5-10)" in printed
    assert printed.count("job COMPLETED 7:00") == 1
    assert (len(set(folder.calls)), repeats(folder)) == (20, 1)
    assert (folder / "results/models/linear.npz").exists()


RANKS = """\
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **words) {
  int rank;
  double x = atof(words[1]), sum;
  MPI_Init(&count, &words);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Reduce(&x, &sum, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
  if (!rank) printf("y = %.17g\\n", sum);
  return MPI_Finalize();
}
"""
TWO_RANKS = """\
inputs: {x: {min: 0, max: 1}}
outputs: [y]
simulator:
  command: %s -n 2 ./ranks {{ x }}
  %s
  files: [ranks]
  env: # The test cluster is root's, and has no network but its loopback.
    OMPI_ALLOW_RUN_AS_ROOT: 1
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: 1
    OMPI_MCA_oob_tcp_if_include: lo
  runs_per_job: 5
  timeout: 1m
design: {runs: 5}
"""


def test_two_ranks_run_under_mpirun_and_srun(tmp_path, slurm):
    require(shutil.which("mpicc"), "needs Open MPI")
    ways = {
        "tasks": ("mpirun", "resources: {tasks: 2}"),
        "threads": ("mpirun", "threads: 2"),
        "srun": ("srun --mpi=pmix", "threads: 2"),
    }
    folders = [
        Folder(tmp_path / k, TWO_RANKS % way, **{"ranks.c": RANKS}) for k, way in ways.items()
    ]
    script = """for way in */; do (cd $way; mpicc ranks.c -o ranks; emulator run --slurm simulate) &
    done; wait"""
    printed = slurm(Folder(tmp_path), script)
    for folder in folders:
        assert (folder / "results/runs/train.csv").exists(), printed
        runs = folder.table("runs/train.csv")
        assert runs.y.tolist() == pytest.approx((2 * runs.x).tolist())


def test_a_refused_partition_is_explained_and_no_sacct_is_needed(tmp_path, slurm):
    study = COUNTED.replace("runs: 40", "runs: 10")
    folder = Folder(
        tmp_path, study.replace("  files", "  resources: {slurm_partition: nope}\n  files")
    )
    script = """
    mkdir bin; for program in /usr/bin/*; do ln -s $program bin; done; rm bin/sacct*
    export PATH=$(dirname $(command -v emulator)):$PWD/bin
    if emulator run --slurm simulate > refused 2>&1; then exit 1; fi
    sed -i 's/slurm_partition: nope/slurm_account: 0123, runtime: 120.0/' study.yaml
    emulator run --slurm simulate
    squeue -h -t all -o 'job %T %a %l'
    """
    assert "job COMPLETED 0123 2:00:00" in slurm(folder, script)
    *_, said, advice = (folder / "refused").read_text().splitlines()
    assert "Invalid partition name specified" in said
    assert "`sinfo` lists them" in advice


def test_with_accounting_a_cancelled_job_and_one_out_of_time_end_while_others_go_on(
    tmp_path, slurm
):
    study = COUNTED.replace("runs: 40", "runs: 9").replace("runs_per_job: 10", "runs_per_job: 3")
    folder = Folder(tmp_path, study, hold="2")
    script = """
    emulator run --slurm simulate --jobs 1 > ended 2>&1 &
    next() { until [ -e held ]; do sleep 0.2; done; squeue -h -t R -o %i; }
    scancel $(next)
    until [ -z "$(squeue -h -j 1 -t R,CG)" ]; do sleep 0.2; done
    echo 5 > hold; rm held
    scontrol update job $(next) EndTime=now+1
    if wait $!; then exit 1; fi
    sacct -nXP -o State
    emulator status
    """
    printed, ended = slurm(folder, script, accounting=True), (folder / "ended").read_text()
    assert "CANCELLED by 0\nTIMEOUT\nCOMPLETED" in printed
    assert "train: 5 done, 0 failed, 4 still to run (2-3 and 5-6)" in printed
    assert all(words in ended for words in ("'CANCELLED'", "'TIMEOUT'", "Raise `runtime`")), ended


def test_with_accounting_a_held_job_and_a_requeued_one_are_waited_for(tmp_path, slurm):
    study = COUNTED.replace("runs: 40", "runs: 6").replace("runs_per_job: 10", "runs_per_job: 3")
    # Each job takes three of the node's four processors, so the second waits.
    study = study.replace("  files", "  threads: 3\n  files")
    folder = Folder(tmp_path, study, hold="2 5")
    script = """
    emulator run --slurm simulate --slurm-init-seconds-before-status-checks 1 > ended 2>&1 &
    until [ -e held -a -n "$(squeue -h -t PD)" ]; do sleep 0.2; done
    running=$(squeue -h -t R -o %i) waiting=$(squeue -h -t PD -o %i)
    # Long enough for both to have been seen.
    sleep 6
    scontrol hold $waiting
    scontrol requeuehold $running
    until [ -z "$(squeue -h -t R,CG)" ]; do sleep 0.2; done
    rm hold
    sleep 20
    echo "Listed: $(sacct -nXP -S now-1hour -E now -o JobIdRaw,State | grep -c PENDING)"
    scontrol release $waiting $running
    scontrol update job $running StartTime=now
    wait $! || { cat ended; exit 1; }
    """
    printed = slurm(folder, script, accounting=True)
    assert "Listed: 2" not in printed
    assert folder.table("runs/train.csv").status.tolist() == ["ok"] * 6
    assert (len(set(folder.calls)), repeats(folder)) == (6, 1)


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
