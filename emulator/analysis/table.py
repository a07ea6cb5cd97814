"""The table of analyses. A row gives a study-file section, its rule, its step and its report.

Code is named by place, as `module:function` within the package, so that reading a study imports
none of it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.risk.options import RiskOptions
from emulator.analysis.sensitivity.options import SensitivitySection
from emulator.analysis.sequential.options import SequentialOptions


@dataclass(frozen=True)
class Confirmation:
    """A second step of an analysis, after the simulator has been run at the points it asked for.

    It writes the analysis's tables. The workflow has one group of such runs, so only one analysis
    can have a confirmation.

    Attributes
    ----------
    rule
        The name of its Snakemake rule and step.
    function
        From a `StudyContext`, the options, the first step's result and the new `Runs`, if there
        are any, to an `Outcome`.
    """

    rule: str
    function: str


@dataclass(frozen=True)
class Analysis:
    """One kind of question that a study can ask.

    Attributes
    ----------
    key
        Its section's key in the study file.
    options
        That section's type: a subclass of `AnalysisOptions`, or None if it is left out.
    description
        Its line in the study file's reference.
    rule
        The name of its Snakemake rule and step.
    function
        From a `StudyContext` and the options to an `Outcome`.
    tables
        Its CSV files in the results folder, by the name that the rule and the `Outcome` use. The
        first also goes into Snakemake's own report, under `category`.
    section
        Its report section: from the `Findings` and its `Answer` to parts of the page.
    report_rank
        Its place among the report's answers, lowest first.
    reads_runs
        Whether its context needs the runs themselves.
    is_threaded
        Whether its job asks for the cores of a fit.
    confirmation
        Its second step, if it has one.
    """

    key: str
    options: Any
    description: str
    rule: str
    function: str
    tables: Mapping[str, str]
    category: str
    section: str
    report_rank: int
    reads_runs: bool = False
    is_threaded: bool = True
    confirmation: Confirmation | None = None


_ROWS = (
    Analysis(
        key="sensitivity",
        options=SensitivitySection,
        description=(
            "`true` or `{model: NAME}` for Sobol indices, main effects and the outputs'"
            " distributions."
        ),
        rule="analyse_sensitivity",
        function="analysis.sensitivity.analyse:run",
        tables={"indices": "sensitivity.csv", "quantiles": "quantiles.csv"},
        category="Sensitivity",
        section="report.sections.asked.sensitivity:parts",
        report_rank=4,
    ),
    Analysis(
        key="sequential",
        options=SequentialOptions | None,
        description="Rounds of further runs: sequential design, or Bayesian optimisation.",
        rule="trace_rounds",
        function="analysis.sequential.analyse:run",
        tables={"rounds": "sequential.csv"},
        category="Sequential design",
        section="report.sections.asked.sequential:parts",
        report_rank=5,
        reads_runs=True,
    ),
    Analysis(
        key="calibration",
        options=CalibrationOptions | None,
        description="Finding the inputs that agree with measurements.",
        rule="calibrate_model",
        function="analysis.calibration.in_study:run",
        tables={
            "summary": "calibration/summary.csv",
            "posterior": "calibration/posterior.csv",
            "not_ruled_out": "calibration/not_ruled_out.csv",
            "measurements": "calibration/measurements.csv",
            "predictions": "calibration/predictions.csv",
            "prior_predictions": "calibration/prior_predictions.csv",
        },
        category="Calibration",
        section="report.sections.asked.calibration:parts",
        report_rank=3,
        is_threaded=False,
    ),
    Analysis(
        key="optimization",
        options=OptimizationOptions | None,
        description="The best design, or the trade-off between objectives.",
        rule="find_optimum",
        function="analysis.optimization.analyse:run",
        tables={"table": "optimization.csv"},
        category="Decisions",
        section="report.sections.asked.optimization:parts",
        report_rank=1,
        confirmation=Confirmation("confirm_optimum", "analysis.optimization.analyse:confirm"),
    ),
    Analysis(
        key="risk",
        options=RiskOptions | None,
        description="The probability of failure, or of other events.",
        rule="measure_risks",
        function="analysis.risk.analyse:run",
        tables={"table": "risk.csv"},
        category="Decisions",
        section="report.sections.asked.risk:parts",
        report_rank=2,
    ),
)
ANALYSES = {row.key: row for row in _ROWS}
