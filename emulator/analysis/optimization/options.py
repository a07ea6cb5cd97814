"""The study file's `optimization` section."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from emulator.analysis.common.options import (
    AnalysisOptions,
    Texts,
    check_condition,
    known_names,
    respelt,
)
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.schema import option_error
from emulator.design.distribution import InputDistribution
from emulator.formulas.conditions import Condition


class OptimizationOptions(AnalysisOptions):
    """The best design. With two or more objectives, the trade-off between them: a Pareto front."""

    minimize: Texts = []
    """Outputs, inputs or formulas of them."""
    maximize: Texts = []
    """The same, for those to make large."""
    subject_to: Texts = []
    """Limits on outputs and inputs, such as `stress <= 250`."""
    vary: Texts | None = None
    """The inputs to choose. Left out, those with no `distribution`. The others scatter."""
    reliability: Annotated[float, Field(ge=0.5, le=1 - 1e-9)] | None = None
    """The chance with which each limit must hold, as the others scatter."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not 0 < len(self.minimize + self.maximize) <= limits.OBJECTIVES:
            raise option_error(
                f"name 1 to {limits.OBJECTIVES} objectives, under minimize and maximize."
            )
        if self.reliability and not self.subject_to:
            raise option_error(
                "is the chance that limits hold, so it needs `subject_to`.", "reliability"
            )
        return self

    def spelt_for(self, distribution: InputDistribution, outputs: Sequence[str]) -> Self:
        """These options with their names and levels in the model's Unicode form."""
        changes = {}
        for key in ("minimize", "maximize", "subject_to", "vary"):
            if texts := getattr(self, key):
                changes[key] = [respelt(text, distribution, outputs) for text in texts]
        return self.model_copy(update=changes)

    def objectives(self, names: Collection[str]) -> list[Condition]:
        """Each objective as a condition whose margin is to be maximised: `f <= 0` to minimise f.

        An objective that is exactly one of the known `names` is taken as that name, unparsed.
        """
        conditions = []
        for texts, sign in ((self.minimize, "<="), (self.maximize, ">=")):
            for text in texts:
                formula = f"input({text!r})" if text in names else text
                conditions.append(Condition(f"({formula}) {sign} 0"))
        return conditions

    def design_variables(self, distribution: InputDistribution) -> list[str]:
        """The inputs that the optimiser chooses: `vary`, or else those with no distribution."""
        if self.vary is not None:
            return self.vary
        return [name for name, entry in distribution.marginals.items() if not entry.distribution]

    def check(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        objectives = self.objectives(known_names(distribution, outputs))
        for text, objective in zip(self.minimize + self.maximize, objectives, strict=True):
            try:
                check_condition(objective, distribution, outputs)
            except EmulatorError as error:
                raise EmulatorError(str(error).replace(objective.text, text)) from None
        for text in self.subject_to:
            check_condition(Condition(text), distribution, outputs)
        chosen = set(self.design_variables(distribution))
        if unknown := sorted(chosen - set(distribution.names)):
            hint = suggestion(unknown[0], distribution.names)
            raise EmulatorError(f"vary: '{unknown[0]}' is not an input. {hint}")
        if not chosen:
            raise EmulatorError("no input is left to choose. Name some under `vary`.")
        if self.reliability and chosen >= set(distribution.free):
            raise EmulatorError("reliability: no input scatters. Give one a `distribution`.")
