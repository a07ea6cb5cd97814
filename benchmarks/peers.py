"""The pip-installable peers, each as its documentation suggests, behind one signature.

Each gets inputs in the unit cube, a standardised output and a lengthscale for each input, and is
told whether the runs are noisy where it needs telling. Each returns a function from points to the
mean and the sd of a new run.
"""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from emulator.gp.arrays import Array

Predictor = Callable[[Array], tuple[Array, Array]]
Peer = Callable[[Array, Array, bool], Predictor]


def scikit_learn(X: Array, y: Array, noisy: bool) -> Predictor:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    kernel = ConstantKernel() * RBF(np.ones(X.shape[1])) + WhiteKernel(1e-2, (1e-10, 10))
    model = GaussianProcessRegressor(kernel).fit(X, y)
    return lambda points: model.predict(points, return_std=True)


def smt(X: Array, y: Array, noisy: bool) -> Predictor:
    from smt.surrogate_models import KRG

    model = KRG(theta0=[1e-2] * X.shape[1], eval_noise=noisy, print_global=False)
    model.set_training_values(X, y)
    model.train()
    return lambda points: (model.predict_values(points), np.sqrt(model.predict_variances(points)))


def egobox(X: Array, y: Array, noisy: bool) -> Predictor:
    from egobox import Gpx

    model = Gpx.builder(seed=0).fit(X, y)
    return lambda points: (model.predict(points), np.sqrt(model.predict_var(points)))


def libkriging(X: Array, y: Array, noisy: bool) -> Predictor:
    from pylibkriging import Kriging

    model = Kriging(y, np.asfortranarray(X), "gauss", noise="nugget" if noisy else None)
    return lambda points: model.predict(np.asfortranarray(points), True, False, False)[:2]


def _hetgpy_predictor(model: Any) -> Predictor:
    def predict(points: Array) -> tuple[Array, Array]:
        p = model.predict(points)
        return p["mean"], np.sqrt(p["sd2"] + p["nugs"])

    return predict


def hetgpy(X: Array, y: Array, noisy: bool) -> Predictor:
    from hetgpy import homGP

    model = homGP()
    model.mleHomGP(X, y)
    return _hetgpy_predictor(model)


def hetgpy_varying_noise(X: Array, y: Array, noisy: bool) -> Predictor:
    from hetgpy import hetGP

    model = hetGP()
    model.mleHetGP(X, y, maxit=300)
    return _hetgpy_predictor(model)


def gpboost(X: Array, y: Array, noisy: bool, **options: Any) -> Predictor:
    from gpboost import GPModel

    options = {"cov_function": "matern_ard", "cov_fct_shape": 2.5} | options
    model = GPModel(gp_coords=X, num_parallel_threads=1, **options)
    model.fit(y=y, X=np.ones((len(X), 1)))

    def predict(points: Array) -> tuple[Array, Array]:
        ones = np.ones((len(points), 1))
        p = model.predict(gp_coords_pred=points, X_pred=ones, predict_var=True)
        return p["mu"], np.sqrt(np.maximum(p["var"], 0))

    return predict


def gpboost_vecchia(X: Array, y: Array, noisy: bool) -> Predictor:
    return gpboost(X, y, noisy, gp_approx="vecchia", num_neighbors=30)


PEERS: dict[str, Peer] = {
    "scikit-learn": scikit_learn,
    "SMT": smt,
    "egobox": egobox,
    "libKriging": libkriging,
    "hetGPy": hetgpy,
    "GPBoost": gpboost,
}


def fit_peer(peer: Peer, X: Array, y: Array, noisy: bool) -> Predictor:
    """Fit a peer to scaled runs, quietly. The predictor takes and returns the original units."""
    low = X.min(axis=0)
    span = np.ptp(X, axis=0)
    centre = y.mean()
    scale = y.std()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        predictor = peer((X - low) / span, (y - centre) / scale, noisy)

    def predict(points: Array) -> tuple[Array, Array]:
        with warnings.catch_warnings(action="ignore"):
            mean, sd = predictor((points - low) / span)
        return centre + scale * np.ravel(mean), scale * np.nan_to_num(np.ravel(sd))

    return predict
