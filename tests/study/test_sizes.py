"""Limits that are met before the first run, and not after the last."""

import pytest
import yaml

from emulator import EmulatorError
from emulator.checks import limits
from emulator.models.gaussian import solvers
from emulator.study.loading import load_study
from tests.steps.direct import simulate

UNIT = {"min": 0, "max": 1}
COMMAND = "echo {{ x }} {{ t }}"
STUDY = {"inputs": {"x": UNIT, "t": UNIT}, "outputs": ["y"], "simulator": {"command": COMMAND}}
MCMC = {"models": {"gp": {"inference": "mcmc"}}}
EXACT = {"models": {"gp": {"solver": "exact"}}, "design": {"runs": 1_000_000}}
LONG = {"column": "2", "against": "1", "at": UNIT | {"count": 50_001}}
DISCRETE = {"x": {"levels": ["a", "b"]}, "t": {"min": 1, "max": 750, "type": "integer"}}


def check(folder, **keys):
    (folder / "study.yaml").write_text(yaml.safe_dump(STUDY | keys))
    load_study(folder / "study.yaml").check_tables()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (MCMC | {"design": {"runs": 1501}}, "models.gp.*up to 1,500 distinct points"),
        (MCMC | {"design": {"runs": 1400}, "sequential": {"rounds": 11, "runs": 10}}, "1,510"),
        (EXACT, "An exact fit to 1,000,000 distinct points needs"),
        (EXACT | {"fitting": {"resources": {"mem_mb": 4000}}}, "An exact fit"),
        (
            {
                "outputs": ["y", "z"],
                "simulator": {"command": COMMAND, "read": {"y": LONG, "z": LONG}},
            },
            "100,002, and the limit is 100,000",
        ),
    ],
)
def test_a_study_that_could_not_be_fitted_is_refused(keys, said, tmp_path):
    with pytest.raises(EmulatorError, match=said):
        check(tmp_path, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        MCMC | {"design": {"runs": 1500, "replicates": 2, "test_runs": 9}},
        MCMC | {"design": {"runs": 1600}, "inputs": DISCRETE},
        EXACT | {"fitting": {"resources": {"slurm_partition": "huge"}}},
    ],
)
def test_a_study_that_may_fit_is_let_through(keys, tmp_path):
    check(tmp_path, **keys)


def test_runs_that_failed_do_not_count_towards_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(solvers, "REFINE_POINTS", 5)
    command = COMMAND + "; [ {{ run_id }} != 1 ] && echo y = 1"
    keys = MCMC | {"design": {"runs": 6}, "simulator": {"command": command, "runs_per_job": 6}}
    simulate(tmp_path, STUDY | keys)
    check(tmp_path, **keys)


def test_observations_are_limited_by_their_distinct_settings(tmp_path):
    calibration = {"observations": "field.csv", "parameters": ["t"]}
    rows = "x,y\n" + "".join(f"{k / 1000},1\n" for k in range(1000))
    (tmp_path / "field.csv").write_text(rows + "0.500,2\n")
    check(tmp_path, calibration=calibration)
    (tmp_path / "field.csv").write_text(rows + "1,2\n")
    with pytest.raises(EmulatorError, match="1,001 settings"):
        check(tmp_path, calibration=calibration)


def test_a_series_that_is_too_long_costs_one_run(command, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "OUTPUTS", 3)
    simulator = {"command": COMMAND + " >> {{ study_dir }}/calls; echo y = 1 2 3 4"}
    for _ in range(2):
        with pytest.raises(EmulatorError, match="series of 4 values"):
            simulate(tmp_path, STUDY | {"simulator": simulator})
    assert len((tmp_path / "calls").read_text().splitlines()) == 1
    assert "series of 4 values" in command("check")[1]
