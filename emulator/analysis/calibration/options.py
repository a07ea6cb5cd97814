"""The study file's `calibration` section, and the same question as Python asks it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from emulator.analysis.common.options import AnalysisOptions, as_list
from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.schema import Section, option_error
from emulator.design.distribution import InputDistribution
from emulator.formulas.derived import Derived


def _positive(value: Any) -> float | None:
    """A finite number above zero, given as one or as text; or None."""
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    return None


def _each(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A validator of one value, extended to a mapping of such values by output."""

    def read_all(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {str(name): read(value) for name, value in given.items()}
        return read(given)

    return read_all


def _read_noise(value: Any) -> str | float:
    """One value of the key `noise`: "auto" or a positive number."""
    if isinstance(value, str) and value == "auto":
        return value
    if sd := _positive(value):
        return sd
    raise option_error("should be auto, an sd above zero, or one of those for each output by name.")


def _read_size(value: Any) -> str | float:
    """One size of a discrepancy: a positive number, or a percentage as text."""
    if isinstance(value, str) and value.endswith("%") and _positive(value[:-1]):
        return value
    if sd := _positive(value):
        return sd
    raise option_error(
        "should be a number above zero, a share such as 5%, or either for each output by name."
    )


class Discrepancy(Section):
    """A smooth difference between the simulator and reality, whose size is known."""

    sd: Annotated[float | str | dict[str, float | str], BeforeValidator(_each(_read_size))]
    """A number, or a share of each measurement such as `5%`; or either for each output by name."""


def _read_discrepancy(given: Any) -> Any:
    """The key `discrepancy`. Keys are validated here, so that an error names just their place."""
    if isinstance(given, Mapping):
        return Discrepancy.model_validate(dict(given))
    if given in (True, False) or isinstance(given, Discrepancy):
        return given
    if str(given).lower() not in ("true", "false", "yes", "no", "on", "off"):
        raise option_error("should be true, false, or a size such as {sd: 5%}.")
    return given


def _read_predict(given: Any) -> Any:
    """The key `predict`: true, false or a file's name."""
    if isinstance(given, str) and given.lower() in ("true", "false"):
        return given.lower() == "true"
    if not isinstance(given, str | bool):
        raise option_error("should be a table of controls, or true.")
    return given


class Implausibility(Section):
    """When history matching rules parameters out."""

    cutoff: PositiveFloat = 3.0
    """The miss, in sds, beyond which they are ruled out."""
    nth: PositiveInt | None = None
    """Which miss counts: 1 is the worst. Left out, the worst one in twenty is skipped."""


class CalibrationOptions(AnalysisOptions):
    """Bayesian calibration and history matching: finding inputs that agree with measurements."""

    observations: str
    """A table of the controls and the measurements, with any errors: wide, or a row for each.
    Or the file of a [field](fields.md#calibration)."""
    parameters: Annotated[
        list[str],
        BeforeValidator(as_list, json_schema_input_type=str | list[str]),
        Field(min_length=1),
    ]
    """The unknown inputs. The others are controls."""
    noise: Annotated[float | str | dict[str, float | str], BeforeValidator(_each(_read_noise))] = (
        "auto"
    )
    """The sd of measurements with no error of their own: `auto`, a number, or either by output."""
    covariance: str | None = None
    """A table or a `.npy` file with the covariance of the measurements' errors, in their order."""
    discrepancy: Annotated[bool | Discrepancy, BeforeValidator(_read_discrepancy)] = False
    """A smooth difference between simulator and reality: `true` to learn its size, or `{sd}`."""
    implausibility: Implausibility = Implausibility()
    """When history matching rules parameters out."""
    predict: Annotated[bool | str, BeforeValidator(_read_predict)] = False
    """A table of controls at which to predict every output; or `true`, for those measured."""

    @property
    def files(self) -> dict[str, str]:
        named = {key: getattr(self, key) for key in ("observations", "covariance", "predict")}
        return {key: name for key, name in named.items() if isinstance(name, str)}

    @property
    def question(self) -> dict[str, Any]:
        # Stored rounds are found by these keys, so the later ones count only when they are used.
        keys = self.model_dump(include={"observations", "parameters", "noise", "discrepancy"})
        later = self.model_dump(include={"covariance", "implausibility"}, exclude_defaults=True)
        return keys | later

    @property
    def unasked_tables(self) -> tuple[str, ...]:
        return () if self.predict else ("predictions", "prior_predictions")

    def asked_from(self, folder: Path) -> CalibrationQuestion:
        """The question, with the paths of its files starting from the study's folder."""
        paths = {key: folder / name for key, name in self.files.items()}
        return CalibrationQuestion.model_validate(self.question | paths)

    def check(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        for name in self.parameters:
            if name not in distribution.marginals:
                hint = suggestion(name, distribution.names)
                raise option_error(f"'{name}' is not an input. {hint}", "parameters")

    def check_files(
        self,
        folder: Path,
        inputs: Mapping[str, Mapping[str, Any]],
        outputs: Sequence[str],
        derived: Mapping[str, str],
    ) -> None:
        from emulator.analysis.calibration.reading.discrepancy import check_discrepancy
        from emulator.analysis.calibration.reading.layouts import OutputNames
        from emulator.analysis.calibration.reading.measurements import (
            measures_fields,
            read_measurements,
            read_settings,
        )

        question = self.asked_from(folder)
        names = OutputNames([*outputs, *derived], may_be_series=True)
        if measures_fields(question, inputs, names):
            return
        observations, measured, controls = read_measurements(question, inputs, names)
        question.misses_skipped(len(observations.cells.count))
        if isinstance(self.discrepancy, Discrepancy):
            check_discrepancy(self.discrepancy.sd, measured, names, Derived(dict(derived)))
        if isinstance(self.predict, str):
            read_settings(folder / self.predict, controls, inputs)


class CalibrationQuestion(CalibrationOptions):
    """The keys of a `calibration` section, with any table or array in place of a file's name."""

    observations: Any
    covariance: Any = None
    predict: Any = False

    def misses_skipped(self, measurements: int) -> int:
        """How many of the worst misses the implausibility ignores, out of this many."""
        nth = self.implausibility.nth
        if nth is None:
            return measurements // 20
        if nth > measurements:
            raise EmulatorError(
                f"implausibility.nth: it is {nth}, but must be at most {measurements:,}, the number"
                " of distinct measurements."
            )
        return nth - 1
