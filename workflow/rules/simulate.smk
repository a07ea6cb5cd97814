def earlier_batches(wildcards):
    """The finished batches of the groups from whose runs a round's points are chosen."""
    return FILES.batches_done(checkpoints.plan_runs, STUDY.groups_before(wildcards.group))


def points_to_confirm(wildcards):
    """The points that the optimisation chose, for the group of runs that confirms them."""
    return [FILES.work("to-confirm.npz")] if wildcards.group == "optimum" else []


def batch_priority(wildcards):
    """Batches go in the design's order, so that the first few runs catch a broken simulator."""
    priority = -2 * int(wildcards.batch)
    # A test batch follows the training batch of the same number.
    return priority - 1 if wildcards.group == "test" else priority


def batches_to_collect(wildcards):
    """The finished batches of the training or the test set. There are none without a simulator."""
    if not STUDY.settings:
        return []
    return FILES.batches_done(checkpoints.plan_runs, STUDY.groups[wildcards.runs])


# The runs themselves go to the store, which is no rule's output, so Snakemake never deletes one.
if STUDY.settings:

    # Choose a group's points, and divide those that the store lacks into batches.
    checkpoint plan_runs:
        input:
            stamp=lambda wildcards: STUDY.stamp(wildcards.group),
            earlier=earlier_batches,
            chosen=points_to_confirm,
        output:
            plan=directory(FILES.work("plans/{group}-{stamp}")),
        log:
            FILES.work("logs/plan_runs/{group}-{stamp}.log"),
        localrule: True
        params:
            job=FILES.command,
        shell:
            "{params.job} plan_runs {wildcards.group} 2> {log:q}"

    rule run_batch:
        input:
            plan=FILES.work("plans/{group}-{stamp}"),
        output:
            done=touch(FILES.work("done/{group}-{stamp}/{batch}")),
        log:
            FILES.work("logs/run_batch/{group}-{stamp}/{batch}.log"),
        priority: batch_priority
        localrule: STUDY.jobs["simulate"]["local"]
        threads: lambda wildcards: STUDY.job_of(wildcards.batch)["threads"]
        resources:
            **FILES.batch_resources,
        params:
            job=FILES.command,
        shell:
            "{params.job} run_batch {input.plan:q}/batch-{wildcards.batch} 2> {log:q}"

    rule list_times:
        input:
            runs=[FILES.work(f"{runs}.npz") for runs in STUDY.groups],
        output:
            table=FILES.result("runs/times.csv"),
        log:
            FILES.work("logs/list_times.log"),
        localrule: True
        params:
            job=FILES.command,
        shell:
            "{params.job} list_times 2> {log:q}"


rule collect_runs:
    input:
        stamp=lambda wildcards: STUDY.stamp(f"runs {wildcards.runs}"),
        batches=batches_to_collect,
    output:
        table=FILES.result("runs/{runs}.csv"),
        arrays=FILES.work("{runs}.npz"),
    log:
        FILES.work("logs/collect_runs/{runs}.log"),
    localrule: True
    params:
        job=FILES.command,
    shell:
        "{params.job} collect_runs {wildcards.runs} 2> {log:q}"
