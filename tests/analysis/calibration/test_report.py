"""What the report shows of a calibration with many parameters and outputs."""

import numpy as np
import pandas as pd
import pytest

import emulator
from emulator.analysis.calibration import in_study
from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.calibration.summary import Band, Bands
from emulator.analysis.common.context import StudyContext
from emulator.design.marginals import Variable
from emulator.models.model import surrogate_of
from emulator.models.options import Options
from emulator.outputs.spec import OutputSpec
from emulator.report.figures import bands
from emulator.report.findings import Answer, Findings
from emulator.report.parts import Paragraph, Picture, ReportTable
from emulator.report.sections.asked import calibration
from tests.analysis.calibration.conftest import UNIT

PARAMETERS = [f"p{k}" for k in range(9)]
OUTPUTS = [f"{stem}[{5 * k} {5 * k + 5}]" for stem in ("yield", "flow") for k in range(10)]


@pytest.fixture(scope="module")
def section(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    rng = np.random.default_rng(0)
    X, H = rng.random((40, 9)), rng.normal(size=(9, 20))
    inputs = dict.fromkeys(PARAMETERS, UNIT)
    model = emulator.fit(X, X @ H, inputs=inputs, outputs=OUTPUTS, type="linear")
    pd.DataFrame([H.sum(axis=0) / 2], columns=OUTPUTS).to_csv(folder / "seen.csv", index=False)
    options = CalibrationOptions(observations="seen.csv", parameters=PARAMETERS, noise=0.25)
    surrogate = surrogate_of(model)
    context = StudyContext(surrogate, Options(), seed=1, folder=folder, has_simulator=False)
    answer = Answer("gp", options, in_study.run(context, options).result)
    findings = Findings("", [], {"gp": surrogate}, ["gp"], {}, None, "", 1, {})
    return list(calibration.parts(findings, answer))


def figure_of(section, name):
    (picture,) = (part for part in section if isinstance(part, Picture) and part.name == name)
    return picture.draw()


def test_every_parameter_is_drawn(section):
    axes = figure_of(section, "calibration-posterior").axes
    assert [ax.get_xlabel() for ax in axes if ax.get_xlabel()] == PARAMETERS


def test_every_measurement_is_drawn_and_a_family_shares_a_panel(section):
    axes = figure_of(section, "calibration-fit").axes
    assert [ax.get_ylabel() for ax in axes] == ["yield", "flow"]
    assert [len(ax.containers[-1].lines[0].get_ydata()) for ax in axes] == [10, 10]


def test_a_given_noise_is_shown_and_a_table_says_what_it_leaves_out(section):
    tables = [part for part in section if isinstance(part, ReportTable)]
    (errors,) = (table for table in tables if table.header[1] == "Noise sd")
    assert {row[1] for row in errors.rows} == {"0.25"}
    said = " ".join(part.text for part in section if isinstance(part, Paragraph))
    assert f"the {len(errors.rows)} worst fitted of 20 measured outputs" in said


def test_shared_components_are_described_in_the_outputs_own_terms(rng):
    t = rng.random(200)
    noisy = t + 0.1 * rng.normal(size=200)
    model = emulator.fit({"t": t}, np.outer(noisy, np.full(20, 1000)), kernel="gaussian")
    said = " ".join(str(model).split())
    assert said.count("The noise") == 1
    assert float(said.split("has sd ")[1].split(". ")[0]) == pytest.approx(100, rel=0.2)
    surrogate = surrogate_of(model)
    (block,) = surrogate.select(surrogate.outputs[:1]).blocks
    assert block.part.summary[0].startswith("It shares 1 principal component with other outputs")


@pytest.mark.parametrize(("count", "ticks"), [(2, ["0", "1"]), (12, None)])
def test_predictions_at_a_few_settings_are_not_joined_into_a_curve(count, ticks):
    x = np.linspace(0, 1, count)[:, None]
    band = Band(x, x - 1, x + 1)
    specs = OutputSpec.from_columns(["y"])
    (panel,) = bands.lay_out(Bands(x, band, band), specs, {"x": Variable(**UNIT)}, x >= 0)
    assert panel.ticks == ticks
