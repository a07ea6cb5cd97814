# A rule for each step of each analysis that the study asks for. emulator/analysis/table.py says
# what they are called, and what they write.
for STEP in FILES.analysis_rules(checkpoints):

    rule:
        name:
            STEP.name
        input:
            **STEP.reads,
        output:
            **STEP.outputs(report),
        log:
            FILES.work(f"logs/{STEP.name}.log"),
        localrule: STEP.is_local
        threads: STEP.threads
        resources:
            **STEP.resources,
        params:
            job=FILES.command,
            step=STEP.name,
        shell:
            "{params.job} {params.step} 2> {log:q}"
