rule write_report:
    input:
        stamp=STUDY.stamp("report"),
        tables=[FILES.result(f"runs/{runs}.csv") for runs in STUDY.groups],
        runs=[FILES.work(f"{runs}.npz") for runs in STUDY.groups],
        models=[FILES.result(f"models/{model}.npz") for model in STUDY.models],
        held=[FILES.work(f"held/{model}.npz") for model in STUDY.models],
        metrics=FILES.result("metrics.csv"),
        findings=[FILES.work(f"{analysis}.npz") for analysis in STUDY.analyses],
    output:
        page=report(FILES.result("report.html"), category="Report"),
        explorer=FILES.result("explorer.html"),
        suspects=FILES.result("suspects.csv"),
        study=FILES.result("resolved.yaml"),
    log:
        FILES.work("logs/write_report.log"),
    localrule: True
    # For drawing the figures.
    threads: 4
    params:
        job=FILES.command,
    shell:
        "{params.job} write_report 2> {log:q}"
