"""The top-level keys of the study file. Their docstrings are the reference page."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, create_model

from emulator.analysis.sequential.options import SequentialOptions
from emulator.analysis.table import ANALYSES
from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.schema import Section, option_error
from emulator.design.dependence.copula import Correlations, read_correlations
from emulator.design.marginals import Variable
from emulator.models.options import Options
from emulator.outputs.declarations import Output
from emulator.study import sections
from emulator.study.simulator import Simulator
from emulator.study.values import Names

DEFAULT_MODELS = {"gp": Options(), "mars": Options(type="mars"), "linear": Options(type="linear")}


def _by_name(given: Any) -> Any:
    """Let a list of names, or a name with nothing after it, stand for entries with all defaults."""
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        if len(set(given)) < len(given):
            raise option_error("a name is listed twice. Remove one.")
        return {name: {} for name in given}
    if isinstance(given, dict):
        return {name: {} if keys is None else keys for name, keys in given.items()}
    return given


def _outputs_by_name(given: Any) -> Any:
    """As `_by_name`, and a single name will do too."""
    return _by_name([given] if isinstance(given, str) else given)


def _correlations(given: Any) -> Correlations:
    """Validate `correlations`, whose names are checked once the inputs are known."""
    try:
        return read_correlations(given)
    except EmulatorError as error:
        raise option_error(str(error)) from None


class _RunsAndModels(Section):
    """The sections of a study that come before its analyses."""

    seed: Annotated[int, Field(ge=0)] = 1
    """Gives separate streams for the design, the test design, the noise and the analyses."""
    results: Annotated[str, Field(min_length=1)] = "results"
    """The folder that is written to."""
    inputs: Annotated[
        dict[str, Variable],
        Field(max_length=limits.INPUTS),
        BeforeValidator(
            _by_name, json_schema_input_type=dict[str, Variable | float | str | None] | list[str]
        ),
    ] = {}
    """What varies, by name. With `data`, a list of names will do; left out, all other columns."""
    constraints: Annotated[Names, Field(max_length=limits.CONDITIONS)] = []
    """Conditions on the inputs, such as `width <= height`. No run or proposal breaks one."""
    correlations: Annotated[
        Correlations,
        PlainValidator(_correlations, json_schema_input_type=list[tuple[str, str, float]]),
        PlainSerializer(lambda pairs: [list(pair) for pair in pairs]),
    ] = ()
    """Pearson's, by a Gaussian copula, as in `[[load, strength, -0.3]]`. Other pairs have none."""
    outputs: Annotated[
        dict[str, Output],
        BeforeValidator(
            _outputs_by_name,
            json_schema_input_type=dict[str, Output | None] | list[str] | str,
        ),
    ] = {}
    """What comes out, by name. A list of names will do. With `data`, also patterns: `mass_*`."""
    derived: dict[str, str] = {}
    """Formulas of inputs and outputs by name, such as `peak: max(curve)`, to use as outputs are."""
    simulator: Simulator | None = None
    """How to make a run."""
    design: sections.Design = sections.Design()
    """Where to run the simulator."""
    data: sections.Data | None = None
    """Runs that exist already. Beside a `simulator`, they join its runs."""
    models: Annotated[dict[str, Options], Field(min_length=1), BeforeValidator(_by_name)] = (
        DEFAULT_MODELS
    )
    """The models to fit and compare, by name. Left out: `gp`, `mars` and `linear`."""
    fitting: sections.Fitting = sections.Fitting()
    """What the jobs that fit and analyse may use."""


# Each analysis adds its key from the table `ANALYSES`, which a type checker cannot follow.
if TYPE_CHECKING:

    class TopLevelKeys(_RunsAndModels):
        sequential: SequentialOptions | None

else:
    TopLevelKeys = create_model(
        "TopLevelKeys",
        __base__=_RunsAndModels,
        **{
            key: (analysis.options, Field(None, description=analysis.description))
            for key, analysis in ANALYSES.items()
        },
    )
