FIT = STUDY.jobs["fit"]


def fit_threads(wildcards):
    """The cores for a model's fits. A baseline gets one."""
    # The frozen study leaves out defaults, so a GP has no `type`.
    is_gp = "type" not in STUDY.config["models"][wildcards.model]
    return FIT["threads"] if is_gp else 1


rule fit_model:
    input:
        stamp=lambda wildcards: STUDY.stamp(f"fit {wildcards.model}"),
        runs=FILES.work("train.npz"),
    output:
        model=FILES.result("models/{model}.npz"),
        seconds=FILES.work("fits/{model}.npz"),
    log:
        FILES.work("logs/fit_model/{model}.log"),
    localrule: FIT["local"]
    threads: fit_threads
    resources:
        **FIT["resources"],
    params:
        job=FILES.command,
    shell:
        "{params.job} fit_model {wildcards.model:q} 2> {log:q}"


# Predict the test runs, or with none, cross-validate.
rule validate_model:
    input:
        stamp=STUDY.stamp("validate"),
        model=FILES.result("models/{model}.npz"),
        seconds=FILES.work("fits/{model}.npz"),
        runs=[FILES.work(f"{runs}.npz") for runs in STUDY.groups],
    output:
        held=FILES.work("held/{model}.npz"),
    log:
        FILES.work("logs/validate_model/{model}.log"),
    localrule: FIT["local"]
    threads: fit_threads
    resources:
        **FIT["resources"],
    params:
        job=FILES.command,
    shell:
        "{params.job} validate_model {wildcards.model:q} 2> {log:q}"


rule score_models:
    input:
        stamp=STUDY.stamp("score"),
        runs=FILES.work("train.npz"),
        held=[FILES.work(f"held/{model}.npz") for model in STUDY.models],
    output:
        metrics=report(FILES.result("metrics.csv"), category="Scores"),
    log:
        FILES.work("logs/score_models.log"),
    localrule: True
    params:
        job=FILES.command,
    shell:
        "{params.job} score_models 2> {log:q}"
