"""A small fitted model of each kind, for the tests that must hold for them all."""

import functools
import unittest.mock
import warnings

import numpy as np

import emulator
from emulator.models.model import surrogate_of
from tests.conftest import ROOT

LEVELS = ["steel", "oak */ ??/", "=1+1"]
NAMES = ["width </script>", "rate", "=kind()"]


def runs(count=40):
    rng = np.random.default_rng(1)
    X = 1 + rng.random((count, 3))
    return X, np.sin(3 * X[:, 0]) * X[:, 1] + X[:, 2] ** 2 + 1 + 0.01 * rng.standard_normal(count)


def specified(count=40, **options):
    return lambda: emulator.fit(*runs(count), **options)


def mixed():
    """Several outputs, a log input, one that spans decades, categories, bounds and a constant."""
    rng = np.random.default_rng(2)
    a, b, kind = 10 ** rng.uniform(0, 2, 45), 10 ** rng.uniform(-3, 0, 45), np.arange(45) % 3
    Y = {
        "stress /* #": np.log(a) * (1 + kind) + np.sin(np.log(b)),
        "@share": np.clip(np.log10(a) / 2 + b - 0.3 * kind, 0, 1),
        "life": np.exp(-3 * np.log(a * b) / (2 + kind)),
        "same": np.full(45, 2.5),
    }
    inputs = {NAMES[0]: {"unit": "µm\\"}, "rate": {"scale": "log"}, NAMES[2]: {"levels": LEVELS}}
    X = dict(zip(NAMES, (a, b, np.array(LEVELS)[kind]), strict=True))
    return emulator.fit(X, Y, inputs=inputs, outputs={"@share": {"min": 0, "max": 1, "unit": "%"}})


def series():
    X, _ = runs(25)
    return emulator.fit(X, np.sin(np.outer(X[:, 0], np.arange(20) / 9)) + X[:, 1:2], components=2)


def unthinned():
    """Every member of the default at once."""
    from emulator.models.automatic import cross_validation, fit

    with (
        unittest.mock.patch.multiple(
            cross_validation, MIN_MEMBER_WEIGHT=0, pruned_weights=lambda *arguments: None
        ),
        unittest.mock.patch.object(fit, "MAX_ERROR_RATIO", np.inf),
    ):
        X, y = runs()
        return emulator.fit(X, np.exp(y))


def varying_noise():
    X, y = runs(80)
    noise = np.random.default_rng(0).standard_normal(80) * (X[:, 0] - 0.9) ** 2 / 2
    return emulator.fit(X, y + noise, noise="heteroskedastic")


def sloped():
    X, _ = runs(12)
    G = np.column_stack([3 * np.cos(3 * X[:, 0]) * X[:, 1], np.sin(3 * X[:, 0]), 2 * X[:, 2]])
    return emulator.fit(X, np.sin(3 * X[:, 0]) * X[:, 1] + X[:, 2] ** 2, gradients=G)


def levelled():
    (X, y), rows = runs(), np.r_[:40, :14]
    y = np.append(y, 1.5 * y[:14] + np.sin(X[:14, 1]))
    points = dict(zip("abc", X[rows].T, strict=True)) | {"mesh": [0] * 40 + [1] * 14}
    return emulator.fit(points, y, inputs={"mesh": {"fidelities": [0, 1]}})


KINDS = {
    "gradients": sloped,
    "fidelities": levelled,
    "default": specified(),
    "unthinned": unthinned,
    "mixed": mixed,
    "series": series,
    "varying noise": varying_noise,
    "separable": specified(kernel="matern32", mean="quadratic"),
    "logarithm": specified(kernel="gaussian", transform="log"),
    "formula": specified(kernel="exponential", mean=["1", "tanh(x1) * cos(x2)^2", "x3^1.5"]),
    "product": specified(
        kernel="periodic * power_exponential + linear + 0.1 * brownian + spherical"
    ),
    "draws": specified(12, kernel="matern52", isotropic=True, inference="variational"),
    "inducing": specified(solver="inducing", inducing_points=25),
    "vecchia": specified(solver="vecchia", neighbours=15),
    "mars": specified(type="mars", degree=2),
    "linear": specified(type="linear", degree=2),
    "format 1": lambda: emulator.load(ROOT / "tests/fixtures/format1/automatic.npz"),
}


@functools.cache
def model_of(kind):
    with warnings.catch_warnings(action="ignore", category=emulator.EmulatorWarning):
        return KINDS[kind]()


def points_for(model, count=30):
    """`Coded` values, half of them outside the runs."""
    rng = np.random.default_rng(5)
    shares = rng.random((count, len(model.inputs)))
    shares[count // 2 :] = 3 * shares[count // 2 :] - 0.8
    return np.column_stack(
        [
            rng.integers(len(e.levels), size=count) if e.levels else e.decode(u[:, None])
            for e, u in zip(surrogate_of(model).encoding.inputs, shares.T, strict=True)
        ]
    )
