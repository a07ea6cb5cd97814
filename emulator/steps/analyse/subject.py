"""The model that a study's analysis works on."""

from __future__ import annotations

from emulator.analysis.common import adequacy
from emulator.checks.errors import show_warning
from emulator.models.surrogate import Surrogate
from emulator.steps.fit import model_path
from emulator.steps.snapshot import Frozen


def chosen_model(frozen: Frozen, analysis: str) -> tuple[str, Surrogate]:
    """The GP that an analysis names, or else the best by leave-one-out."""
    models = {name: Surrogate.load(model_path(frozen, name)) for name in frozen.analyses[analysis]}
    name = adequacy.best_by_loo(models)
    return name, models[name]


def say(warnings: list[str] | tuple[str, ...]) -> None:
    """Print an analysis's warnings."""
    for warning in warnings:
        show_warning(warning)
