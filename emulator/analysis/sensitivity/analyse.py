"""`emulator.sensitivity`, and the same analysis as a study runs it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import DeclaredInputs, input_distribution
from emulator.analysis.common.outputs import choose_output, split_by_output
from emulator.analysis.sensitivity.main_effects import Effect, main_effect
from emulator.analysis.sensitivity.options import SensitivityOptions
from emulator.analysis.sensitivity.propagation import PROBABILITIES, propagate
from emulator.analysis.sensitivity.sobol import POINTS, SCRAMBLES, sobol_indices
from emulator.design.distribution import InputDistribution
from emulator.models.model import Model, surrogate_of
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream

# A longer series is analysed on this many of its elements.
MOST_ELEMENTS = 24


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The result of `emulator.sensitivity`, for one output or for one series as a whole.

    Every interval is 95%, is given as (lower, upper), and includes the emulator's uncertainty.

    Attributes
    ----------
    output, inputs
        Their names.
    first, first_interval
        (inputs,) and (2, inputs): the first-order Sobol indices, each the share of the variance
        that is due to one input alone.
    total, total_interval
        The total Sobol indices, which include each input's interactions.
    effects
        Each input's main effect by name, with the arrays `x`, `mean` and `sd`.
    values
        A sample of the output under the inputs' distributions, noise included. For a series, this
        and `effects` are of its average.
    probabilities, quantiles, quantile_interval
        Some quantiles of the output's distribution.
    warnings
        Reasons to doubt the answer.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 10, 11)
    >>> result = emulator.sensitivity(emulator.fit(x, 2 * x, type="linear"))
    >>> result.probabilities[2:5], result.quantiles[2:5].round(1)
    (array([0.25, 0.5 , 0.75]), array([ 5., 10., 15.]))
    """

    output: str
    inputs: tuple[str, ...]
    first: Array
    first_interval: Array
    total: Array
    total_interval: Array
    effects: dict[str, Effect]
    values: Array
    probabilities: Array
    quantiles: Array
    quantile_interval: Array
    warnings: tuple[str, ...]


def sensitivity(
    model: Model, output: str | None = None, *, inputs: DeclaredInputs | None = None, seed: int = 0
) -> Sensitivity:
    """Find which inputs drive an output: Sobol indices, main effects and its distribution.

    The inputs are independent, but for any constraints of the model's study.

    Parameters
    ----------
    model
        A fitted emulator.
    output
        An output, a series or one of its elements. It may be left out if there is only one.
    inputs
        Distributions by name, with the keys of the study file. Other inputs are as they were
        declared for the fit, or else uniform over the range of the runs.
    seed
        Seeds the Monte Carlo samples.

    Returns
    -------
    Sensitivity
        The indices, effects and quantiles, with their intervals.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> X = np.random.default_rng(0).random((30, 2))
    >>> box = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}}
    >>> model = emulator.fit(X, 2 * X[:, 0] + X[:, 1], inputs=box, type="linear")
    >>> emulator.sensitivity(model).total.round(2)
    array([0.8, 0.2])
    """
    surrogate = surrogate_of(model)
    name, part = choose_output(surrogate, output, MOST_ELEMENTS)
    distribution = input_distribution(surrogate, inputs)
    result = _analyse_output(name, part, distribution, np.random.default_rng(seed))
    adequacy.warn_caller(result.warnings)
    return result


def run(context: StudyContext, options: SensitivityOptions) -> Outcome:
    """A study's sensitivity analysis. Its result is a `Sensitivity` for each output."""
    rng = np.random.default_rng(stream(context.seed, "sensitivity"))
    distribution = input_distribution(context.surrogate)
    parts = split_by_output(context.surrogate, MOST_ELEMENTS)
    results = [_analyse_output(name, part, distribution, rng) for name, part in parts.items()]
    indices = []
    quantiles = []
    for s in results:
        by_input = zip(
            s.inputs, s.first, s.total, *s.first_interval, *s.total_interval, strict=True
        )
        indices += [(s.output, *row) for row in by_input]
        by_probability = zip(s.probabilities, s.quantiles, *s.quantile_interval, strict=True)
        quantiles += [(s.output, *row) for row in by_probability]
    limits = ["first_lower", "first_upper", "total_lower", "total_upper"]
    tables = {
        "indices": ResultTable(["output", "input", "first", "total", *limits], indices),
        "quantiles": ResultTable(["output", "probability", "value", "lower", "upper"], quantiles),
    }
    return Outcome(results, tables, [warning for s in results for warning in s.warnings])


def _analyse_output(
    name: str, surrogate: Surrogate, distribution: InputDistribution, rng: np.random.Generator
) -> Sensitivity:
    """The whole sensitivity analysis of a surrogate of one output or series."""
    A, B = distribution.sample_pair(POINTS, SCRAMBLES, rng)
    at_A = surrogate.predict(A, noise=False)
    indices = sobol_indices(surrogate, distribution, A, B, at_A.mean, rng)
    sample = propagate(surrogate, A, at_A, rng)
    warnings = (
        *adequacy.poor_fit_warnings(surrogate),
        *adequacy.extrapolation_warnings(surrogate, A, "the inputs' values"),
        *adequacy.dependence_warnings(
            surrogate, distribution.names, "The indices and quantiles rest on such combinations."
        ),
    )
    return Sensitivity(
        output=name,
        inputs=tuple(distribution.names),
        **indices._asdict(),
        effects={key: main_effect(surrogate, distribution, key) for key in distribution.names},
        probabilities=np.array(PROBABILITIES),
        **sample._asdict(),
        warnings=warnings,
    )
