"""Where a study's runs go, when inputs have spans, tolerances, samples and correlations."""

import numpy as np
import pytest

from emulator import EmulatorError
from tests.steps.direct import simulate

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
RISK = {"risk": {"events": {"high": "y > 4"}}}


def run(folder, inputs, runs=40, **more):
    """The training points by input, and how many calls the simulator has had in all."""
    (folder / "model.py").write_text(
        "def f(**x):\n"
        f"    with open({str(folder / 'calls')!r}, 'a') as log:\n"
        "        print(x, file=log)\n"
        "    return sum(x.values())\n"
    )
    simulator = {"python": "model.py:f", "runs_per_job": 100}
    study = {"inputs": inputs, "outputs": ["y"], "simulator": simulator, "design": {"runs": runs}}
    train = simulate(folder, study | more)[0]
    calls = len((folder / "calls").read_text().splitlines())
    return dict(zip(train.inputs, train.X.T, strict=True)), calls


def test_each_kind_of_input_is_run_where_it_says_and_no_run_is_repeated(tmp_path):
    rows = "".join(f"{k},{k * k}\n" for k in range(50))
    (tmp_path / "site.csv").write_text(f"wind,wave\n{rows}")
    inputs = {
        "load": {"distribution": "gumbel", "mean": 900, "sd": 90, "span": [600, 1600]},
        "t": {"min": 1, "max": 3, "tolerance": 0.1},
        "gauge": {"values": [1.5, 2, 5]},
        "wind": {"samples": "site.csv"},
        "wave": {"samples": "site.csv"},
        "a": NORMAL,
        "b": NORMAL,
    }
    X, calls = run(tmp_path, inputs, correlations=[["a", "b", 0.9]])
    assert np.histogram(X["load"], 10, (600, 1600))[0].tolist() == [4] * 10
    assert np.histogram(X["t"], 10, (0.7, 3.3))[0].tolist() == [4] * 10
    assert set(X["gauge"]) == {1.5, 2, 5}
    np.testing.assert_array_equal(X["wave"], X["wind"] ** 2)
    assert np.corrcoef(X["a"], X["b"])[0, 1] > 0.8
    more, calls = run(tmp_path, inputs, 50, correlations=[["b", "a", 0.9]], derived={"z": "2 * y"})
    assert calls == 50
    np.testing.assert_array_equal(more["load"][:40], X["load"])
    assert run(tmp_path, inputs, 50, correlations=[["a", "b", 0.8]])[1] < 60


def test_a_new_study_of_a_risk_reaches_into_the_tails_and_keeps_its_points(tmp_path):
    X, _ = run(tmp_path, {"a": NORMAL}, **RISK)
    assert min(X["a"].max(), -X["a"].min()) > 3.3
    again, calls = run(tmp_path, {"a": NORMAL})
    assert (again["a"].tolist(), calls) == (X["a"].tolist(), 40)


@pytest.mark.parametrize(
    ("limit", "reaches"), [("expected(abs(y) > 4) <= 0.01", True), ("expected(y) <= 4", False)]
)
def test_a_chance_reaches_into_the_tails_and_a_mean_does_not(tmp_path, limit, reaches):
    question = {"minimize": ["t"], "subject_to": [limit]}
    X, _ = run(tmp_path, {"a": NORMAL, "t": {"min": 0, "max": 1}}, optimization=question)
    assert (np.abs(X["a"]).max() > 3.3) == reaches


def test_a_stored_design_keeps_its_points_when_a_risk_is_added(tmp_path):
    X, _ = run(tmp_path, {"a": NORMAL})
    again, calls = run(tmp_path, {"a": NORMAL}, **RISK)
    assert (again["a"].tolist(), calls) == (X["a"].tolist(), 40)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"inputs": {"a": {"samples": "gaps.csv"}}}, "inputs.a.samples: .*gaps.csv"),
        ({"correlations": [["a", "b", 1.5]]}, "correlations: .*between -1 and 1"),
        ({"correlations": [["a", "c", 0.5]]}, "correlations: .*'c' is not an input"),
        ({"derived": {"p": "q", "q": "p + y"}}, "derived: .*Break the circle"),
    ],
)
def test_a_mistake_is_refused_before_any_run(tmp_path, more, message):
    (tmp_path / "gaps.csv").write_text("a,b\n1,1\n2,2\n,3\n4,4\n5,5\n6,6\n")
    with pytest.raises(EmulatorError, match=message):
        run(tmp_path, **{"inputs": {"a": NORMAL, "b": NORMAL}} | more)
    assert not (tmp_path / "calls").exists()
