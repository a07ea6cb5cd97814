"""The study file as a whole: its sections, and the rules that tie them together."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, create_model, model_validator
from pydantic_core import PydanticCustomError

from emulator.analysis.common.options import AnalysisOptions
from emulator.analysis.sequential.options import ANALYSIS_GOALS, SequentialOptions
from emulator.analysis.table import ANALYSES
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.schema import Section, option_error
from emulator.design.constraints import Constraints
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable
from emulator.models.data.fidelity import Fidelity
from emulator.models.options import Options
from emulator.outputs.declarations import Output
from emulator.outputs.gradient_columns import gradient_name
from emulator.outputs.spec import OutputSpec
from emulator.simulate.builtin import BUILTINS
from emulator.study import multifidelity, sections
from emulator.study.simulator import Simulator
from emulator.study.values import Names
from emulator.tables.layout import fold_name

DEFAULT_MODELS = {"gp": Options(), "mars": Options(type="mars"), "linear": Options(type="linear")}
# Columns of the runs table, and names in templates.
RESERVED = ("run_id", "status", "run_seed", "study_dir")
# Cross-validation must leave enough runs to fit to.
FEWEST_VALIDATED = 5


def _by_name(given: Any) -> Any:
    """Let a list of names, or a name with nothing after it, stand for all defaults."""
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        if len(set(given)) < len(given):
            raise option_error("a name is listed twice. Remove one.")
        return {name: {} for name in given}
    return (
        {k: {} if v is None else v for k, v in given.items()} if isinstance(given, dict) else given
    )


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
    outputs: Annotated[
        dict[str, Output],
        BeforeValidator(
            lambda given: _by_name([given] if isinstance(given, str) else given),
            json_schema_input_type=dict[str, Output | None] | list[str] | str,
        ),
    ] = {}
    """What comes out, by name. A list of names will do. With `data`, also patterns: `mass_*`."""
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


if TYPE_CHECKING:

    class _WithAnalyses(_RunsAndModels):
        sequential: SequentialOptions | None

else:
    _WithAnalyses = create_model(
        "_WithAnalyses",
        __base__=_RunsAndModels,
        **{
            key: (analysis.options, Field(None, description=analysis.description))
            for key, analysis in ANALYSES.items()
        },
    )


class Study(_WithAnalyses):
    """A study. Paths are relative to its file."""

    report: sections.Report = sections.Report()
    """The report."""

    @model_validator(mode="before")
    @classmethod
    def _skip_empty_sections(cls, data: Any) -> Any:
        if isinstance(data, dict):
            return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        return data

    @property
    def varying_inputs(self) -> dict[str, Variable]:
        """The inputs that vary, with a built-in's own where the study does not replace them."""
        own = {}
        constants = self.constants
        if self.simulator is not None and self.simulator.builtin:
            ranges = BUILTINS[self.simulator.builtin].inputs(self.simulator.dimensions)
            own = {name: Variable(min=low, max=high) for name, (low, high) in ranges.items()}
        return {name: v for name, v in (own | self.inputs).items() if name not in constants}

    @property
    def constants(self) -> dict[str, Any]:
        """The inputs that do not. To all that asks nothing of it, the fidelity is the last."""
        values = {k: v.fidelities[-1] if v.fidelities else v.value for k, v in self.inputs.items()}
        return {name: value for name, value in values.items() if value is not None}

    @cached_property
    def fidelity(self) -> Fidelity | None:
        """The input that names each run's level, if there is one."""
        varied = (k for k, v in self.inputs.items() if v.value is None)
        return Fidelity.among({name: self.inputs[name].declared for name in varied})

    @property
    def last_level(self) -> int:
        """The position of the level that is emulated: zero without fidelities."""
        return self.fidelity.last if self.fidelity else 0

    @property
    def gradient_names(self) -> list[str]:
        """The derivatives that the simulator is asked for."""
        inputs = [
            name for name, variable in self.varying_inputs.items() if not variable.is_discrete
        ]
        patterns = filter(None, (output.gradient for output in self.outputs.values()))
        return [gradient_name(pattern, name) for pattern in patterns for name in inputs]

    @cached_property
    def distribution(self) -> InputDistribution:
        """The joint distribution of the inputs that vary, under the constraints."""
        constraints = Constraints(tuple(self.constraints), self.constants)
        return InputDistribution(self.varying_inputs, constraints)

    @property
    def analyses(self) -> dict[str, AnalysisOptions]:
        """The options of each analysis that the study asks for, by key."""
        return {key: getattr(self, key) for key in ANALYSES if getattr(self, key)}

    @property
    def output_names(self) -> list[str]:
        """The outputs, as listed or as the simulator implies."""
        if self.outputs or self.simulator is None:
            return list(self.outputs)
        return (
            [BUILTINS[self.simulator.builtin].output]
            if self.simulator.builtin
            else list(self.simulator.read)
        )

    @property
    def declared_outputs(self) -> dict[str, dict[str, Any]]:
        """What is said of each output."""
        return {name: self.outputs.get(name, Output()).declared for name in self.output_names}

    @property
    def runs(self) -> int:
        """The size of the first design, at the last level."""
        return self.runs_by_level[-1]

    @property
    def runs_by_level(self) -> list[int]:
        """The same for each level, cheapest first."""
        asked = 10 * len(self.varying_inputs) if self.design.runs is None else self.design.runs
        return multifidelity.runs_by_level(self.fidelity, asked)

    @property
    def has_test_runs(self) -> bool:
        """Whether scores come from separate runs."""
        return bool((self.data and self.data.test) or self.design.test_runs)

    @property
    def fewest_runs(self) -> int:
        """How many training runs must work."""
        return limits.FEWEST_RUNS if self.has_test_runs else FEWEST_VALIDATED

    @property
    def question(self) -> dict[str, Any] | None:
        """The keys of the section that the rounds serve, if they serve one."""
        if self.sequential is None or self.sequential.goal not in ANALYSIS_GOALS:
            return None
        return self.analyses[self.sequential.goal].model_dump(exclude={"model"})

    def gps(self, analysis: AnalysisOptions | None = None) -> list[str]:
        """The models that an analysis may choose from."""
        if analysis is not None and analysis.model:
            return [analysis.model]
        return [name for name, options in self.models.items() if options.type == "gp"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.simulator is None and self.data is None:
            raise option_error(
                "give either `simulator`, to make runs, or `data`, for runs that exist."
            )
        if not self.output_names:
            raise option_error(
                "this key is missing. List the outputs' names, as in [stress].", "outputs"
            )
        if len(levelled := [name for name, v in self.inputs.items() if v.fidelities]) > 1:
            raise option_error(
                f"only {levelled[0]} can have `fidelities`. Join the two.", "inputs", levelled[1]
            )
        seen: set[str] = set()
        for key, names in (
            ("inputs", self.varying_inputs | self.constants),
            ("outputs", self.output_names),
        ):
            for name in names:
                if (
                    not name.strip()
                    or fold_name(name) in ("run_id", "status")
                    or (self.simulator and name in RESERVED)
                ):
                    raise option_error(f"the name '{name}' is reserved. Choose another.", key, name)
                if name in seen:
                    raise option_error(
                        f"'{name}' is used twice among inputs and outputs. Rename one.", key
                    )
                seen.add(name)
        if self.simulator is not None:
            self._check_simulated(self.simulator)
        elif self.sequential or self.design != sections.Design():
            raise option_error(
                "needs a `simulator`. Remove it.", "sequential" if self.sequential else "design"
            )
        self._check_models()
        self._check_analyses()
        if self.varying_inputs:
            self.check_names(self.distribution.names)
        if self.simulator:
            # How long a series is, only its runs can tell. So any element may be named.
            text = self.model_dump_json(include=set(ANALYSES))
            outputs = self.output_names
            elements = [x for name in outputs for x in OutputSpec.elements_named_in(text, name)]
            self.check_questions(self.distribution, [*outputs, *elements])
        return self

    def _check_simulated(self, simulator: Simulator) -> None:
        space = self.varying_inputs
        design = self.design
        multifidelity.check_levels(self.fidelity, design.runs, simulator)
        taken = {*self.inputs, *self.output_names}
        multifidelity.check_gradients(self.gradient_names, taken, simulator)
        if not space:
            raise option_error(
                "this key is missing. Give each input, as in x: {min: 0, max: 1}.", "inputs"
            )
        own = (
            BUILTINS[simulator.builtin].inputs(simulator.dimensions) if simulator.builtin else space
        )
        for name, variable in space.items():
            if name not in own or (simulator.builtin and variable.levels):
                raise option_error(
                    f"the built-in has no such input. {suggestion(name, own)}", "inputs", name
                )
            if variable.is_open:
                raise option_error("needs min and max, levels, or a distribution.", "inputs", name)
        if simulator.builtin and len(self.output_names) > 1:
            raise option_error("a built-in has one output. Remove this key.", "outputs")
        for name in set(simulator.read) - {*self.output_names, *self.gradient_names}:
            raise option_error(
                f"is not an output. {suggestion(name, self.output_names)}",
                "simulator",
                "read",
                name,
            )
        fewest = self.fewest_runs
        for name, value in self.constants.items() if simulator.builtin else ():
            if name not in own or isinstance(value, str):
                raise option_error(
                    "should be a number, for one of the built-in's inputs.", "inputs", name
                )
        if self.runs < fewest and not (design.points or self.data):
            raise option_error(
                f"too few runs: {self.runs}. Ask for at least {fewest}; about {10 * len(space)} is"
                " a good start.",
                "design",
                "runs",
            )
        total = sum(self.runs_by_level) * design.replicates + design.test_runs
        if total > limits.RUNS or total * len(space) > limits.DESIGN_VALUES:
            raise option_error(
                f"the limits are {limits.RUNS:,} runs, and {limits.DESIGN_VALUES:,} runs times"
                " inputs.",
                "design",
            )

    def _check_models(self) -> None:
        for name, options in self.models.items():
            if (
                not re.fullmatch(r"\w[\w .+-]{0,99}", name)
                or [n.lower() for n in self.models].count(name.lower()) > 1
            ):
                raise option_error(
                    "names a file, so it needs letters, digits, - and _, and no twin.",
                    "models",
                    name,
                )
            if self.simulator and isinstance(options.noise, dict | list):
                raise option_error(
                    "an sd for each run needs `data`. Give one sd, or auto.",
                    "models",
                    name,
                    "noise",
                )

    def _check_analyses(self) -> None:
        """Refuse an analysis that has no GP to work on, or lacks a section that it relies on."""
        for key, analysis in self.analyses.items():
            if not self.gps():
                raise option_error("needs a GP. Add one to `models`.", key)
            if analysis.model and analysis.model not in self.gps():
                raise option_error(
                    f"no GP has this name. {suggestion(analysis.model, self.gps())}", key, "model"
                )
            with _within(key):
                analysis.check_sections(self.analyses)

    def check_questions(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        """Refuse analyses that are malformed, or name inputs or outputs other than these."""
        for key, analysis in self.analyses.items():
            with _within(key):
                analysis.check(distribution, outputs)

    def check_names(self, inputs: Sequence[str]) -> None:
        """Refuse constraints and models that name other inputs than these, and an empty region."""
        distribution = self.distribution
        with _within("constraints"):
            for condition in distribution.constraints.conditions:
                condition.check([*inputs, *self.constants], distribution.levels, "an input")
            if self.constraints and self.simulator:
                distribution.sample(1, np.random.default_rng(0))
        for name, options in self.models.items():
            with _within("models", name):
                options.check_names(inputs)


@contextlib.contextmanager
def _within(*keys: str) -> Iterator[None]:
    """Turn a mistake that is found in one part of a study into an error at that part's keys."""
    try:
        yield
    except EmulatorError as error:
        raise option_error(str(error), *keys) from None
    except PydanticCustomError as error:
        raise option_error(error.message(), *keys, *(error.context or {})["keys"]) from None
