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
    """A scikit-learn regressor that fits an emulator with `emulator.fit`.

    The parameters are the model options of docs/models.md. One left as None takes its default.

    Parameters
    ----------
    type : {"gp", "mars", "linear"}, default "gp"
        A Gaussian process, or one of the baselines.
    degree : {1, 2}, optional
        The order of interactions for "mars", or the polynomial's degree for "linear".
    kernel : str, default "auto"
        "auto" for the automatic ensemble of GPs, a kernel's name, an expression such as
        "linear + periodic * gaussian", or "none".
    isotropic : bool, default False
        Whether all inputs share one lengthscale.
    mean : str, list or callable, default "constant"
        "constant", "zero", "linear", "quadratic", a list of basis formulas, or one fixed formula.
    noise : str, float or array_like, default "auto"
        "auto", "none", "heteroskedastic", or a known sd: one, or one for each run.
    output_transform : {"auto", "none", "log"}, optional
        The model option `transform`.
    inference : {"map", "mle", "variational", "mcmc"}, default "map"
        How the hyperparameters are estimated.
    solver : {"auto", "exact", "vecchia", "inducing"}, default "auto"
        Exact inference, or an approximation for many runs.
    neighbours : int, optional
        How many runs each of the "vecchia" solver's predictions uses.
    inducing_points : int, optional
        The most points that the "inducing" solver may use.
    components : str, int or float, default "auto"
        Principal components of many outputs: "auto", "none", a count, or a fraction of variance.
    hyperparameters : dict, optional
        Values, bounds or priors, by name.
    outliers : {"auto", "none"}, optional
        Whether runs that the others contradict are given no weight.
    seed : int, default 0
        For "mcmc" and "variational". Other fits use no random numbers.

    Attributes
    ----------
    model_ : emulator.Model
        The fitted model.
    n_features_in_ : int
        The number of inputs seen by `fit`.
    feature_names_in_ : ndarray of str
        The inputs' names, if X had them.

    Examples
    --------
    >>> import numpy as np
    >>> from emulator.sklearn import EmulatorRegressor
    >>> X = np.linspace(0, 3, 10)[:, None]
    >>> regressor = EmulatorRegressor(kernel="gaussian").fit(X, np.sin(X[:, 0]))
    >>> regressor.predict([[1.5]]).round(2)
    array([1.])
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
        """Fit the emulator to runs.

        Parameters
        ----------
        X : array_like of shape (runs, inputs)
            Numeric inputs. A data frame's columns name them.
        y : array_like of shape (runs,) or (runs, outputs)
            The outputs, which must be finite.

        Returns
        -------
        EmulatorRegressor
            This regressor, with `model_` set.

        Examples
        --------
        >>> X = [[0.0], [1.0], [2.0], [3.0], [4.0]]
        >>> regressor = EmulatorRegressor(type="linear").fit(X, [1.1, 2.9, 5.0, 6.9, 9.1])
        >>> regressor.n_features_in_
        1
        """
        X, y = validate_data(
            self, X, y, multi_output=True, y_numeric=True, ensure_min_samples=limits.FEWEST_RUNS
        )
        options = self.get_params()
        options["transform"] = options.pop("output_transform")
        names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        given = {name: value for name, value in options.items() if value is not None}
        self.model_ = fit(X, y, inputs=names, **given)
        return self

    def predict(
        self, X: Any, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Predict new runs.

        Parameters
        ----------
        X : array_like of shape (points, inputs)
            Where to predict.
        return_std : bool, default False
            Whether to return the sd too, as scikit-learn's own GP does.

        Returns
        -------
        mean : ndarray of shape (points,) or (points, outputs)
            The predictive mean.
        sd : ndarray, shaped like `mean`
            The predictive sd, noise included. Only with `return_std`.

        Examples
        --------
        >>> X = [[0.0], [1.0], [2.0], [3.0], [4.0]]
        >>> regressor = EmulatorRegressor(type="linear").fit(X, [1.1, 2.9, 5.0, 6.9, 9.1])
        >>> mean, sd = regressor.predict([[2.5]], return_std=True)
        >>> mean.round(2), sd.shape
        (array([6.]), (1,))
        """
        check_is_fitted(self)
        prediction = self.model_.predict(validate_data(self, X, reset=False))
        if return_std:
            return prediction.mean, prediction.sd
        return prediction.mean
