"""A study's simulation steps, called in order with no Snakemake between them."""

import shutil

import yaml

from emulator.pipeline.digests import freeze
from emulator.steps import intermediate
from emulator.steps.simulate.collect_runs import collect_runs
from emulator.steps.simulate.plan_runs import plan_runs
from emulator.steps.simulate.points import planned
from emulator.steps.simulate.run_batch import run_batch
from emulator.study.loading import load_study


def freeze_study(folder, study):
    """Write a study and freeze it, with a store and with no intermediate files."""
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    frozen = freeze(load_study(folder / "study.yaml"))
    frozen.store.create()
    shutil.rmtree(frozen.work, ignore_errors=True)
    return frozen


def make_runs(frozen, group):
    """Plan a group and make its runs. Gives its points."""
    plan_runs(frozen, group)
    for batch in sorted(frozen.plan_folder(group).glob("batch-*")):
        run_batch(frozen, str(batch))
    return planned(frozen, group)


def simulate(folder, study):
    """Write a study and make its runs. Gives the training runs, and the test runs if any."""
    frozen = freeze_study(folder, study)
    for name, groups in frozen.groups.items():
        for group in groups:
            make_runs(frozen, group)
        collect_runs(frozen, name)
    return [intermediate.get(frozen.work / f"{name}.npz") for name in frozen.groups]
