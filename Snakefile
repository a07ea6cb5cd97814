from snakemake.utils import min_version

from emulator.pipeline.snakefile import open_study

min_version("9.27")

# The study is config.yaml, or the file given with --configfile. It is read by our own loader and
# frozen, so rules take their settings from STUDY and never from `config`.
FILES = open_study(workflow, config)
# A rule's input STUDY.stamp(...) is named after a digest of its settings, so an edit reruns it.
STUDY = FILES.frozen


wildcard_constraints:
    model="[^/]+",
    runs="train|test",


rule all:
    default_target: True
    input:
        report=FILES.result("report.html"),
        explorer=FILES.result("explorer.html"),
        times=FILES.times,
    localrule: True


# A target for the runs alone, without fits or a report.
rule simulate:
    input:
        tables=[FILES.result(f"runs/{runs}.csv") for runs in STUDY.groups],
        times=FILES.times,
    localrule: True


include: "workflow/rules/simulate.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/report.smk"
