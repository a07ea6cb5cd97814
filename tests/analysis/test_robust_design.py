"""Tolerances, statistics of the scatter and dependent inputs, in designs and risks."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import qmc

import emulator

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
LOAD = {"distribution": "normal", "mean": 100, "sd": 5}
pytestmark = pytest.mark.filterwarnings("error::emulator.EmulatorWarning")


@pytest.fixture(scope="module")
def plate():
    """Stress is load over thickness."""
    t, load = qmc.scale(qmc.Sobol(2, rng=0).random(64), [0.7, 70], [4, 130]).T
    inputs = {"t": {"min": 1.5, "max": 3, "tolerance": 0.2}, "load": LOAD}
    return emulator.fit(
        {"t": t, "load": load}, {"stress": load / t}, inputs=inputs, kernel="gaussian"
    )


@pytest.fixture(scope="module")
def total():
    """The sum of two standard normal inputs."""
    X = np.random.default_rng(0).uniform(-6, 6, (20, 2))
    return emulator.fit(X, X.sum(axis=1), inputs={"a": NORMAL, "b": NORMAL}, type="linear")


def holding(t, limit=60, sd=0.2, rho=0.0):
    """The chance that the plate's stress is within a limit."""
    spread = np.sqrt(25 + (limit * sd) ** 2 - 2 * rho * 5 * limit * sd)
    return stats.norm.cdf((limit * t - 100) / spread)


def test_a_correlation_changes_a_risk_and_is_saved(total, tmp_path):
    found = emulator.risk(total, "y > 4", correlations=[("a", "b", 0.75)])
    assert found.probability == pytest.approx(0.01625, rel=0.02)
    X = np.random.default_rng(0).uniform(-6, 6, (20, 2))
    keys = {"inputs": {"a": NORMAL, "b": NORMAL}, "correlations": [("a", "b", 0.75)]}
    emulator.fit(X, X.sum(axis=1), type="linear", **keys).save(tmp_path / "model.npz")
    again = emulator.load(tmp_path / "model.npz")
    assert emulator.risk(again, "y > 4").probability == pytest.approx(found.probability)
    held = emulator.risk(again, "y > 4", at={"a": 2})
    assert held.probability == pytest.approx(stats.norm.sf(2, 1.5, 0.4375**0.5), rel=0.02)


def test_measured_rows_give_their_own_share_and_too_few_are_warned_of(total, rng):
    a = rng.normal(size=3000)
    rows = {"a": a, "b": a**2 - 1}
    inputs = {name: {"samples": rows} for name in "ab"}
    found = emulator.risk(total, "y > 4", inputs=inputs)
    assert found.probability == pytest.approx(np.mean(a + a**2 > 5), rel=0.03)
    with pytest.warns(emulator.EmulatorWarning) as caught:
        emulator.risk(total, "y > 11", inputs=inputs)
    assert "too few to give its chance" in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("rho", [0, 0.6])
def test_a_toleranced_design_is_as_reliable_as_it_says_and_no_dearer(plate, rho):
    pairs = [("t", "load", rho)]
    best = emulator.optimize(
        plate, "t", subject_to="stress <= 60", reliability=0.99, correlations=pairs
    )
    (t,) = best["t"]
    assert best["reliability_lower"][0] <= holding(t, rho=rho) <= best["reliability_upper"][0]
    assert t == pytest.approx(
        optimize.brentq(lambda x: holding(x, rho=rho) - 0.99, 1, 3), rel=0.005
    )
    risk = emulator.risk(plate, "stress > 60", at={"t": t}, correlations=pairs)
    assert risk.probability == pytest.approx(1 - holding(t, rho=rho), rel=0.03)


def test_a_tolerance_that_the_question_leaves_out_is_warned_of(plate):
    with pytest.warns(emulator.EmulatorWarning, match="broken 50% of the time"):
        emulator.optimize(plate, "t", subject_to="stress <= 60")


def test_the_thinnest_gauge_that_holds_is_chosen_with_each_limits_reliability(plate):
    gauges = {"t": {"values": [1.5, 2, 2.25, 3], "tolerance": 0.2}}
    limits = ["stress <= 60", "stress >= 35"]
    best = emulator.optimize(plate, "t", subject_to=limits, reliability=0.99, inputs=gauges)
    assert best["t"] == [2.25]
    failures = 1 - holding(2.25), holding(2.25, 35)
    found = [1 - best[name][0] for name in ("reliability_1", "reliability_2", "joint_reliability")]
    np.testing.assert_allclose(found, [*failures, sum(failures)], rtol=0.05)


@pytest.mark.parametrize(
    ("text", "limit", "statistic"),
    [
        ("expected(stress)", 50, np.mean),
        ("sd(stress)", 5, np.std),
        ("quantile(stress, 0.99)", 60, lambda y: np.quantile(y, 0.99)),
        ("expected(stress) + 3 * sd(stress)", 60, lambda y: y.mean() + 3 * y.std()),
    ],
)
def test_a_limit_on_a_statistic_is_met_as_by_brute_force(plate, text, limit, statistic):
    z = stats.norm.ppf(qmc.Sobol(2, rng=0).random(2**16)).T

    def truth(t):
        return statistic((100 + 5 * z[0]) / (t + 0.2 * z[1]))

    (t,) = emulator.optimize(plate, "t", subject_to=f"{text} <= {limit}")["t"]
    assert truth(t) <= limit * 1.001
    assert t == pytest.approx(optimize.brentq(lambda x: truth(x) - limit, 1.5, 3), rel=0.01)


@pytest.mark.parametrize(
    ("limit", "chance"),
    [
        ("expected(stress > 60) <= 0.05", 0.05),
        ("expected(stress <= 60) >= 0.999", 1e-3),
        ("1e6 * expected(scrap) <= 10", 1e-5),
    ],
)
def test_a_limit_on_a_chance_is_met_however_rare(plate, limit, chance):
    best = emulator.optimize(plate, "t", subject_to=limit, derived={"scrap": "stress > 60"})
    assert 1 - holding(best["t"][0]) == pytest.approx(0.96 * chance, rel=0.07)


def test_the_best_yield_lies_between_two_ways_to_fail(plate):
    text = "expected(30 <= stress <= 60)"
    best = emulator.optimize(plate, maximize=text)
    t = np.linspace(1.5, 3, 1501)
    yields = holding(t) - holding(t, 30)
    found = np.interp(best["t"][0], t, yields)
    assert 1 - found == pytest.approx(1 - yields.max(), rel=0.1)
    assert best[f"{text}_lower"][0] < found < best[f"{text}_upper"][0]


def test_a_dear_failure_is_traded_against_the_cost(plate):
    (t,) = emulator.optimize(plate, "t + 1000 * expected(stress > 60)")["t"]
    truth = optimize.minimize_scalar(lambda x: x + 1000 * (1 - holding(x)), bounds=(1.5, 3))
    assert t == pytest.approx(truth.x, abs=0.02)


@pytest.mark.parametrize("loss", ["300 * (stress > 60)", "100 * max(stress - 60, 0)"])
def test_a_mean_of_rare_losses_follows_them_and_is_called_rough(plate, loss):
    with pytest.warns(emulator.EmulatorWarning, match="only roughly the best"):
        (t,) = emulator.optimize(plate, f"expected(t + {loss})")["t"]
    excess = np.linspace(0, 100, 1001)

    def cost(x):
        if "max" in loss:
            return x + 100 * np.trapezoid(1 - holding(x, 60 + excess), excess)
        return x + 300 * (1 - holding(x))

    assert cost(t) == pytest.approx(optimize.minimize_scalar(cost, bounds=(1.5, 3)).fun, rel=0.02)


def test_a_long_search_says_that_it_goes_on(total, monkeypatch, caplog):
    monkeypatch.setattr("emulator.numerics.progress.INTERVAL_SECONDS", 0)
    emulator.optimize(total, "expected(y)", inputs={"a": {"min": 0, "max": 1}})
    assert caplog.messages[0].startswith("Searching for the best design: ")


def test_a_statistics_interval_covers_its_sampling_error(total):
    inputs = {"a": {"min": 0, "max": 1}, "b": {"distribution": "lognormal", "mean": 2, "sd": 3.7}}
    best = emulator.optimize(total, "a + sd(b)", inputs=inputs)
    assert 3 < best["sd(b)_lower"][0] < 3.7 < best["sd(b)_upper"][0] < 4.5


def test_a_constraint_that_cuts_a_tolerance_short_is_warned_of(plate):
    held = emulator.risk(plate, "t > 2", constraints="t <= 2", at={"t": 2})
    assert held.probability == pytest.approx(0.5, abs=0.02)
    with pytest.warns(emulator.EmulatorWarning, match="limit t as built"):
        emulator.risk(plate, "t > 1.9", constraints="t <= 2")


def two_wells(x):
    return -np.exp(-(((x - 0.25) / 0.03) ** 2) / 2) - 0.7 * np.exp(-(((x - 0.7) / 0.15) ** 2) / 2)


@pytest.mark.parametrize(
    ("objective", "tolerance", "well"),
    [("expected(y)", 0.01, 0.25), ("expected(y)", 0.05, 0.7), ("quantile(y, 0.95)", 0.02, 0.7)],
)
def test_the_broad_minimum_wins_once_the_tolerance_is_wide(objective, tolerance, well):
    x = np.linspace(-0.2, 1.2, 71)
    inputs = {"x": {"min": 0, "max": 1, "tolerance": tolerance}}
    model = emulator.fit({"x": x}, two_wells(x), inputs=inputs, kernel="gaussian")
    best = emulator.optimize(model, objective)
    nominal = np.linspace(0, 1, 501)
    y = two_wells(nominal[:, None] + tolerance * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    truth = y.mean(axis=1) if "expected" in objective else np.quantile(y, 0.95, axis=1)
    assert nominal[truth.argmin()] == pytest.approx(well, abs=0.005)
    assert best["x"][0] == pytest.approx(well, abs=0.005)
    assert best[f"{objective}_mean"][0] == pytest.approx(truth.min(), abs=0.002)


def test_rounds_for_a_robust_design_stay_within_the_scatters_reach(plate):
    question = {"minimize": ["expected(stress) + 20 * t"], "subject_to": ["sd(stress) <= 5"]}
    new = emulator.propose(plate, 3, goal="optimization", question=question)
    assert len(set(new["t"])) == 3
    assert 0.8 < min(new["t"]) < max(new["t"]) < 3.7


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"minimize": "expected(sd(stress))"}, "within"),
        ({"minimize": "quantile(stress, 99)"}, "a formula and a probability"),
        ({"minimize": "quantile(stress)"}, "quantile"),
        ({"minimize": "std(stress)"}, "Did you mean 'sd'"),
        (
            {"minimize": "t", "subject_to": "sd(stress) <= 5", "reliability": 0.9},
            "does not scatter",
        ),
        (
            {"minimize": "sd(stress)", "vary": ["t", "load"], "inputs": {"t": {"tolerance": 0}}},
            "no input scatters",
        ),
    ],
)
def test_a_statistic_that_means_nothing_is_refused(plate, question, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        emulator.optimize(plate, **question)
