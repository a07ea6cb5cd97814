"""The study file's `optimization` section."""

from __future__ import annotations

import re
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
from emulator.formulas import logic
from emulator.formulas.conditions import Condition
from emulator.formulas.derived import Derived
from emulator.formulas.expressions import Term

# What objectives and limits may hold, besides arithmetic.
TERMS = ("condition", "statistic")
# A quantile, or the chance of a comparison.
_OF_A_TAIL = re.compile(r"\bquantile\s*\(|\bexpected\s*\((?:[^()<>]|\([^()]*\))*[<>]")


class OptimizationOptions(AnalysisOptions):
    """The best design. With two or more objectives, the trade-off between them: a Pareto front."""

    minimize: Texts = []
    """Outputs, inputs or formulas. Over the scatter: `expected(y)`, `sd(y)`, `quantile(y, p)`."""
    maximize: Texts = []
    """The same, for those to make large."""
    subject_to: Texts = []
    """Limits on outputs and inputs, such as `stress <= 250` or `sd(sag) <= 0.1`."""
    vary: Texts | None = None
    """The inputs to choose. Left out, those with no `distribution` or `samples`."""
    reliability: Annotated[float, Field(ge=0.5, le=1 - 1e-9)] | None = None
    """The chance with which each limit must hold, as inputs and tolerances scatter."""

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

    @property
    def rests_on_tails(self) -> bool:
        texts = self.minimize + self.maximize + self.subject_to
        return bool(self.reliability) or any(map(_OF_A_TAIL.search, texts))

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
        return [name for name, entry in distribution.marginals.items() if not entry.scatters]

    def check(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        objectives = self.objectives(known_names(distribution, outputs))
        for text, objective in zip(self.minimize + self.maximize, objectives, strict=True):
            try:
                check_condition(objective, distribution, outputs, TERMS)
            except EmulatorError as error:
                raise EmulatorError(str(error).replace(objective.text, text)) from None
        for text in self.subject_to:
            check_condition(Condition(text), distribution, outputs, TERMS)
        chosen = set(self.design_variables(distribution))
        if unknown := sorted(chosen - set(distribution.names)):
            hint = suggestion(unknown[0], distribution.names)
            raise EmulatorError(f"vary: '{unknown[0]}' is not an input. {hint}")
        if not chosen:
            raise EmulatorError("no input is left to choose. Name some under `vary`.")
        _check_dependence(distribution, chosen)
        self._check_scatter(distribution, chosen, objectives, outputs)

    def _check_scatter(
        self,
        distribution: InputDistribution,
        chosen: set[str],
        objectives: Sequence[Condition],
        outputs: Sequence[str],
    ) -> None:
        """Refuse a reliability or a statistic that has no scatter to be taken over, or no use."""
        exact = chosen.difference(distribution.toleranced)
        scatters = not exact >= set(distribution.free)
        advice = "no input scatters. Give one a `distribution` or a `tolerance`."
        if self.reliability and not scatters:
            raise EmulatorError(f"reliability: {advice}")
        clauses = (Condition(text).clause for text in self.subject_to)
        parts = [part for clause in clauses for part in logic.conjuncts(clause)]
        for clause in [*(objective.clause for objective in objectives), *parts]:
            if (found := statistics_in(clause)) and not scatters:
                raise EmulatorError(f"'{found[0]}' is taken over the scatter, but {advice}")
        if not self.reliability:
            return
        if all(map(statistics_in, parts)):
            raise EmulatorError(
                "reliability: every limit is on a statistic, which does not scatter. Leave it out."
            )
        scattering = {*outputs, *distribution.free} - exact
        for part in filter(statistics_in, parts):
            if mixed := scattering.intersection(Derived().reached(logic.names_of(part))):
                raise EmulatorError(
                    f"reliability: a limit has both '{statistics_in(part)[0]}' and {min(mixed)},"
                    " which scatters. Put each in a limit of its own."
                )


def statistics_in(clause: logic.Clause) -> list[Term]:
    """The statistics of the scatter within a clause, such as `expected(cost)`."""
    reached = Derived().reached(logic.names_of(clause))
    return [name for name in reached if isinstance(name, Term) and name.is_statistic]


def _check_dependence(distribution: InputDistribution, chosen: set[str]) -> None:
    """Refuse a correlation or a table's rows that choosing these inputs would leave no meaning."""
    if names := sorted(chosen.intersection(distribution.measured)):
        raise EmulatorError(f"vary: {names[0]} has measured samples. Give it a range to choose in.")
    toleranced = set(distribution.toleranced)
    if names := sorted(distribution.correlated & (chosen - toleranced)):
        raise EmulatorError(
            f"{names[0]} is chosen and does not scatter, so it can have no correlation. Give it a"
            " `tolerance` or a `distribution`, or leave it out of `vary`."
        )
    if names := sorted(distribution.correlated & (toleranced - chosen)):
        raise EmulatorError(
            f"vary: the correlation of {names[0]} is that of its scatter about a chosen value. Add"
            " it here."
        )
