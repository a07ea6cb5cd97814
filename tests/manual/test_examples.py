"""The worked examples print and draw what their pages show, and their answers are right."""

import re

import numpy as np
import pytest
import xarray
from scipy import optimize, special, stats

from tests.conftest import ROOT
from tests.end_to_end.studies import Folder
from tests.manual.pages import PRINTED_BLOCK, excerpt, figures_of, follow

pytestmark = pytest.mark.slow


def followed(name, path):
    """Run an example. Digits vary with the processor, so only its page's words are compared."""

    def verdicts(text):
        return re.findall(r"^(?:\S.*|  \w+: [\w ]+\.|    [\w ]+\.)", text, re.MULTILINE)

    page = ROOT / f"docs/examples/{name}.md"
    folder = Folder(path)
    printed = excerpt(follow(page, folder))
    shown = PRINTED_BLOCK.search(page.read_text())[0]
    assert verdicts(printed) == verdicts(shown)
    assert all((folder / "results/figures" / figure.name).exists() for figure in figures_of(page))
    return folder, shown


def number_after(words, text):
    return float(re.search(rf"{words}([\d,]*\.?\d+)", text)[1].replace(",", ""))


def test_the_bracket_is_the_smallest_that_is_reliable(tmp_path):
    folder, shown = followed("reliable-design", tmp_path)
    z = np.random.default_rng(0).standard_normal((4, 200_000))

    def variation(shape):
        return stats.weibull_min(shape).std() / stats.weibull_min(shape).mean()

    shape = optimize.brentq(lambda shape: variation(shape) - 120 / 500, 1, 9)
    wind = stats.weibull_min(2.5, scale=250).ppf(special.ndtr(z[0]))
    snow = stats.weibull_min(shape, scale=500 / special.gamma(1 + 1 / shape))
    snow = snow.ppf(special.ndtr(0.503 * z[0] + np.sqrt(1 - 0.503**2) * z[1]))
    assert np.corrcoef(wind, snow)[0, 1] == pytest.approx(0.5, abs=0.006)

    def stress(width, height):
        w, h = width + 0.3 * z[2], height + 0.3 * z[3]
        return 3000 * (snow / (w * h**2) + wind / (h * w**2))

    def least_area(width):
        def excess(height):
            return np.quantile(stress(width, height), 0.99) - 250

        return width * optimize.brentq(excess, 15, 60, xtol=1e-3)

    least = min(map(least_area, (19, 20, 21, 22, 23)))
    best = folder.table("optimization.csv").iloc[0]
    at_best = stress(best.width, best.height)
    assert np.mean(at_best <= 250) >= 0.989
    assert best.area_mean == pytest.approx(least, rel=0.02)
    assert number_after("area = ", shown) == pytest.approx(least, rel=0.02)
    risk = folder.table("risk.csv").iloc[0]
    assert risk.probability == pytest.approx(np.mean(at_best > 280), rel=0.3)


def test_the_cups_posterior_is_the_simulators_own(tmp_path):
    folder, shown = followed("calibration", tmp_path)
    minutes, measured, sd = np.loadtxt(folder / "measured.csv", delimiter=",", skiprows=1).T
    rate, room = np.meshgrid(np.linspace(0.02, 0.1, 801), np.linspace(10, 30, 401))

    def temperature(at):
        return room[..., None] + (90 - room[..., None]) * np.exp(-rate[..., None] * at)

    weights = np.exp(-(((temperature(minutes) - measured) / sd) ** 2).sum(axis=-1) / 2)
    draws = folder.table("calibration/posterior.csv")
    for name, grid in {"rate": rate, "room": room}.items():
        mean = np.average(grid, weights=weights)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert draws[name].mean() == pytest.approx(mean, abs=0.4 * spread)
        assert draws[name].std() == pytest.approx(spread, rel=0.25)
        assert number_after(f"{name} = ", shown) == pytest.approx(mean, abs=0.4 * spread)
    hour = folder.table("calibration/predictions.csv").iloc[-1]
    assert hour.temperature_lower < 21 + 69 * np.exp(-3) < hour.temperature_upper
    assert round(hour.temperature_mean) == 24

    folder.edit("20,46.0", "20,56", "measured.csv")
    printed = excerpt(folder.run())
    assert printed.startswith(
        "The calibration failed: the simulator and the measurements disagree."
    )
    assert "misses temperature at minutes = 20 by" in printed
    assert "temperature was measured as 56," in printed


def test_the_plumes_maps_are_the_simulators_own(tmp_path):
    folder, _ = followed("field", tmp_path)

    def plume(speed, direction, emission):
        x, y = np.meshgrid(np.linspace(200, 3000, 57), np.linspace(-1000, 1000, 41))
        across = stats.norm.pdf(y, x * np.tan(np.radians(direction)), 0.22 * x)
        return 2e6 * emission / speed * across * stats.norm.pdf(60 + 100 / speed, 0, 0.06 * x)

    with xarray.open_dataset(folder / "today.nc") as today:
        np.testing.assert_allclose(today.gas_mean[0], plume(4, 5, 10), atol=1)
    rng = np.random.default_rng(0)
    speed = 6 * rng.weibull(2.5, 5000)
    speed = speed[speed > 2][:4000]
    weather = np.array([speed, rng.uniform(-12, 12, 4000), rng.normal(10, 1, 4000)])
    gas = plume(*weather[..., None, None])
    with xarray.open_dataset(folder / "results/risk/exceeded.nc") as chances:
        np.testing.assert_allclose(chances.probability, (gas > 10).mean(axis=0), atol=0.05)
    alarm = folder.table("risk.csv").set_index("event").probability["alarm"]
    assert alarm == pytest.approx(np.mean(gas.max(axis=(1, 2)) > 25), abs=0.025)
