"""`emulator.plot`, the figures' shared style, and the formats of numbers."""

import io

import numpy as np
import pytest
from PIL import Image

import emulator
from emulator.design.marginals import Variable
from emulator.report import figure_files, plots, style
from emulator.report.wording import number, percent


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    X = {"$\\a$": np.exp(5 * rng.random(30)), "_kind": np.array(["$x", "y$", "<z>"] * 10)}
    y = np.log(X["$\\a$"]) + (X["_kind"] == "y$") + 0.1 * rng.normal(size=30)
    inputs = {"$\\a$": {"scale": "log"}}
    return emulator.fit(X, {"$\\y$": y}, inputs=inputs, kernel="gaussian", inference="variational")


@pytest.mark.parametrize("kind", plots.PLOT_KINDS)
def test_every_plot_draws_with_awkward_names_levels_and_scales(model, kind):
    png = figure_files.png(emulator.plot(model, kind))
    brightness = np.asarray(Image.open(io.BytesIO(png)).convert("L"))
    inked_share = (brightness < 250).mean()
    assert 0.005 < inked_share < 0.95


def test_a_curve_shows_the_models_mean():
    x = np.linspace(0, 3, 9)
    lines = emulator.plot(emulator.fit(x, np.sin(x)), "curve").axes[0].lines
    (curve,) = (line for line in lines if line.get_label() == "The function")
    np.testing.assert_allclose(curve.get_ydata(), np.sin(curve.get_xdata()), atol=1e-3)


def test_many_points_are_drawn_as_a_density(rng):
    _, (few, many) = style.panels(2)
    style.cloud(few, *rng.random((2, 100)))
    style.cloud(many, *rng.random((2, 100_000)))
    assert len(few.lines) == 1
    assert len(many.lines) == 0
    assert len(many.collections) == 1


def test_numbers_are_rounded_for_reading_but_never_to_none_or_all():
    assert [number(x) for x in (58948.3, 0.012345, 1.5e-7, np.nan)] == [
        "58,900",
        "0.0123",
        "1.5e-07",
        "–",
    ]
    assert [percent(x) for x in (0.5, 0.984, 0.9996, 1)] == ["50%", "98.4%", "99.96%", "100%"]


def test_long_levels_that_start_alike_are_told_apart():
    levels = ["stainless steel 304L", "stainless steel 316Ti"]
    _, (ax,) = style.panels(1)
    style.input_axis(ax, "x", "alloy", Variable(levels=levels))
    assert [tick.get_text()[-4:] for tick in ax.get_xticklabels()] == ["304L", "16Ti"]
