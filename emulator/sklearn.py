"""`emulator.fit` as a scikit-learn regressor. It needs the `sklearn` extra."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from emulator.checks import limits
from emulator.models.fitting import fit

__all__ = ["EmulatorRegressor"]


class EmulatorRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """The parameters are the model options; one left as None takes its default.

    After `fit`, `model_` is the `emulator.Model`.
    """

    def __init__(
        self,
        *,
        type: str = "gp",
        degree: int | None = None,
        kernel: str = "auto",
        isotropic: bool = False,
        mean: Any = "constant",
        noise: Any = "auto",
        output_transform: str | None = None,
        inference: str = "map",
        solver: str = "auto",
        neighbours: int | None = None,
        inducing_points: int | None = None,
        components: Any = "auto",
        hyperparameters: dict[str, Any] | None = None,
        outliers: str | None = None,
        seed: int = 0,
    ) -> None:
        self.type = type
        self.degree = degree
        self.kernel = kernel
        self.isotropic = isotropic
        self.mean = mean
        self.noise = noise
        # To scikit-learn, anything with a `transform` is a transformer.
        self.output_transform = output_transform
        self.inference = inference
        self.solver = solver
        self.neighbours = neighbours
        self.inducing_points = inducing_points
        self.components = components
        self.hyperparameters = hyperparameters
        self.outliers = outliers
        self.seed = seed

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to numeric X (runs, inputs), and y (runs,) or (runs, outputs)."""
        X, y = validate_data(
            self, X, y, multi_output=True, y_numeric=True, ensure_min_samples=limits.FEWEST_RUNS
        )
        options = self.get_params()
        options["transform"] = options.pop("output_transform")
        names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        self.model_ = fit(X, y, inputs=names, **{k: v for k, v in options.items() if v is not None})
        return self

    def predict(
        self, X: Any, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The mean of a new run and, as from scikit-learn's own GP, its sd if asked."""
        check_is_fitted(self)
        p = self.model_.predict(validate_data(self, X, reset=False))
        return (p.mean, p.sd) if return_std else p.mean
