"""Draws the pictures of docs/gallery.md: python examples/gallery.py FOLDER"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc

import emulator
from emulator import gp

KERNELS = {
    "gaussian": gp.Gaussian(0.15),
    "matern52": gp.Matern52(0.15),
    "matern32": gp.Matern32(0.15),
    "exponential": gp.Exponential(0.15),
    "power_exponential": gp.PowerExponential(0.2, power=1.6),
    "periodic": gp.Periodic(0.35),
    "brownian": gp.Brownian(),
    "spherical": gp.Spherical(0.4),
    "linear": gp.Linear(),
    "basis(1, x^2, sin(9 x))": gp.Basis(
        [lambda X: np.ones(len(X)), lambda X: X[:, 0] ** 2, lambda X: np.sin(9 * X[:, 0])]
    ),
    "periodic * gaussian": gp.Periodic(0.15) * gp.Gaussian(0.4),
    "9 * linear + periodic": 9 * gp.Linear() + gp.Periodic(0.15),
}


def priors() -> Figure:
    """Three draws from each kernel, in one input."""
    figure, x = Figure((9, 5.2), layout="constrained"), np.linspace(0, 1, 300)
    for ax, (name, kernel) in zip(figure.subplots(3, 4).flat, KERNELS.items(), strict=True):
        ax.set_prop_cycle(color=["#0072B2", "#E69F00", "#009E73"])
        ax.plot(x, gp.GP(kernel).sample(x, 3, seed=1).T, lw=1)
        ax.set_title(name, fontsize=10)
        ax.set(xticks=[], yticks=[])
    return figure


def priors_in_two_inputs() -> Figure:
    """One draw from each of some kernels, in two inputs."""
    figure, side = Figure((9, 2.6), layout="constrained"), np.linspace(0, 1, 36)
    grid = np.dstack(np.meshgrid(side, side)).reshape(-1, 2)
    for ax, name in zip(
        figure.subplots(1, 4), ("gaussian", "matern32", "periodic", "brownian"), strict=True
    ):
        ax.imshow(gp.GP(KERNELS[name]).sample(grid, seed=1).reshape(36, 36), origin="lower")
        ax.set_title(name, fontsize=10)
        ax.set(xticks=[], yticks=[])
    return figure


def pictures() -> Iterator[tuple[str, Figure]]:
    """Each picture, with its file's name."""
    yield "priors", priors()
    yield "priors-2d", priors_in_two_inputs()
    rng = np.random.default_rng(1)

    x = np.linspace(0, 2 * np.pi, 8)
    wide = {"x": {"min": -1.5, "max": 2 * np.pi + 1.5}}
    sine = emulator.fit(x, np.sin(x), inputs=wide, kernel="gaussian(lengthscale=0.7)", noise="none")
    yield "sine", emulator.plot(sine, "curve")

    x, ten = np.array([2.42, 3.68, 4.52, 5.08, 8.19, 9.3]), {"x": {"min": 0, "max": 10}}
    stated = {"inputs": ten, "kernel": "gaussian", "mean": "zero", "inference": "mle"}
    exact = emulator.fit(x, x * np.sin(x), noise="none", **stated)  # type: ignore[arg-type]
    noisy = emulator.fit(x, x * np.sin(x) + rng.normal(0, 0.75, 6), noise=0.75, **stated)  # type: ignore[arg-type]
    yield "xsinx", emulator.plot(exact, "curve")
    yield "xsinx-noisy", emulator.plot(noisy, "curve")
    yield "xsinx-likelihood", emulator.plot(exact, "likelihood")

    x = np.repeat(np.linspace(0, 2 * np.pi, 20), 8)
    y = 5 * np.sin(x) + rng.normal(0, 0.2 + 0.3 * x)
    varying = emulator.fit(x, y, inputs=["x"], kernel="matern52", noise="heteroskedastic")
    yield "replicated", emulator.plot(varying, "curve")
    yield "replicated-noise", emulator.plot(varying, "noise")
    bayesian = emulator.fit(x, y, inputs=["x"], kernel="matern52", inference="variational")
    yield "replicated-posterior", emulator.plot(bayesian, "posterior")

    X = 6 * qmc.LatinHypercube(2, optimization="random-cd", rng=rng).random(40) - 2
    bump = emulator.fit(X, X[:, 0] * np.exp(-(X**2).sum(axis=1)))
    yield "exp2d", emulator.plot(bump, "map", over=["x1", "x2"])
    yield "exp2d-surface", emulator.plot(bump, "surface", over=["x1", "x2"])


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in pictures():
        figure.savefig(folder / f"{name}.png", dpi=90)
