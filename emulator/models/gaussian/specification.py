"""From the user's options to a process and its search, and from theta back to the user's units."""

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
from emulator.gp.inference.search import KINDS, Search
from emulator.gp.kernels.base import Hyperparameter
from emulator.gp.means import Mean, independent_columns
from emulator.models.options import Setting
from emulator.models.regressors.formulas import formula_for
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform, size_of
from emulator.numerics.arrays import Array

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


def mean_for(problem: Problem, transform: Transform) -> Mean:
    """The `mean` option on the modelled scale, less any functions that repeat others."""
    mean = problem.options.mean
    U = problem.U[:: len(problem.U) // 20_000 + 1]
    if mean == "zero":
        return gp.ZeroMean()
    if mean == "constant":
        return gp.PolynomialMean()
    if isinstance(mean, str) and mean in DEGREES:
        terms = independent_columns(gp.PolynomialMean(DEGREES[mean]).basis(U))
        return gp.PolynomialMean(DEGREES[mean], terms)
    if not isinstance(mean, list):
        formula = formula_for(mean, problem.encoding, U)
        return gp.FixedMean(replace(formula, scale=1 / transform.scale))
    formulas = [formula_for(term, problem.encoding, U, k) for k, term in enumerate(mean)]
    formulas = [replace(f, scale=1 / (size_of(f(U)) or 1)) for f in formulas]
    kept = independent_columns(gp.BasisMean(formulas).basis(U))
    return gp.BasisMean(tuple(formulas[k] for k in kept)) if kept else gp.ZeroMean()


@dataclass(frozen=True, eq=False)
class ModelSpecification:
    """All that the options say of a model on one scale, apart from its kernel.

    `points` is the number of distinct points, whose spacing the prior takes into account.
    """

    problem: Problem
    transform: Transform
    points: int

    @cached_property
    def mean(self) -> Mean:
        """The mean function."""
        return mean_for(self.problem, self.transform)

    def check_size(self, data: Data) -> None:
        """Refuse a mean that would leave the runs no freedom."""
        terms = self.mean.basis(data.X[:1]).shape[1]
        if terms >= len(data):
            raise EmulatorError(
                f"The mean has {counted(terms, 'coefficient')}, too many for "
                f"{counted(len(data), 'distinct point')}. Add runs, or choose a simpler mean."
            )

    def process(self, kernel: gp.Kernel) -> gp.GP:
        """The process to start from. Its variance is integrated out where it can be."""
        options = self.problem.options
        sd = self.problem.sd
        if sd is not None:
            noise = size_of(sd) / self.transform.scale
            return gp.GP(kernel, mean=self.mean, variance=1.0, noise=noise)
        noisy = options.noise != "none"
        named = set(options.hyperparameters)
        if "noise" in named:
            return gp.GP(kernel, mean=self.mean, variance=1.0, noise=0.1)
        variance = 1.0 if "variance" in named else None
        return gp.GP(kernel, mean=self.mean, variance=variance, nugget=1e-3 * noisy)

    def names(self, process: gp.GP) -> list[str]:
        """Users' names for the entries of theta, with the kernel's name where there are several."""
        entries = process.hyperparameters
        labels = self.problem.encoding.labels
        several = len({h.owner for h in entries} - {""}) > 1 or len(set(entries)) < len(entries)
        seen: Counter[Hyperparameter] = Counter()
        names = []
        for entry in entries:
            seen[entry] += 1
            owner = entry.owner + (f"_{seen[entry]}" if seen[entry] > 1 else "")
            column = "" if entry.column is None else f"[{labels[entry.column]}]"
            names.append((f"{owner}." if several and owner else "") + entry.kind + column)
        return names

    def units(self, process: gp.GP) -> Array:
        """What to multiply each hyperparameter by to have it in the data's units."""
        encoding = self.problem.encoding
        scale = self.transform.scale

        def unit(entry: Hyperparameter) -> float:
            if entry.kind in ("lengthscale", "period") and entry.column is not None:
                return encoding.inputs[encoding.owners[entry.column]].span
            return {"variance": scale * scale, "noise": scale}.get(entry.kind, 1.0)

        return np.array([unit(entry) for entry in process.hyperparameters])

    def search(self, process: gp.GP, fixed: Sequence[bool] = ()) -> Search:
        """The defaults, then the expression's numbers, then the `hyperparameters` option."""
        options = self.problem.options
        theta = process.theta
        shape = self.points, self.problem.U.shape[1]
        weak = options.inference != "mle"
        search = Search.default(process.hyperparameters, shape, weak=weak)
        known_noise = [len(theta) - 1] if self.problem.sd is not None else []
        for index in [*np.flatnonzero(fixed), *known_noise]:
            search = search.bounded(index, theta[index], theta[index])
        # Longer keys are more specific, and so come last and win.
        for key in sorted(options.hyperparameters, key=len):
            names = self.names(process)
            units = self.units(process)
            matches = [k for k, name in enumerate(names) if key in _aliases(name, process, k)]
            if not matches:
                known = [*dict.fromkeys(search.kinds), *names, "variance", "noise"]
                raise EmulatorError(f"hyperparameters: no '{key}' here. {suggestion(key, known)}")
            for index in matches:
                search = _apply(search, index, options.hyperparameters[key], units[index], key)
        return search


def _aliases(name: str, process: gp.GP, index: int) -> set[str]:
    """A hyperparameter's name with and without its kernel, its input and its level."""
    entry = process.hyperparameters[index]
    head, bracket, tail = name.partition("[")
    heads = {head, entry.kind, f"{entry.owner}.{entry.kind}"}
    tails = {"", bracket + tail, re.sub(r"=.*\]$", "]", bracket + tail)}
    return {head + tail for head in heads for tail in tails}


def _apply(search: Search, index: int, setting: Setting, unit: float, key: str) -> Search:
    kind = KINDS[search.kinds[index]]
    lower = search.lower[index]
    upper = search.upper[index]

    def theta(value: float) -> float:
        top = {"weight": 1.0, "power": 2.0}.get(search.kinds[index], math.inf)
        if value > top or (kind.warping != "identity" and value <= 0):
            allowed = "above 0" + (f" and at most {top:g}" if top < math.inf else "")
            raise EmulatorError(f"hyperparameters: {key} must be {allowed}, but got {value:g}.")
        return kind.to_theta(value / unit)

    if setting.value is not None:
        return search.bounded(index, theta(setting.value), theta(setting.value))
    if setting.min is not None and (setting.min != 0 or kind.warping == "identity"):
        lower = theta(setting.min)
        upper = max(upper, lower)
    if setting.max is not None:
        upper = theta(setting.max)
        lower = min(lower, upper)
    search = search.bounded(index, lower, upper)
    if setting.prior is None:
        return search
    families = {
        "uniform": gp.Uniform,
        "normal": gp.Normal,
        "lognormal": gp.LogNormal,
        "gamma": gp.Gamma,
    }
    if kind.warping == "identity" and setting.prior in ("lognormal", "gamma"):
        raise EmulatorError(f"hyperparameters: {key} can be negative. Give it a normal prior.")
    prior: Prior = families[setting.prior](
        **setting.model_dump(exclude_none=True, exclude={"prior", "min", "max"})
    )
    return search.with_prior(index, prior, unit)
