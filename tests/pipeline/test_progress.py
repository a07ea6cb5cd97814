import pytest
import yaml

from emulator.pipeline.digests import freeze
from emulator.pipeline.progress import Forecast, RunCounter
from emulator.simulate.cost import Cost
from emulator.steps.simulate.plan_runs import plan_runs
from emulator.study.loading import load_study
from tests.steps.direct import simulate


@pytest.mark.parametrize("before", [{}, {"post": "echo y = 2"}])
def test_runs_that_await_post_are_left_and_not_failed(before, tmp_path):
    simulator = {"command": "echo y = {{ x }}", "runs_per_job": 5}
    study = {"inputs": {"x": {"min": 0, "max": 1}}, "outputs": ["y"], "design": {"runs": 5}}
    simulate(tmp_path, study | {"simulator": simulator | before})
    edited = study | {"simulator": simulator | {"post": "echo y = 3"}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(edited))
    frozen = freeze(load_study(tmp_path / "study.yaml"))
    plan_runs(frozen, "train")
    assert RunCounter(frozen).count() == (0, 0, 5)
    simulate(tmp_path, edited)
    assert RunCounter(frozen).count() == (5, 0, 0)


def test_the_forecast_allows_for_runs_that_go_at_once_and_for_their_cores():
    forecast = Forecast(Cost(10, 6000, 24_000), now=50)
    left = Cost(40, 24_000, 96_000)
    assert forecast.describe(Cost(10, 6000, 24_000), left, now=60) == "; 27 core hours to go"
    # Five runs of ten minutes have ended in ten minutes, so forty take eighty.
    spent = Cost(15, 9000, 36_000)
    assert forecast.describe(spent, left, now=650) == "; about 80 min and 27 core hours to go"
    assert "about 10 min" in forecast.describe(spent, left.scaled_to(2), now=900)
    assert "about" not in forecast.describe(spent, left.scaled_to(2), now=1300)
    assert forecast.describe(spent, None, now=900) == ""
