"""What every kind of fitted model does."""

import functools

import numpy as np
import pandas as pd
import pytest

import emulator
from emulator.models.model import surrogate_of
from tests.conftest import ROOT, rmse

rng = np.random.default_rng(0)
X, NEW = rng.random((45, 2)), rng.random((7, 2))
FUNCTION = np.exp(2 * X[:, 0] + np.sin(4 * X[:, 1]))
Y = FUNCTION * np.exp(0.05 * rng.normal(size=45))
KINDS = {
    "automatic": {},
    "log": {"kernel": "matern52", "transform": "log", "mean": "linear"},
    "known-noise": {"kernel": "gaussian", "noise": 0.3, "isotropic": True},
    "varying-noise": {"kernel": "matern32", "noise": "heteroskedastic"},
    "composed": {"kernel": "linear + periodic(x2) * power_exponential + 0.1 * brownian(x1)"},
    "rough": {"kernel": "spherical + exponential + basis(x1^2)", "mean": "zero"},
    "basis-mean": {"kernel": "matern52(radial=true)", "mean": [1, "exp(x1)"]},
    "fixed-mean": {"kernel": "gaussian(weights=true, warps=true)", "mean": "2 * exp(2 * x1)"},
    "variational": {"kernel": "gaussian", "isotropic": True, "inference": "variational"},
    "vecchia": {"solver": "vecchia", "neighbours": 20},
    "inducing": {"solver": "inducing", "inducing_points": 20},
    "regression": {"kernel": "none", "mean": "quadratic"},
    "linear": {"type": "linear", "degree": 2},
    "mars": {"type": "mars"},
    "components": {"components": 2},
    "constant": {},
}


@functools.cache
def fitted(kind):
    y = {"components": np.column_stack([Y, Y + X[:, 0], X[:, 1]]), "constant": 0 * Y + 2.5}
    return emulator.fit(X, y.get(kind, Y), **KINDS[kind])


every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
@pytest.mark.parametrize("noise", [True, False])
def test_covariance_draws_and_pointwise_predictions_agree(kind, noise):
    model = fitted(kind)
    p, C = model.predict(NEW, noise=noise), model.covariance(NEW, noise=noise)
    draws = model.sample(NEW, 20000, seed=1, noise=noise)
    np.testing.assert_allclose(C.diagonal(0, -2, -1).T, p.sd**2, rtol=1e-6, atol=1e-12)
    assert np.linalg.eigvalsh(C).min() > -1e-9
    assert (np.abs(draws.mean(axis=0) - p.mean) <= 0.04 * p.sd).all()
    first = draws if surrogate_of(model).flat else draws[..., 0]
    C = C if surrogate_of(model).flat else C[0]
    assert (
        np.abs(np.cov(first.T) - C) <= 0.12 * np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    ).all()
    if kind != "constant":
        assert np.mean((p.lower <= draws) & (draws <= p.upper)) == pytest.approx(0.95, abs=0.01)


@every_kind
def test_survives_save_and_load(kind, tmp_path):
    model = fitted(kind)
    model.save(tmp_path / "model.npz")
    loaded = emulator.load(tmp_path / "model.npz")
    assert str(loaded) == str(model)
    assert loaded.hyperparameters == model.hyperparameters
    np.testing.assert_allclose(loaded.predict(NEW).upper, model.predict(NEW).upper, rtol=1e-9)
    np.testing.assert_allclose(loaded.loo().sd, model.loo().sd, rtol=1e-7)


@every_kind
def test_a_file_of_format_1_still_opens_and_predicts_the_same(kind):
    folder = ROOT / "tests/fixtures/format1"
    expected = pd.read_csv(folder / "predictions.csv").query("kind == @kind")
    p = emulator.load(folder / f"{kind}.npz").predict(expected[["x1", "x2"]])
    for part in ("mean", "sd", "lower"):
        found = getattr(p, part).reshape(len(expected), -1)[:, 0]
        np.testing.assert_allclose(found, expected[part], rtol=1e-6)


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in ("components", "constant")])
def test_leave_one_out_is_worse_than_the_fit_and_better_than_the_average(kind):
    model = fitted(kind)
    assert rmse(model.predict(X).mean, Y) < rmse(model.loo().mean, Y) < 0.6 * Y.std()


@pytest.mark.parametrize(
    "options",
    [
        {"type": "linear"},
        {
            "kernel": "matern52(lengthscale=0.7)",
            "noise": "none",
            "hyperparameters": {"variance": 4},
        },
    ],
)
def test_leave_one_out_equals_a_refit_without_that_run(options):
    inner = int(np.abs(X - 0.5).sum(axis=1).argmin())
    others = np.arange(len(X)) != inner
    expected = emulator.fit(X[others], Y[others], **options).predict(X[[inner]]).mean[0]
    assert emulator.fit(X, Y, **options).loo().mean[inner] == pytest.approx(expected)


def test_a_lower_level_gives_a_narrower_interval_and_noise_a_wider_one():
    model = fitted("automatic")
    widths = [p.upper - p.lower for p in (model.predict(NEW, level=0.5), model.predict(NEW))]
    assert (widths[0] < widths[1] / 2).all()
    assert (model.predict(NEW, noise=False).sd < model.predict(NEW).sd).all()
    with pytest.raises(emulator.EmulatorError, match="between 0 and 1"):
        model.predict(NEW, level=95)


def test_data_frames_are_matched_by_name():
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1]})
    model = emulator.fit(frame, pd.Series(Y, name="stress"), kernel="gaussian")
    shuffled = pd.DataFrame({"note": "text", "B": NEW[:, 1], "a": NEW[:, 0]})
    assert (model.inputs, model.outputs) == (("a", "b"), ("stress",))
    np.testing.assert_array_equal(model.predict(shuffled).mean, model.predict(NEW).mean)
    assert model.predict({"a": NEW[0, 0], "b": NEW[0, 1]}).mean == pytest.approx(
        model.predict(NEW[0]).mean
    )
    with pytest.raises(emulator.EmulatorError, match="no column 'b'"):
        model.predict(frame[["a"]])


def test_levels_have_no_order():
    alloy = np.array(["p", "q", "r"])[np.arange(45) % 3]
    y = np.sin(4 * X[:, 0]) * (1 + (alloy == "q")) + (alloy == "r")
    new = {"x": NEW[:3, 0], "alloy": ["p", "q", "r"]}
    means = [
        emulator.fit({"x": X[:, 0], "alloy": alloy}, y, inputs={"alloy": {"levels": list(order)}})
        .predict(new)
        .mean
        for order in ("pqr", "qrp")
    ]
    np.testing.assert_allclose(
        means, [np.sin(4 * NEW[:3, 0]) * [1, 2, 1] + [0, 0, 1]] * 2, atol=2e-3
    )
    with pytest.raises(emulator.EmulatorError, match=r"no level 'qq'. Did you mean 'q'"):
        emulator.fit({"x": X[:, 0], "alloy": alloy}, y, type="linear").predict(
            {"x": 0.5, "alloy": "qq"}
        )


def test_a_log_scaled_input_is_modelled_by_its_logarithm():
    rate = np.geomspace(1e-4, 100, 12)
    model = emulator.fit(
        {"rate": rate}, np.log(rate), inputs={"rate": {"scale": "log"}}, type="linear"
    )
    assert model.predict([0.003]).mean == pytest.approx(np.log(0.003))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: emulator.fit(X, Y, kernal="gaussian"),
            "kernal: unknown key. Did you mean 'kernel'",
        ),
        (lambda: emulator.fit(X, Y, kernel="gausian"), "Did you mean 'gaussian'"),
        (lambda: emulator.fit(X, Y, mean="lnear"), "Did you mean 'linear'"),
        (lambda: emulator.fit(X, Y, type="mars", kernel="gaussian"), "only a GP"),
        (lambda: emulator.fit(X, Y[:-1]), "45 rows but y has 44"),
        (lambda: emulator.fit(X[:, 0], Y, inputs={"a": {"scale": "logarithm"}}), "inputs.a.scale"),
        (lambda: emulator.fit(X[:, 0], Y, inputs={"a": (0, 1)}), "inputs.a: should be keys"),
        (lambda: emulator.fit(X[:2], Y[:2]), "at least 3 runs"),
        (lambda: emulator.fit(X * np.where(X > 0.99, np.nan, 1), Y), "Input 'x.', row"),
        (lambda: emulator.fit(X, Y - 5, transform="log"), "all positive or all negative"),
        (lambda: emulator.fit(X, Y, noise=[1, 2]), "2 values for 45 runs"),
        (lambda: emulator.fit(X[[0, 1, 2, 2]], Y[:4], noise="none"), "Runs 3 and 4"),
        (lambda: emulator.fit(X[:5], Y[:5], mean="quadratic"), "too many"),
        (lambda: emulator.fit(np.tile(X, 2), Y, kernel="spherical"), "up to three inputs"),
        (
            lambda: emulator.fit(X, Y, hyperparameters={"lenghtscale": 1}),
            "Did you mean 'lengthscale'",
        ),
        (lambda: fitted("linear").predict(np.zeros((4, 3))), "3 columns, but the model has 2"),
        (lambda: fitted("linear").covariance(np.zeros((500_000, 2))), "GB.*Use `predict`"),
    ],
)
def test_a_mistake_is_named_with_its_mend(call, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        call()


@every_kind
def test_calling_a_model_gives_the_mean_of_predict(kind):
    np.testing.assert_allclose(
        fitted(kind)(3 * NEW - 1), fitted(kind).predict(3 * NEW - 1).mean, 1e-7
    )
