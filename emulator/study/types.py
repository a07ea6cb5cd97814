"""The study file as a whole: its sections, and the rules that tie them together."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from pydantic_core import PydanticCustomError

from emulator.analysis.common.options import AnalysisOptions, known_names
from emulator.analysis.sequential.options import ANALYSIS_GOALS
from emulator.analysis.table import ANALYSES
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.schema import option_error
from emulator.design.constraints import Constraints
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable
from emulator.formulas.derived import Derived
from emulator.models.data.fidelity import Fidelity
from emulator.models.derived.declaring import adding_correlations
from emulator.outputs.declarations import Output
from emulator.outputs.gradient_columns import gradient_name
from emulator.outputs.spec import OutputSpec
from emulator.simulate.builtin import BUILTINS
from emulator.study import multifidelity, sections
from emulator.study.simulator import Simulator
from emulator.study.top_level import TopLevelKeys
from emulator.tables.layout import fold_name

# Columns of the runs table, which no input or output may resemble.
RESERVED_COLUMNS = ("run_id", "status")
# Names that a simulator's templates are given, beside the inputs and `run_id`.
RESERVED_IN_TEMPLATES = ("run_seed", "study_dir")
# Cross-validation must leave enough runs to fit to.
FEWEST_CROSS_VALIDATED_RUNS = 5
# The default size of a design, by the usual rule of thumb.
RUNS_PER_INPUT = 10


class Study(TopLevelKeys):
    """A study. Paths are relative to its file."""

    report: sections.Report = sections.Report()
    """The report."""

    @model_validator(mode="before")
    @classmethod
    def _skip_empty_sections(cls, data: Any) -> Any:
        """Treat a known key with nothing after it as left out. Unknown keys stay, to be refused."""
        if not isinstance(data, dict):
            return data
        return {
            key: value
            for key, value in data.items()
            if value is not None or key not in cls.model_fields
        }

    @property
    def varying_inputs(self) -> dict[str, Variable]:
        """The inputs that a design varies, with a built-in's own unless the study replaces them."""
        inputs = {}
        if self.simulator is not None and self.simulator.builtin:
            ranges = BUILTINS[self.simulator.builtin].inputs(self.simulator.dimensions)
            inputs = {name: Variable(min=low, max=high) for name, (low, high) in ranges.items()}
        inputs |= self.inputs
        constants = self.constants
        return {name: variable for name, variable in inputs.items() if name not in constants}

    @property
    def constants(self) -> dict[str, Any]:
        """The value of each input that is held fixed. The fidelity counts, at its finest level."""
        constants: dict[str, Any] = {}
        for name, variable in self.inputs.items():
            if variable.fidelities:
                constants[name] = variable.fidelities[-1]
            elif variable.value is not None:
                constants[name] = variable.value
        return constants

    @cached_property
    def fidelity(self) -> Fidelity | None:
        """The input that names each run's fidelity level, if there is one."""
        return Fidelity.among(
            {name: entry.declared for name, entry in self.inputs.items() if entry.value is None}
        )

    @property
    def last_level(self) -> int:
        """The index of the finest fidelity level, which is emulated: zero without fidelities."""
        return self.fidelity.last if self.fidelity else 0

    @property
    def gradient_names(self) -> list[str]:
        """The names of the derivatives to get from a run: by output, then by continuous input."""
        inputs = [
            name for name, variable in self.varying_inputs.items() if not variable.is_discrete
        ]
        patterns = [output.gradient for output in self.outputs.values() if output.gradient]
        return [gradient_name(pattern, name) for pattern in patterns for name in inputs]

    @cached_property
    def distribution(self) -> InputDistribution:
        """The joint distribution of the inputs that vary, under the constraints."""
        constraints = Constraints(tuple(self.constraints), self.constants)
        correlations = adding_correlations((), self.correlations, list(self.varying_inputs))
        return InputDistribution(self.varying_inputs, constraints, correlations=correlations)

    @property
    def asks_about_tails(self) -> bool:
        """Whether the study asks for a risk, a reliability or a quantile."""
        return any(analysis.rests_on_tails for analysis in self.analyses.values())

    @property
    def analyses(self) -> dict[str, AnalysisOptions]:
        """The options of each analysis that the study asks for, by key."""
        return {key: getattr(self, key) for key in ANALYSES if getattr(self, key)}

    @property
    def output_names(self) -> list[str]:
        """The outputs, as listed or as the simulator implies."""
        if self.simulator is None:
            return list(dict.fromkeys([*self.outputs, *(self.data.fields if self.data else ())]))
        if self.outputs:
            return list(self.outputs)
        if self.simulator.builtin:
            return [BUILTINS[self.simulator.builtin].output]
        return list(self.simulator.read)

    @property
    def field_names(self) -> list[str]:
        """The outputs that are known to be fields before any run is made."""
        rules = self.simulator.read if self.simulator else {}
        named = {name for name, rule in rules.items() if rule.is_field}
        named |= {name for name, output in self.outputs.items() if output.field}
        named |= set(self.data.fields if self.data else ())
        return [name for name in self.output_names if name in named]

    @property
    def declared_outputs(self) -> dict[str, dict[str, Any]]:
        """The keys that the study gives for each output, such as its unit and bounds, by name."""
        return {name: self.outputs.get(name, Output()).declared for name in self.output_names}

    @property
    def runs(self) -> int:
        """The size of the initial design, at the finest fidelity level."""
        return self.runs_by_level[-1]

    @property
    def runs_by_level(self) -> list[int]:
        """The size of the initial design at each fidelity level, cheapest first."""
        asked = self.design.runs
        if asked is None:
            asked = RUNS_PER_INPUT * len(self.varying_inputs)
        return multifidelity.runs_by_level(self.fidelity, asked)

    @property
    def has_test_runs(self) -> bool:
        """Whether scores come from separate test runs, and not from cross-validation."""
        return bool((self.data and self.data.test) or self.design.test_runs)

    @property
    def fewest_runs(self) -> int:
        """The fewest successful training runs from which a model can be fitted and scored."""
        return limits.FEWEST_RUNS if self.has_test_runs else FEWEST_CROSS_VALIDATED_RUNS

    @property
    def question(self) -> dict[str, Any] | None:
        """The options, less `model`, of the analysis that `sequential.goal` names, or None."""
        if self.sequential is None or self.sequential.goal not in ANALYSIS_GOALS:
            return None
        return self.analyses[self.sequential.goal].question

    def gps(self, analysis: AnalysisOptions | None = None) -> list[str]:
        """The names of the study's GPs, or only of the one that `analysis` names as its `model`."""
        if analysis is not None and analysis.model:
            return [analysis.model]
        return [name for name, options in self.models.items() if options.type == "gp"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse sections that are each valid, but do not fit together."""
        self._check_required_keys()
        self._check_one_fidelity()
        self._check_variable_names()
        if self.simulator is not None:
            self._check_simulated(self.simulator)
        elif self.sequential:
            raise option_error("needs a `simulator`. Remove it.", "sequential")
        elif self.design != sections.Design():
            raise option_error("needs a `simulator`. Remove it.", "design")
        self._check_models()
        self._check_analyses()
        if self.varying_inputs:
            self.check_input_names(self.distribution.names)
        if self.simulator:
            # How long a series is, only its runs can tell. So any element may be named.
            text = self.model_dump_json(include={*ANALYSES, "derived"})
            outputs = self.output_names
            elements = [x for name in outputs for x in OutputSpec.elements_named_in(text, name)]
            elements += [x for name in self.field_names for x in OutputSpec.column_names(name, 2)]
            distribution = self.distribution
            names = known_names(distribution, [*outputs, *elements])
            with _within("derived"):
                fields = dict.fromkeys(self.field_names, limits.FIELD_CELLS)
                others = [name for name in outputs if name not in fields]
                Derived(self.derived).check(
                    names, distribution.levels, fields, may_be_series=others
                )
            self.check_analysis_options(distribution, [*outputs, *elements])
        return self

    def _check_required_keys(self) -> None:
        """Refuse a study with no source of runs, or with no outputs."""
        if self.simulator is None and self.data is None:
            raise option_error(
                "give either `simulator`, to make runs, or `data`, for runs that exist."
            )
        if not self.output_names:
            raise option_error(
                "this key is missing. List the outputs' names, as in [stress].", "outputs"
            )

    def _check_one_fidelity(self) -> None:
        """Refuse a second input with `fidelities`."""
        names = [name for name, variable in self.inputs.items() if variable.fidelities]
        if len(names) > 1:
            raise option_error(
                f"only {names[0]} can have `fidelities`. Join the two.", "inputs", names[1]
            )

    def _check_variable_names(self) -> None:
        """Refuse an input's or output's name that is blank, reserved or used twice."""
        names = {"inputs": list(self.varying_inputs | self.constants), "outputs": self.output_names}
        seen: set[str] = set()
        for key in names:
            for name in names[key]:
                if (
                    not name.strip()
                    or fold_name(name) in RESERVED_COLUMNS
                    or (self.simulator and name in RESERVED_IN_TEMPLATES)
                ):
                    raise option_error(f"the name '{name}' is reserved. Choose another.", key, name)
                if name in seen:
                    raise option_error(
                        f"'{name}' is used twice among inputs and outputs. Rename one.", key
                    )
                seen.add(name)

    def _check_simulated(self, simulator: Simulator) -> None:
        """Refuse inputs, outputs or a design that the study's simulator could not run."""
        multifidelity.check_levels(self.fidelity, self.design.runs, simulator)
        taken = {*self.inputs, *self.output_names}
        multifidelity.check_gradients(self.gradient_names, taken, simulator)
        self._check_varying_inputs(simulator)
        if simulator.builtin:
            self._check_builtin(BUILTINS[simulator.builtin].inputs(simulator.dimensions))
        if unknown := set(simulator.read) - {*self.output_names, *self.gradient_names}:
            name = next(iter(unknown))
            message = f"is not an output. {suggestion(name, self.output_names)}"
            raise option_error(message, "simulator", "read", name)
        for name in self.data.fields if self.data else ():
            if name not in self.output_names:
                message = f"is not an output. {suggestion(name, self.output_names)}"
                raise option_error(message, "data", "fields", name)
        self._check_design_size()

    def _check_varying_inputs(self, simulator: Simulator) -> None:
        """Refuse a study that varies nothing, or an input that cannot be sampled or passed on."""
        if not self.varying_inputs:
            raise option_error(
                "this key is missing. Give each input, as in x: {min: 0, max: 1}.", "inputs"
            )
        builtin_inputs = None
        if simulator.builtin:
            builtin_inputs = BUILTINS[simulator.builtin].inputs(simulator.dimensions)
        for name, variable in self.varying_inputs.items():
            if builtin_inputs is not None and (name not in builtin_inputs or variable.levels):
                message = f"the built-in has no such input. {suggestion(name, builtin_inputs)}"
                raise option_error(message, "inputs", name)
            if variable.is_open:
                raise option_error("needs min and max, levels, or a distribution.", "inputs", name)

    def _check_builtin(self, builtin_inputs: Collection[str]) -> None:
        """Refuse more outputs than a built-in has, and constants that it does not take."""
        if len(self.output_names) > 1:
            raise option_error("a built-in has one output. Remove this key.", "outputs")
        for name, value in self.constants.items():
            if name not in builtin_inputs or isinstance(value, str):
                raise option_error(
                    "should be a number, for one of the built-in's inputs.", "inputs", name
                )

    def _check_design_size(self) -> None:
        """Refuse a design that is too small to fit to, or that passes the limits."""
        design = self.design
        dimensions = len(self.varying_inputs)
        if self.runs < self.fewest_runs and not (design.points or self.data):
            raise option_error(
                f"too few runs: {self.runs}. Ask for at least {self.fewest_runs}; about"
                f" {RUNS_PER_INPUT * dimensions} is a good start.",
                "design",
                "runs",
            )
        total = sum(self.runs_by_level) * design.replicates + design.test_runs
        if total > limits.RUNS or total * dimensions > limits.DESIGN_VALUES:
            raise option_error(
                f"the limits are {limits.RUNS:,} runs, and {limits.DESIGN_VALUES:,} runs times"
                " inputs.",
                "design",
            )

    def _check_models(self) -> None:
        """Refuse a model's name that cannot name its file, and noise by run with a simulator."""
        # Some file systems ignore case.
        file_names = [name.lower() for name in self.models]
        for name, options in self.models.items():
            if not re.fullmatch(r"\w[\w .+-]{0,99}", name) or file_names.count(name.lower()) > 1:
                message = "names a file, so it needs letters, digits, - and _, and no twin."
                raise option_error(message, "models", name)
            with _within("models", name):
                options.check_for_fields(self.field_names)
            if self.simulator and isinstance(options.noise, dict | list):
                message = "an sd for each run needs `data`. Give one sd, or auto."
                raise option_error(message, "models", name, "noise")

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

    def check_analysis_options(
        self, distribution: InputDistribution, outputs: Sequence[str]
    ) -> None:
        """Refuse analyses that are malformed, or name inputs or outputs other than these."""
        for key, analysis in self.analyses.items():
            with _within(key):
                analysis.check(distribution, [*outputs, *self.derived])

    def check_input_names(self, inputs: Sequence[str]) -> None:
        """Refuse constraints and models that name other inputs than these, and an empty region."""
        distribution = self.distribution
        with _within("constraints"):
            for condition in distribution.constraints.conditions:
                condition.check([*inputs, *self.constants], distribution.levels, "an input")
        for key, check in distribution.checks.items() if self.simulator else ():
            with _within(key):
                check()
        with _within("constraints"):
            if self.constraints and self.simulator:
                # This raises if no point can be found that meets the constraints.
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
