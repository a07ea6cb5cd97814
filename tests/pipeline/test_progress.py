import pytest
import yaml

from emulator.pipeline.digests import freeze
from emulator.pipeline.progress import RunCounter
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
