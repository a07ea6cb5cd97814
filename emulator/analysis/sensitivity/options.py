"""The study file's `sensitivity` section."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator

from emulator.analysis.common.options import AnalysisOptions
from emulator.checks.schema import option_error


class SensitivityOptions(AnalysisOptions):
    """Global sensitivity analysis and uncertainty propagation."""


def _read_switch(given: Any) -> Any:
    """Let true stand for a section with no keys, and false for none."""
    if not isinstance(given, str | bool):
        return given
    if str(given).lower() in ("true", "yes", "on"):
        return {}
    if str(given).lower() in ("false", "no", "off"):
        return None
    raise option_error(f"should be true, false or {{model: NAME}}, but got '{given}'.")


SensitivitySection = Annotated[
    SensitivityOptions | None,
    BeforeValidator(_read_switch, json_schema_input_type=bool | SensitivityOptions),
]
