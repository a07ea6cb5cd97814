"""`emulator.Model`: a fitted emulator, as users hold it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.models.derived.quantities import WithDerived, as_seen, select_seen
from emulator.models.describing import describe
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.fields.shaped import Shaped
from emulator.models.prediction import Prediction, check_level, first_output
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.storage.archive import import_object


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted emulator, or surrogate model, from `emulator.fit` or `emulator.load`.

    It never changes, and `print` describes it.

    Every method takes points X as `emulator.fit` does: an array (points, inputs), a data frame or
    a dict of columns. Named columns are matched by name. With a multi-fidelity simulator, X may
    also give each point's level; otherwise the last level is predicted.

    Results have an axis for the outputs unless y was a vector, and nothing is derived from it.
    A model with fields gives each output in its own shape, in a dict by name if there are several.
    A field that came with named axes comes back as an `xarray.DataArray`.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 6, 12)
    >>> model = emulator.fit({"angle": x}, {"height": np.sin(x)})
    >>> model
    <Emulator of 1 output from 1 input, fitted to 12 runs>
    >>> model.inputs, model.outputs
    (('angle',), ('height',))
    """

    _surrogate: Surrogate

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names, in the order of X's columns."""
        return self._surrogate.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names, in the order of y's columns, and then any derived quantities'."""
        return (self._shaped or self._seen).outputs

    def predict(self, X: Any, *, noise: bool = True, level: float = 0.95) -> Prediction:
        """Predict the simulator's outputs, with their uncertainty.

        Parameters
        ----------
        X
            (points, inputs): where to predict.
        noise
            True predicts new runs, noise included. False predicts the underlying function.
        level
            The probability that the interval from `lower` to `upper` holds the value.

        Returns
        -------
        Prediction
            Means, sds and intervals, each (points,) or (points, outputs).

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 12)
        >>> prediction = emulator.fit(x, np.sin(x)).predict([1.0, 2.0], level=0.9)
        >>> prediction.mean.round(2)
        array([0.84, 0.91])
        >>> prediction.lower < prediction.upper
        array([ True,  True])
        """

        def predict_at(surrogate: Surrogate, points: Array) -> Iterable[Array]:
            return vars(as_seen(surrogate).predict(points, noise=noise, level=level)).values()

        if self._shaped:
            check_level(level)
            results = self._by_level(lambda s, at: s.predict(at, noise=noise, level=level), X)
            points, _ = self._router.read(X)
            domain = self._surrogate.domain
            return self._shaped.prediction(
                results, domain.outside(points), domain.crash_probability(points)
            )
        points, fidelities = self._router.read(X)
        if fidelities is None:
            prediction = self._seen.predict(points, noise=noise, level=level)
        else:
            prediction = Prediction(*self._router.evaluate(predict_at, points, fidelities))
        return first_output(prediction) if self._surrogate.flat else prediction

    def __call__(self, X: Any) -> Array:
        """Predict the mean alone, which is much quicker than `predict`.

        Parameters
        ----------
        X
            (points, inputs): where to predict.

        Returns
        -------
        ndarray
            `predict(X).mean`: (points,) or (points, outputs).

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 12)
        >>> emulator.fit(x, np.sin(x))([1.0, 2.0]).round(2)
        array([0.84, 0.91])
        """
        if self._shaped:
            return self._shaped.for_user(self._by_level(Shaped.mean, X), ["point"])
        points, fidelities = self._router.read(X)
        if fidelities is None:
            mean = self._seen.mean(points)
        else:
            (mean,) = self._router.evaluate(lambda s, at: [as_seen(s).mean(at)], points, fidelities)
        return mean[:, 0] if self._surrogate.flat else mean

    def gradient(self, X: Any) -> Array:
        """Differentiate the predicted mean by each input.

        Parameters
        ----------
        X
            (points, inputs): where to differentiate.

        Returns
        -------
        ndarray
            (points, inputs) or (points, outputs, inputs), in the data's units. It is NaN for a
            categorical input, and for a fidelity level that X gives.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 12)
        >>> emulator.fit(x, np.sin(x)).gradient([2.0]).round(1)
        array([[-0.4]])
        """
        points, fidelities = self._router.read(X)
        lower = self._surrogate.lower_fidelities
        if self._shaped:
            results = self._by_level(Shaped.gradient, X)
            if lower and fidelities is not None:
                position = lower.fidelity.position
                results = {x: np.insert(G, position, np.nan, axis=-1) for x, G in results.items()}
            return self._shaped.for_user(results, ["point"], "input")
        if fidelities is None or lower is None:
            G = self._seen.gradient(points)
        else:
            (G,) = self._router.evaluate(
                lambda s, at: [as_seen(s).gradient(at)], points, fidelities
            )
            G = np.insert(G, lower.fidelity.position, np.nan, axis=-1)
        return G[:, 0] if self._surrogate.flat else G

    def covariance(self, X: Any, *, noise: bool = True) -> Array:
        """Compute the predictive covariance between points.

        Parameters
        ----------
        X
            (points, inputs), all at one fidelity.
        noise
            True gives the covariance of new runs, and False that of the underlying function.

        Returns
        -------
        ndarray
            (points, points), or (outputs, points, points).

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 12)
        >>> model = emulator.fit(x, np.sin(x))
        >>> C = model.covariance([1.0, 9.0])
        >>> np.allclose(C.diagonal(), model.predict([1.0, 9.0]).sd ** 2)
        True
        """
        surrogate, points = self._router.read_one_level(X)
        if self._shaped:
            return self._shaped.for_user(Shaped(surrogate).covariance(points, noise=noise), [])
        C = as_seen(surrogate).covariance(points, noise=noise)
        return C[0] if self._surrogate.flat else C

    def sample(
        self,
        X: Any,
        count: int = 1,
        *,
        seed: int | np.random.Generator | None = None,
        noise: bool = True,
    ) -> Array:
        """Draw jointly from the predictive distribution.

        Parameters
        ----------
        X
            (points, inputs), all at one fidelity.
        count
            The number of draws.
        seed
            A number or a NumPy generator, for draws that can be repeated.
        noise
            True draws new runs. False draws sample paths of the underlying function.

        Returns
        -------
        ndarray
            (count, points), or (count, points, outputs).

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 12)
        >>> emulator.fit(x, np.sin(x)).sample([1.0, 2.0, 3.0], 100, seed=0).shape
        (100, 3)
        """
        if count < 1 or count != int(count):
            raise EmulatorError(f"count must be a whole number from 1, but got {count}.")
        surrogate, points = self._router.read_one_level(X)
        rng = np.random.default_rng(seed)
        if self._shaped:
            results = Shaped(surrogate).sample(points, int(count), rng, noise=noise)
            return self._shaped.for_user(results, ["draw", "point"])
        draws = as_seen(surrogate).sample(points, int(count), rng, noise=noise)
        return draws[..., 0] if self._surrogate.flat else draws

    def loo(self, *, level: float = 0.95) -> Prediction:
        """Predict each training run from the others: leave-one-out cross-validation.

        It is in closed form. The hyperparameters are not refitted, so it is a little optimistic.
        A GP leaves a point's replicates out with it.

        Parameters
        ----------
        level
            The probability that the interval from `lower` to `upper` holds the value.

        Returns
        -------
        Prediction
            With a row for each training run, which is NaN where the run's output was missing.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 12)
        >>> errors = emulator.fit(x, np.sin(x)).loo().mean - np.sin(x)
        >>> bool(np.abs(errors).max() < 0.2)
        True
        """
        if self._shaped:
            check_level(level)
            X = self._surrogate.X
            failure = self._surrogate.domain.crash_probability(X)
            return self._shaped.prediction(self._shaped.loo(level), np.zeros(len(X), bool), failure)
        prediction = self._seen.loo(level=level)
        return first_output(prediction) if self._surrogate.flat else prediction

    def select(self, outputs: str | Sequence[str]) -> Model:
        """Take the model of some of the outputs.

        Parameters
        ----------
        outputs
            One name, for a model that predicts vectors; or a list of names.

        Returns
        -------
        Model
            A model that shares this one's fits.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 1, 8)
        >>> model = emulator.fit(x, {"up": x, "down": -x}, type="linear")
        >>> model.select("down")([0.25]).round(2)
        array([-0.25])
        """
        if self._shaped:
            part = self._shaped.select([outputs] if isinstance(outputs, str) else outputs)
            is_one = isinstance(outputs, str) and as_seen(part).outputs == (outputs,)
            return Model(replace(part, flat=is_one))
        if isinstance(outputs, str):
            return Model(replace(select_seen(self._surrogate, [outputs]), flat=True))
        return Model(select_seen(self._surrogate, list(outputs)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file of plain arrays and JSON, which `emulator.load` reads.

        Parameters
        ----------
        path
            The file, which by custom ends in .npz. It holds the training runs too.

        Examples
        --------
        >>> import emulator, numpy as np, tempfile
        >>> x = np.linspace(0, 1, 8)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     emulator.fit(x, 2 * x, type="linear").save(f"{folder}/model.npz")
        """
        self._surrogate.save(path)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the model in a form that needs no Python.

        Parameters
        ----------
        path
            Its suffix picks the format: .c (with a header beside it), .onnx, .xlsx for a workbook,
            or .html for a page with sliders.

        Examples
        --------
        >>> import emulator, numpy as np, os, tempfile
        >>> x = np.linspace(0, 1, 8)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     emulator.fit(x, 2 * x, type="linear").export(f"{folder}/line.c")
        ...     sorted(os.listdir(folder))
        ['line.c', 'line.h']
        """
        import_object("export.formats:export")(self._surrogate, Path(path))

    @property
    def suspects(self) -> dict[str, list[int]]:
        """The outliers: by output, the rows (from zero) that the other runs contradict.

        The fit gave them no weight.

        Examples
        --------
        >>> import emulator, numpy as np, warnings
        >>> x = np.linspace(0, 6, 20)
        >>> y = np.sin(x)
        >>> y[7] = -999
        >>> with warnings.catch_warnings(action="ignore"):
        ...     emulator.fit(x, y).suspects
        {'y': [7]}
        """
        outputs = list(self._surrogate.outputs)
        for name in self._surrogate.fields:
            for column in self._surrogate.block_of(name).columns:
                outputs[column] = name
        suspects: dict[str, list[int]] = {name: [] for name in outputs}
        for level, rows in self._router.levels_with_rows():
            for block in level.blocks:
                for column in block.columns:
                    suspects[outputs[column]] += rows[list(block.suspects)].tolist()
        return {name: sorted(set(rows)) for name, rows in suspects.items()}

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """A GP's hyperparameters by name, in the data's units.

        Of an ensemble, they are the leading member's. With several outputs there is such a dict
        for each output.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 12)
        >>> fixed = {"lengthscale": 2}
        >>> model = emulator.fit(x, np.sin(x), kernel="gaussian", hyperparameters=fixed)
        >>> round(model.hyperparameters["lengthscale[x1]"], 6)
        2.0
        """
        return self._estimates("values")

    @property
    def draws(self) -> dict[str, Any]:
        """Posterior draws of the hyperparameters, keyed as `hyperparameters` is.

        It is empty unless `inference` was `mcmc` or `variational`.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 8)
        >>> model = emulator.fit(x, np.sin(x), kernel="matern32", inference="variational")
        >>> bool(model.draws["lengthscale[x1]"].std() > 0)
        True
        """
        return self._estimates("draws")

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Each hyperparameter's split R-hat and effective sample size, after `inference="mcmc"`.

        They are under the keys `r_hat` and `sample_size`, which after any other fit are empty.

        Examples
        --------
        >>> import emulator, numpy as np
        >>> x = np.linspace(0, 6, 8)
        >>> emulator.fit(x, np.sin(x), kernel="matern32").diagnostics
        {'r_hat': {}, 'sample_size': {}}
        """
        return {name: self._estimates(name) for name in ("r_hat", "sample_size")}

    @cached_property
    def _router(self) -> FidelityRouter:
        return FidelityRouter(self._surrogate)

    @cached_property
    def _seen(self) -> Surrogate | WithDerived:
        return as_seen(self._surrogate)

    @cached_property
    def _shaped(self) -> Shaped | None:
        return Shaped(self._surrogate) if self._surrogate.fields else None

    def _by_level(
        self, method: Callable[[Shaped, Array], dict[str, Array]], X: Any
    ) -> dict[str, Array]:
        """What a method of `Shaped` gives at users' points, each at its own fidelity."""
        assert self._shaped is not None
        points, fidelities = self._router.read(X)
        if fidelities is None:
            return method(self._shaped, points)

        def at_level(surrogate: Surrogate, points: Array) -> list[Array]:
            results = method(Shaped(surrogate), points)
            return [results[name] for name in self.outputs]

        return dict(
            zip(self.outputs, self._router.evaluate(at_level, points, fidelities), strict=True)
        )

    def _estimates(self, attribute: str) -> dict[str, Any]:
        """One attribute of each block's hyperparameter `Estimates`; empty where it has no GP."""
        by_block = {}
        for block in self._surrogate.blocks:
            estimates = getattr(block.part, "estimates", None)
            by_block[block.name] = dict(getattr(estimates, attribute, {}))
        is_one = self._surrogate.flat and len(by_block) == 1
        return next(iter(by_block.values())) if is_one else by_block

    def __repr__(self) -> str:
        return repr(self._surrogate)

    def __str__(self) -> str:
        return describe(self._surrogate)


def surrogate_of(model: Model) -> Surrogate:
    """The `Surrogate` inside a user's model, which is what the package's own code works with."""
    return model._surrogate


def load(path: str | os.PathLike[str], *, mean: Any = None) -> Model:
    """Read a model that `Model.save` or a study wrote. No code in the file is run.

    Parameters
    ----------
    path
        The model file, from this release or any earlier one.
    mean
        Needed only if the model's `mean` option was Python functions that are more than NumPy
        arithmetic. Those are never saved, so pass the same ones again.

    Returns
    -------
    Model
        A model that predicts as the saved one did.

    Examples
    --------
    >>> import emulator, numpy as np, tempfile
    >>> x = np.linspace(0, 1, 8)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     emulator.fit(x, 2 * x, type="linear").save(f"{folder}/model.npz")
    ...     emulator.load(f"{folder}/model.npz")([0.25]).round(2)
    array([0.5])
    """
    return Model(Surrogate.load(path, mean))
