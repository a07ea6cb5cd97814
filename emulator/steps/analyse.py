"""The step of any analysis in the table `ANALYSES`: load its model, run it, write its files."""

from __future__ import annotations

from pathlib import Path

from emulator.analysis.common.context import Outcome, StudyContext
from emulator.analysis.common.leave_one_out import best_by_loo
from emulator.analysis.table import ANALYSES
from emulator.checks.errors import show_warning
from emulator.export.field_files import write_fields
from emulator.models.surrogate import Surrogate
from emulator.steps import intermediate
from emulator.steps.fit import load_model, load_runs
from emulator.steps.snapshot import CONFIRMATION_GROUP, POINTS_TO_CONFIRM, UNCONFIRMED, FrozenStudy
from emulator.storage.archive import import_object
from emulator.storage.files import write_text
from emulator.tables.writing import write_table


def run_analysis(frozen: FrozenStudy, key: str) -> None:
    """Run the analysis of one section, on the GP that it names or the best by leave-one-out.

    If its answer is to be confirmed by simulator runs, its result and the points to run are saved
    for `confirm_analysis`, which writes the tables instead.
    """
    analysis = ANALYSES[key]
    surrogates = {name: load_model(frozen, name) for name in frozen.analyses[key]}
    name = best_by_loo(surrogates)
    context = _context(frozen, key, name, surrogates[name])
    analyse = import_object(analysis.function)
    outcome = analyse(context, frozen.study.analyses[key])
    if analysis.confirmation:
        intermediate.put(frozen.work / POINTS_TO_CONFIRM, outcome.points_to_run)
        intermediate.put(frozen.work / UNCONFIRMED, (name, outcome.result))
    else:
        _write(frozen, key, name, outcome)


def confirm_analysis(frozen: FrozenStudy, key: str) -> None:
    """Check an analysis's answer against the runs that it asked for, and write its tables."""
    from emulator.steps.simulate.collect_runs import from_store
    from emulator.steps.simulate.points import planned

    confirmation = ANALYSES[key].confirmation
    assert confirmation is not None
    name, result = intermediate.get(frozen.work / UNCONFIRMED)
    runs = None
    if frozen.settings:
        points = planned(frozen, CONFIRMATION_GROUP)
        if len(points):
            runs = from_store(frozen, [points], fewest=0)
    context = _context(frozen, key, name, load_model(frozen, name))
    confirm = import_object(confirmation.function)
    outcome = confirm(context, frozen.study.analyses[key], result, runs)
    _write(frozen, key, name, outcome)


def _context(frozen: FrozenStudy, key: str, model_name: str, surrogate: Surrogate) -> StudyContext:
    """What one analysis is told of the study, with the runs and earlier results that it reads."""
    study = frozen.study
    runs = {}
    if ANALYSES[key].reads_runs:
        runs = load_runs(frozen)
    earlier = {}
    for other in study.analyses[key].needs:
        _, earlier[other] = intermediate.get(frozen.work / frozen.first_result(other))
    return StudyContext(
        surrogate=surrogate,
        model_options=study.models[model_name],
        seed=study.seed,
        folder=Path(frozen.folder),
        has_simulator=frozen.settings is not None,
        runs=runs,
        earlier=earlier,
        sections=study.analyses,
    )


def _write(frozen: FrozenStudy, key: str, model_name: str, outcome: Outcome) -> None:
    """Write an analysis's tables, leave its result for the report, and print its warnings."""
    for name, file in ANALYSES[key].tables.items():
        path = Path(frozen.results) / file
        if name in frozen.study.analyses[key].unasked_tables:
            path.unlink(missing_ok=True)
        else:
            write_table(path, *outcome.tables[name])
    _write_maps(Path(frozen.results), key, outcome)
    intermediate.put(frozen.work / f"{key}.npz", (model_name, outcome.result))
    for warning in outcome.warnings:
        show_warning(warning)


def _write_maps(results: Path, key: str, outcome: Outcome) -> None:
    """Write an analysis's maps, and delete those that it wrote before but no longer gives."""
    index = results / key / ".written"
    earlier = index.read_text(encoding="utf-8").splitlines() if index.exists() else []
    for path in (results / key).glob("*"):
        if path.relative_to(results).as_posix() in set(earlier) - outcome.fields.keys():
            path.unlink()
    for file, fields in outcome.fields.items():
        write_fields(results / file, fields)
    if earlier or outcome.fields:
        write_text(index, "\n".join(outcome.fields))
