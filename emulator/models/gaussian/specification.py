"""The model specification: from the user's options to a GP's mean, noise, bounds and priors.

It also gives the hyperparameters the names and units that users know them by. `theta` is the vector
of hyperparameters on the scale on which they are searched.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator import gp
from emulator.checks.errors import EmulatorError, counted, suggestion
from emulator.gp.data import Data
from emulator.gp.inference.priors import Prior
from emulator.gp.inference.search import HYPERPARAMETER_KINDS, SearchSpace
from emulator.gp.kernels.base import Hyperparameter
from emulator.gp.means import Mean, independent_columns
from emulator.models.options import Setting
from emulator.models.regressors.formulas import formula_for
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform, root_mean_square
from emulator.numerics.arrays import Array

POLYNOMIAL_DEGREES = {"linear": 1, "quadratic": 2}
PRIOR_FAMILIES = {
    "uniform": gp.Uniform,
    "normal": gp.Normal,
    "lognormal": gp.LogNormal,
    "gamma": gp.Gamma,
}


def mean_function(problem: Problem, transform: Transform) -> Mean:
    """Build the GP's mean function from the `mean` option, on the transformed output's scale.

    It is zero, a polynomial, one fixed formula, or a linear combination of formulas. Basis
    functions that are linearly dependent on others at the runs are dropped.
    """
    mean = problem.options.mean
    U = problem.U[:: len(problem.U) // 20_000 + 1]
    if mean == "zero":
        return gp.ZeroMean()
    if mean == "constant":
        return gp.PolynomialMean()
    if isinstance(mean, str) and mean in POLYNOMIAL_DEGREES:
        degree = POLYNOMIAL_DEGREES[mean]
        terms = independent_columns(gp.PolynomialMean(degree).basis(U))
        return gp.PolynomialMean(degree, terms)
    if not isinstance(mean, list):
        formula = formula_for(mean, problem.encoding, U)
        return gp.FixedMean(replace(formula, scale=1 / transform.scale))
    formulas = [formula_for(term, problem.encoding, U, k) for k, term in enumerate(mean)]
    formulas = [
        replace(formula, scale=1 / (root_mean_square(formula(U)) or 1)) for formula in formulas
    ]
    kept = independent_columns(gp.BasisMean(formulas).basis(U))
    return gp.BasisMean(tuple(formulas[k] for k in kept)) if kept else gp.ZeroMean()


@dataclass(frozen=True, eq=False)
class ModelSpecification:
    """All that the user's options fix about a GP but its kernel, under one output transform.

    Attributes
    ----------
    problem
        The runs and the options.
    transform
        From the output's units to the modelled scale.
    points
        The number of unique points. Their spacing sets the default prior on lengthscales.
    """

    problem: Problem
    transform: Transform
    points: int

    @cached_property
    def mean(self) -> Mean:
        """The GP's mean function, on the modelled scale."""
        return mean_function(self.problem, self.transform)

    def mean_term_count(self, data: Data) -> int:
        """The number of coefficients in the mean function. `data` only supplies a sample point."""
        return self.mean.basis(data.X[:1]).shape[1]

    def check_size(self, data: Data) -> None:
        """Raise `EmulatorError` unless `data` has more points than the mean has coefficients."""
        terms = self.mean_term_count(data)
        if terms >= len(data):
            raise EmulatorError(
                f"The mean has {counted(terms, 'coefficient')}, too many for "
                f"{counted(len(data), 'distinct point')}. Add runs, or choose a simpler mean."
            )

    def initial_process(self, kernel: gp.Kernel) -> gp.GP:
        """The unfitted GP to start a search from: this kernel, with the specified mean and noise.

        The process variance is integrated out, unless the noise is known or the `hyperparameters`
        option names the noise or the variance.
        """
        options = self.problem.options
        sd = self.problem.sd
        if sd is not None:
            noise = root_mean_square(sd) / self.transform.scale
            return gp.GP(kernel, mean=self.mean, variance=1.0, noise=noise)
        if "noise" in options.hyperparameters:
            return gp.GP(kernel, mean=self.mean, variance=1.0, noise=0.1)
        variance = 1.0 if "variance" in options.hyperparameters else None
        nugget = 0.0 if options.noise == "none" else 1e-3
        return gp.GP(kernel, mean=self.mean, variance=variance, nugget=nugget)

    def hyperparameter_names(self, process: gp.GP) -> list[str]:
        """The name that users see for each entry of a GP's theta, such as `lengthscale[speed]`.

        Where there are several kernels, a name starts with its kernel's, as in `periodic.period`.
        A kernel that repeats is numbered from its second use: `gaussian_2.lengthscale[speed]`.
        """
        entries = process.hyperparameters
        labels = self.problem.encoding.labels
        kernel_names = {entry.owner for entry in entries} - {""}
        has_repeats = len(set(entries)) < len(entries)
        several_kernels = len(kernel_names) > 1 or has_repeats
        occurrences: Counter[Hyperparameter] = Counter()
        names = []
        for entry in entries:
            occurrences[entry] += 1
            owner = entry.owner
            if occurrences[entry] > 1:
                owner += f"_{occurrences[entry]}"
            name = entry.kind
            if several_kernels and owner:
                name = f"{owner}.{name}"
            if entry.column is not None:
                name += f"[{labels[entry.column]}]"
            names.append(name)
        return names

    def hyperparameter_units(self, process: gp.GP) -> Array:
        """The factor from each of a GP's hyperparameters to the data's units, in theta's order.

        It is the input's span for a lengthscale or a period, the output's scale for the noise sd,
        that scale squared for the variance, and otherwise 1.
        """
        encoding = self.problem.encoding
        scale = self.transform.scale

        def unit(entry: Hyperparameter) -> float:
            if entry.kind in ("lengthscale", "period") and entry.column is not None:
                return encoding.inputs[encoding.owners[entry.column]].span
            return {"variance": scale * scale, "noise": scale}.get(entry.kind, 1.0)

        return np.array([unit(entry) for entry in process.hyperparameters])

    def search(self, process: gp.GP, fixed: Sequence[bool] = ()) -> SearchSpace:
        """The bounds and priors under which a GP's hyperparameters are optimised or sampled.

        The defaults come first, with no priors under `inference: mle`. The entries of theta that
        `fixed` marks, and a known noise, are then held at their present values. The user's
        `hyperparameters` option is applied last.
        """
        options = self.problem.options
        theta = process.theta
        shape = self.points, self.problem.U.shape[1]
        search = SearchSpace.default(
            process.hyperparameters, shape, weak=options.inference != "mle"
        )
        held = np.flatnonzero(fixed).tolist()
        if self.problem.sd is not None:
            # The noise sd is theta's last entry.
            held.append(len(theta) - 1)
        for index in held:
            search = search.bounded(index, theta[index], theta[index])
        # Longer keys are more specific, and so come last and win.
        for key in sorted(options.hyperparameters, key=len):
            names = self.hyperparameter_names(process)
            units = self.hyperparameter_units(process)
            entries = process.hyperparameters
            matches = [k for k, name in enumerate(names) if key in _aliases(name, entries[k])]
            if not matches:
                known = [*dict.fromkeys(search.kinds), *names, "variance", "noise"]
                raise EmulatorError(f"hyperparameters: no '{key}' here. {suggestion(key, known)}")
            setting = options.hyperparameters[key]
            for index in matches:
                search = _apply_setting(search, index, setting, units[index], key)
        return search


def _aliases(name: str, entry: Hyperparameter) -> set[str]:
    """Every key of the `hyperparameters` option that selects the hyperparameter with this name.

    A key may give or omit the kernel, the input, and a categorical input's level. So `lengthscale`
    and `lengthscale[alloy]` both select `gaussian.lengthscale[alloy=steel]`.
    """
    head, bracket, rest = name.partition("[")
    subscript = bracket + rest
    heads = {head, entry.kind, f"{entry.owner}.{entry.kind}"}
    subscripts = {"", subscript, re.sub(r"=.*\]$", "]", subscript)}
    return {head + subscript for head in heads for subscript in subscripts}


def _apply_setting(
    search: SearchSpace, index: int, setting: Setting, unit: float, key: str
) -> SearchSpace:
    """Apply the user's fixed value, bounds or prior to entry `index` of theta; a new search.

    `setting` is in the data's units, and `unit` is the factor from the hyperparameter to those.
    `key` is what the user called it, for the `EmulatorError` that an impossible setting raises.
    """
    kind = HYPERPARAMETER_KINDS[search.kinds[index]]
    can_be_negative = kind.warping == "identity"
    largest = {"weight": 1.0, "power": 2.0}.get(search.kinds[index], math.inf)

    def to_theta(value: float) -> float:
        if value > largest or (value <= 0 and not can_be_negative):
            allowed = "above 0"
            if largest < math.inf:
                allowed += f" and at most {largest:g}"
            raise EmulatorError(f"hyperparameters: {key} must be {allowed}, but got {value:g}.")
        return kind.to_theta(value / unit)

    if setting.value is not None:
        theta = to_theta(setting.value)
        return search.bounded(index, theta, theta)
    lower = search.lower[index]
    upper = search.upper[index]
    # `min: 0` on a positive quantity leaves the default lower bound.
    if setting.min is not None and (setting.min != 0 or can_be_negative):
        lower = to_theta(setting.min)
        upper = max(upper, lower)
    if setting.max is not None:
        upper = to_theta(setting.max)
        lower = min(lower, upper)
    search = search.bounded(index, lower, upper)
    if setting.prior is None:
        return search
    if can_be_negative and setting.prior in ("lognormal", "gamma"):
        raise EmulatorError(f"hyperparameters: {key} can be negative. Give it a normal prior.")
    parameters = setting.model_dump(exclude_none=True, exclude={"prior", "min", "max"})
    prior: Prior = PRIOR_FAMILIES[setting.prior](**parameters)
    return search.with_prior(index, prior, unit)
