"""`emulator.sensitivity`, and the same analysis as a study runs it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.context import Outcome, ResultTable, StudyContext
from emulator.analysis.common.inputs import (
    DeclaredCorrelations,
    DeclaredInputs,
    declaring,
    input_distribution,
)
from emulator.analysis.common.leave_one_out import loo_errors
from emulator.analysis.common.outputs import choose_output, only_output, split_by_output
from emulator.analysis.sensitivity.main_effects import Effect, main_effects
from emulator.analysis.sensitivity.options import SensitivityOptions
from emulator.analysis.sensitivity.propagation import PROBABILITIES, propagate
from emulator.analysis.sensitivity.sample import POINTS, SCRAMBLES, PickFreezeSample, UndefinedError
from emulator.analysis.sensitivity.sobol import sobol_indices
from emulator.checks.errors import listed
from emulator.checks.spelling import spelt_as
from emulator.design.distribution import InputDistribution
from emulator.models.derived.quantities import Quantities
from emulator.models.model import Model, surrogate_of
from emulator.models.surrogate import Block, Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.progress import Progress
from emulator.numerics.seeds import stream
from emulator.outputs.spec import OutputSpec

# A longer series is analysed on this many of its elements.
MOST_ELEMENTS = 24
# A field is analysed on a weighted sample of this many of its cells.
MOST_CELLS = 64
# Outputs that share principal components are analysed together, up to this many columns at once.
MOST_COLUMNS = 64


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
    shapley, shapley_interval
        The Shapley effects, which share out interactions and dependence so that they sum to one.
    effects
        Each input's main effect by name, with the arrays `x`, `mean` and `sd`.
    values
        A sample of the output under the inputs' distributions, noise included. For a series, this
        and `effects` are of its average.
    probabilities, quantiles, quantile_interval
        Some quantiles of the output's distribution.
    warnings
        Reasons to doubt the answer.
    dependent
        The inputs that constraints, correlations or measured samples tie to others. They share
        their effects, so that `first` may exceed `total`, and a `total` of zero does not make one
        safe to hold fixed. Rank them by `shapley`.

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
    dependent: tuple[str, ...] = ()
    shapley: Array = field(default_factory=lambda: np.zeros(0))
    shapley_interval: Array = field(default_factory=lambda: np.zeros((2, 0)))


# For each emulator, what its latest analysis was of, and its results for outputs that shared it.
_LATEST: WeakKeyDictionary[Surrogate, tuple[str, dict[str, Sensitivity]]] = WeakKeyDictionary()


def sensitivity(
    model: Model,
    output: str | None = None,
    *,
    inputs: DeclaredInputs | None = None,
    constraints: str | Sequence[str] | None = None,
    correlations: DeclaredCorrelations | None = None,
    derived: Mapping[str, str] | None = None,
    seed: int = 0,
) -> Sensitivity:
    """Find which inputs drive an output: Sobol indices, Shapley and main effects, its distribution.

    Parameters
    ----------
    model
        A fitted emulator.
    output
        An output, a series, one of its elements or a derived quantity. It may be left out if there
        is only one.
    inputs
        Distributions by name, with the keys of the study file. Other inputs are as they were
        declared for the fit, or else uniform over the range of the runs.
    constraints
        Conditions on the inputs, besides the model's own.
    correlations, derived
        Correlations of inputs and derived quantities, as for `emulator.fit`, besides its own.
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
    surrogate = declaring(surrogate_of(model), correlations, derived)
    distribution = input_distribution(surrogate, inputs, constraints)
    name = spelt_as(output or only_output(surrogate) or "", surrogate.derived.formulas)
    if name in surrogate.derived.formulas:
        result = _analyse_derived(surrogate, name, distribution, np.random.default_rng(seed))
        adequacy.warn_caller(result.warnings)
        return result
    name, part = choose_output(surrogate, output, MOST_ELEMENTS)
    shared = (parts for parts in _batches(surrogate) if name in parts)
    parts = next(shared, {name: part})
    question = repr((list(parts), distribution, seed))
    if _LATEST.get(surrogate, ("",))[0] != question:
        results = _analyse(surrogate, parts, distribution, np.random.default_rng(seed))
        _LATEST[surrogate] = question, results
    result = deepcopy(_LATEST[surrogate][1][name])
    adequacy.warn_caller(result.warnings)
    return result


def run(context: StudyContext, options: SensitivityOptions) -> Outcome:
    """A study's sensitivity analysis. Its result is a `Sensitivity` for each output."""
    rng = np.random.default_rng(stream(context.seed, "sensitivity"))
    surrogate = context.surrogate
    distribution = input_distribution(surrogate)
    by_name: dict[str, Sensitivity] = {}
    progress = Progress("Outputs")
    output_count = len(surrogate.output_specs)
    progress.update(None, f"0 of {output_count:,}")
    for parts in _batches(surrogate):
        by_name |= _analyse(surrogate, parts, distribution, rng)
        progress.update(len(by_name) / output_count, f"{len(by_name):,} of {output_count:,}")
    results = [by_name[spec.name] for spec in surrogate.output_specs if spec.name in by_name]
    undefined = []
    for name in surrogate.derived.formulas:
        try:
            results.append(_analyse_derived(surrogate, name, distribution, rng))
        except UndefinedError as error:
            undefined.append(str(error))
    indices = []
    quantiles = []
    for s in results:
        sobol = (s.first, s.total, *s.first_interval, *s.total_interval)
        by_input = zip(s.inputs, *sobol, s.shapley, *s.shapley_interval, strict=True)
        indices += [(s.output, *row) for row in by_input]
        by_probability = zip(s.probabilities, s.quantiles, *s.quantile_interval, strict=True)
        quantiles += [(s.output, *row) for row in by_probability]
    limits = ["first_lower", "first_upper", "total_lower", "total_upper"]
    limits += ["shapley", "shapley_lower", "shapley_upper"]
    tables = {
        "indices": ResultTable(["output", "input", "first", "total", *limits], indices),
        "quantiles": ResultTable(["output", "probability", "value", "lower", "upper"], quantiles),
    }
    warnings = [warning for s in results for warning in s.warnings]
    return Outcome(results, tables, warnings + undefined)


def _batches(surrogate: Surrogate) -> Iterator[dict[str, Surrogate]]:
    """Each output's surrogate by name, in batches of those that share their regressors."""
    block_of = {surrogate.outputs[k]: block for block in surrogate.blocks for k in block.columns}
    batches: dict[Block, dict[str, Surrogate]] = {}
    for name, part in split_by_output(surrogate, MOST_ELEMENTS).items():
        if name in surrogate.fields:
            cells, _ = surrogate.fields[name].representative_cells(MOST_CELLS)
            yield {
                name: surrogate.select([OutputSpec.element_name(name, k) for k in cells.tolist()])
            }
            continue
        block = block_of[part.outputs[0]]
        batch = batches.setdefault(block, {})
        batch[name] = part
        if sum(len(each.outputs) for each in batch.values()) >= MOST_COLUMNS:
            yield batches.pop(block)
    yield from batches.values()


def _analyse(
    whole: Surrogate,
    parts: Mapping[str, Surrogate],
    distribution: InputDistribution,
    rng: np.random.Generator,
) -> dict[str, Sensitivity]:
    """The whole sensitivity analysis of some outputs or series, from samples that they share."""
    surrogate = whole.select([column for part in parts.values() for column in part.outputs])
    groups = [[surrogate.outputs.index(x) for x in part.outputs] for part in parts.values()]
    weights = np.ones(len(surrogate.outputs))
    for name, columns in zip(parts, groups, strict=True):
        if name in whole.fields:
            weights[columns] = whole.fields[name].representative_cells(MOST_CELLS)[1]
    A, B = distribution.sample_pair(POINTS, SCRAMBLES, rng)
    sample = PickFreezeSample(surrogate, distribution, A, B, weights=weights)
    errors = loo_errors(surrogate)
    by_output = {name: errors[part.output_specs[0].name] for name, part in parts.items()}
    poor_fits = {
        name: adequacy.poor_fit_sentences({name: error}, len(whole.inputs))
        for name, error in by_output.items()
    }
    return _results(sample, groups, poor_fits, rng)


def _analyse_derived(
    whole: Surrogate, name: str, distribution: InputDistribution, rng: np.random.Generator
) -> Sensitivity:
    """The whole sensitivity analysis of one derived quantity."""
    derived = Quantities(whole, [name])
    surrogate = derived.ingredients.surrogate
    A, B = distribution.sample_pair(POINTS, SCRAMBLES, rng)
    sample = PickFreezeSample(surrogate, distribution, A, B, derived)
    return _results(sample, [[0]], {name: adequacy.poor_fit_warnings(surrogate)}, rng)[name]


def _results(
    sample: PickFreezeSample,
    groups: Sequence[Sequence[int]],
    poor_fits: Mapping[str, list[str]],
    rng: np.random.Generator,
) -> dict[str, Sensitivity]:
    """The analysis of each group of a sample's columns, which `poor_fits` names and warns of."""
    distribution = sample.distribution
    averaging = np.zeros((sample.f_A.shape[1], len(groups)))
    for k, columns in enumerate(groups):
        averaging[columns, k] = 1 if sample.weights is None else sample.weights[columns]
    averaging /= averaging.sum(axis=0)
    indices = sobol_indices(sample, groups, rng)
    samples = propagate(sample, averaging, rng)
    effects = {name: main_effects(sample, name, averaging) for name in distribution.names}
    shared_warnings = _input_warnings(sample)
    return {
        name: Sensitivity(
            output=name,
            inputs=tuple(distribution.names),
            **indices[k]._asdict(),
            effects={key: of_input[k] for key, of_input in effects.items()},
            probabilities=np.array(PROBABILITIES),
            **samples[k]._asdict(),
            warnings=(*poor_fit, *shared_warnings),
            dependent=tuple(x for x in distribution.names if x in distribution.dependent),
        )
        for k, (name, poor_fit) in enumerate(poor_fits.items())
    }


def _input_warnings(sample: PickFreezeSample) -> list[str]:
    """Sentences on inputs that go beyond the runs, or whose indices are easily misread."""
    surrogate = sample.surrogate
    distribution = sample.distribution
    consequence = "The indices and quantiles rest on such combinations."
    warnings = [
        *adequacy.extrapolation_warnings(surrogate, sample.A, "the inputs' values"),
        *adequacy.unreachable_warnings(distribution),
        *adequacy.dependence_warnings(surrogate, distribution, distribution.names, consequence),
    ]
    if tied := sorted(distribution.determined & distribution.dependent):
        warnings.append(
            f"An equality fixes each of {listed(tied)} once the others are known, so their total"
            " indices are zero however much they matter. Compare their Shapley effects."
        )
    return warnings
