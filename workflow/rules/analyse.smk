if "sensitivity" in STUDY.analyses:

    rule analyse_sensitivity:
        input:
            stamp=STUDY.stamp("sensitivity"),
            models=FILES.models_for("sensitivity"),
        output:
            indices=report(FILES.result("sensitivity.csv"), category="Sensitivity"),
            quantiles=FILES.result("quantiles.csv"),
            findings=FILES.work("sensitivity.npz"),
        log:
            FILES.work("logs/analyse_sensitivity.log"),
        localrule: FIT["local"]
        threads: FIT["threads"]
        resources:
            **FIT["resources"],
        params:
            job=FILES.command,
        shell:
            "{params.job} analyse_sensitivity 2> {log:q}"


if "sequential" in STUDY.analyses:

    rule trace_rounds:
        input:
            stamp=STUDY.stamp("sequential"),
            models=FILES.models_for("sequential"),
            runs=[FILES.work(f"{runs}.npz") for runs in STUDY.groups],
        output:
            rounds=report(FILES.result("sequential.csv"), category="Sequential design"),
            findings=FILES.work("sequential.npz"),
        log:
            FILES.work("logs/trace_rounds.log"),
        localrule: FIT["local"]
        threads: FIT["threads"]
        resources:
            **FIT["resources"],
        params:
            job=FILES.command,
        shell:
            "{params.job} trace_rounds 2> {log:q}"


if "calibration" in STUDY.analyses:

    rule calibrate_model:
        input:
            stamp=STUDY.stamp("calibration"),
            models=FILES.models_for("calibration"),
        output:
            posterior=FILES.result("calibration/posterior.csv"),
            summary=report(FILES.result("calibration/summary.csv"), category="Calibration"),
            findings=FILES.work("calibration.npz"),
        log:
            FILES.work("logs/calibrate_model.log"),
        localrule: FIT["local"]
        resources:
            **FIT["resources"],
        params:
            job=FILES.command,
        shell:
            "{params.job} calibrate_model 2> {log:q}"
