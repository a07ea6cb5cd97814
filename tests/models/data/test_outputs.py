"""An output's `min`, `max` and `missing`."""

import numpy as np
import pandas as pd
import pytest

import emulator
from emulator.models.trust.bounds import censored_sd_ratio
from tests.conftest import FAULTS, coverage, fault, rmse

NEW = np.random.default_rng(1).random((500, 2))


@pytest.mark.parametrize("options", [{}, {"kernel": "matern52"}, {"type": "linear"}], ids=str)
@pytest.mark.parametrize(("sign", "key"), [(1, "min"), (-1, "max")])
def test_no_mean_interval_or_draw_passes_a_bound(options, sign, key, tmp_path):
    X, y = fault("output-clipped-at-zero")
    emulator.fit(X, sign * y, outputs={"y": {key: 0}}, **options).save(tmp_path / "model.npz")
    model = emulator.load(tmp_path / "model.npz")
    p = model.predict(NEW)
    loo = model.loo()
    for values in (p.mean, p.lower, p.upper, loo.lower, loo.upper, model.sample(NEW, 20, seed=0)):
        assert (sign * values).min() >= 0
    np.testing.assert_allclose(model.covariance(NEW[:50]).diagonal(), p.sd[:50] ** 2, atol=1e-12)


def test_a_floor_that_many_runs_rest_on_leaves_a_sharp_kink():
    X, y = fault("output-clipped-at-zero")
    p = emulator.fit(X, y).predict(NEW)
    truth = np.maximum(0, NEW @ [3, 1] - 1.8)
    assert rmse(p.mean, truth) < 0.005
    assert coverage(p, truth) > 0.85


@pytest.mark.parametrize("mean", [-3, -0.5, 0.2, 1, 4])
def test_the_sd_of_a_cut_normal_matches_draws(rng, mean):
    draws = np.clip(rng.normal(mean, 2, 400_000), 0, 1.5)
    share = censored_sd_ratio(np.array([mean]), np.array([2.0]), np.array([[0], [1.5]]))
    assert 2 * share[0] == pytest.approx(draws.std(), rel=0.02)


@pytest.mark.filterwarnings("error")
def test_missing_values_are_the_same_as_empty_cells():
    X, y = fault("sentinel-values")
    model = emulator.fit(X, y, outputs={"y": {"missing": [-999]}})
    assert model.suspects == {"y": []}
    blank = emulator.fit(X, np.where(y == -999, np.nan, y))
    np.testing.assert_array_equal(model.predict(NEW).mean, blank.predict(NEW).mean)


def test_a_run_beyond_a_bound_is_named_and_left_out():
    X, y = fault("sentinel-values")
    rows = ", ".join(map(str, np.flatnonzero(y < 0) + 1)).replace(",", " and")
    with pytest.warns(emulator.EmulatorWarning, match=rf"passes its min of 0 in 2 runs \({rows}\)"):
        model = emulator.fit(X, y, outputs={"y": {"min": 0}}, type="linear")
    assert model.predict(NEW).mean.min() > 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min": 2, "max": 1}, "min must be below max"),
        ({"minimum": 0}, "min"),
        ({"missing": ["failed"]}, "outputs.y.missing"),
        ({"min": 100}, "more than half of them. Correct the bound"),
    ],
)
def test_a_wrong_declaration_is_explained(keys, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        emulator.fit(*fault("one-bad-run"), outputs={"y": keys})


def test_the_command_line_takes_the_same_keys(command):
    outputs = "{y: {min: 0, missing: -999}}"
    status, printed = command("fit", FAULTS / "sentinel-values.csv", "--outputs", outputs)
    assert status == 0
    assert "suspect" not in printed
    assert "38 runs" in printed
    far = pd.DataFrame({"a": [50.0], "b": [-50.0]})
    assert emulator.load("model.npz").predict(far).lower.min() >= 0
