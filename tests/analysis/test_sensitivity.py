import numpy as np
import pytest
from scipy import stats

import emulator
from emulator.design.methods import design
from emulator.simulate.builtin import BUILTINS


def runs_of(name, runs, seed=0, dimensions=None):
    """A maximin design for a built-in, the function, and its inputs for `emulator.fit`."""
    ranges = BUILTINS[name].inputs(dimensions)
    unit = design("maximin", runs, np.empty((0, len(ranges))), np.random.SeedSequence(seed))
    inputs = {key: {"min": low, "max": high} for key, (low, high) in ranges.items()}
    X = stats.qmc.scale(unit, *np.transpose(list(ranges.values())))
    return X, lambda X: BUILTINS[name](dict(zip(ranges, X.T, strict=True))), inputs


def test_ishigamis_indices_match_the_analytic_ones():
    X, f, inputs = runs_of("ishigami", 150)
    found = emulator.sensitivity(emulator.fit(X, f(X), inputs=inputs))
    one, two, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    for index, interval, parts in (
        (found.first, found.first_interval, [one, two, 0]),
        (found.total, found.total_interval, [one + joint, two, joint]),
    ):
        exact = np.array(parts) / (one + two + joint)
        np.testing.assert_allclose(index, exact, atol=0.02)
        assert ((interval[0] - 0.005 <= exact) & (exact <= interval[1] + 0.005)).all()
    effect = found.effects["x2"]
    np.testing.assert_allclose(effect.mean, 7 * np.sin(effect.x) ** 2, atol=0.25)


def test_friedmans_inert_inputs_have_no_total_effect(rng):
    X, f, inputs = runs_of("friedman", 150, dimensions=7)
    found = emulator.sensitivity(emulator.fit(X, f(X) + rng.normal(size=150), inputs=inputs))
    assert found.total[5:].max() < 0.01 < 0.05 < found.total[:5].min()


def test_indices_and_quantiles_follow_the_inputs_distributions(rng):
    X = rng.uniform(-8, 8, (30, 2))
    normal = {f"x{sd}": {"distribution": "normal", "mean": 0, "sd": sd} for sd in (1, 2)}
    found = emulator.sensitivity(emulator.fit(X, X.sum(axis=1)), inputs=normal)
    np.testing.assert_allclose(found.first, [0.2, 0.8], atol=0.01)
    np.testing.assert_allclose(
        found.quantiles, stats.norm.ppf(found.probabilities, 0, 5**0.5), atol=0.1
    )


def test_a_poor_emulator_gives_a_warning_and_wider_intervals():
    def width(runs):
        X, f, inputs = runs_of("ishigami", runs)
        return np.diff(
            emulator.sensitivity(emulator.fit(X, f(X), inputs=inputs)).total_interval, axis=0
        ).mean()

    with pytest.warns(emulator.EmulatorWarning, match="take this answer as rough"):
        rough = width(16)
    assert rough > 3 * width(120)


def test_a_series_is_one_subject_weighted_by_variance(rng):
    X, t = rng.random((30, 2)), np.linspace(0, 1, 24)
    found = emulator.sensitivity(
        emulator.fit(X, np.outer(X[:, 0], 1 + 0 * t) + np.outer(X[:, 1], t))
    )
    share = np.ptp(X, axis=0) ** 2 * [1, np.mean(t**2)]
    np.testing.assert_allclose(found.total, share / share.sum(), atol=0.01)


def test_noise_on_a_log_scale_gives_log_normal_quantiles(rng):
    x = np.linspace(0, 1, 300)
    model = emulator.fit(
        x, np.exp(4 * x + 0.5 * rng.normal(size=300)), kernel="gaussian", transform="log"
    )
    found, runs = (
        emulator.sensitivity(model),
        np.exp(4 * rng.random(10**5) + 0.5 * rng.normal(size=10**5)),
    )
    np.testing.assert_allclose(found.quantiles, np.quantile(runs, found.probabilities), rtol=0.2)


def test_warns_of_a_distribution_beyond_the_runs():
    x = np.linspace(0, 1, 9)
    with pytest.warns(emulator.EmulatorWarning, match="outside the range of the runs"):
        emulator.sensitivity(emulator.fit(x, x, type="linear"), inputs={"x1": {"min": 0, "max": 9}})
