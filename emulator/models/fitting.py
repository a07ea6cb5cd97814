"""`emulator.fit`, and the stages that take a table of runs to a surrogate of every output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from warnings import warn

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, EmulatorWarning, counted
from emulator.formulas.derived import Derived
from emulator.models.block_plan import BlockPlan, plan_blocks
from emulator.models.blocks import FittedBlocks, fit_blocks
from emulator.models.data.distribution import distribution_of_runs
from emulator.models.data.encoding import Encoding, describe_input
from emulator.models.data.formula_spelling import with_constraints
from emulator.models.data.from_python import read_runs
from emulator.models.data.runs import Runs, too_few_runs_message
from emulator.models.derived.declaring import adding_correlations, adding_derived
from emulator.models.describing import describe_suspects
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.fields.fit import with_extreme_cells, with_gaps_filled, with_whole_fields
from emulator.models.model import Model
from emulator.models.multifidelity.levels import LowerFidelities
from emulator.models.options import Options, parse_options
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.settings import FitSettings
from emulator.models.surrogate import Block, Surrogate
from emulator.models.trust.failures import CrashClassifier, fit_crash_classifier
from emulator.numerics.arrays import Array
from emulator.outputs.declarations import Output, by_column, parse_outputs, without_invalid_values

# The key in `Runs.noise` of the known noise sds that this fit uses, however the user gave them.
_NOISE_IN_USE = ""


def fit(
    X: Any,
    y: Any,
    *,
    inputs: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    outputs: Sequence[str] | Mapping[str, Mapping[str, Any] | None] | None = None,
    gradients: Any = None,
    constraints: str | Sequence[str] | None = None,
    correlations: Sequence[tuple[str, str, float]] | None = None,
    derived: Mapping[str, str] | None = None,
    seed: int = 0,
    **options: Any,
) -> Model:
    """Fit an emulator, or surrogate model, to runs of a simulator.

    With no options, each output gets an ensemble of Gaussian processes (GPs), weighted by
    cross-validation. That fit chooses whether to take logarithms, rejects outliers, and calibrates
    its intervals. Naming a `kernel` gives one GP with exactly that kernel.

    Parameters
    ----------
    X
        (runs, inputs): an array, a data frame or a dict of columns; or (runs,) for one input.
        Text columns are categorical.
    y
        (runs,) or (runs, outputs), in any of those forms. NaN drops a run for that output alone,
        and a run with no output at all counts as a failure of the simulator. A field is an
        array (runs, rows, columns) or with more axes, or an xarray object whose first axis is the
        runs; NaN marks a masked cell. A dict or a `Dataset` may hold fields and other outputs.
    inputs
        The inputs' names. Or, by name, what the study file would say of each, such as
        `{"rate": {"scale": "log"}}`, or `{"mesh": {"fidelities": ["coarse", "fine"]}}` for
        multi-fidelity runs (co-kriging). Unnamed inputs are `x1`, `x2` and so on.
    outputs
        The outputs' names. Or, by name, their bounds and codes for failure, such as
        `{"stress": {"min": 0, "missing": [-999]}}`.
    gradients
        The outputs' derivatives, for gradient-enhanced kriging: (runs, inputs), or
        (runs, outputs, inputs), with NaN where one is unknown.
    constraints
        Conditions on the inputs, such as "a + b <= 1". Every analysis keeps to them, and a
        prediction that breaks one is marked `outside`.
    correlations
        Pearson's correlations of pairs of inputs, such as `[("load", "wind", 0.5)]`, for analyses.
    derived
        Formulas of inputs and outputs by name, such as `{"peak": "max(curve)"}`. They are predicted
        after the outputs, and analyses take them as they do outputs.
    seed
        For `mcmc` and `variational` inference. Other fits use no random numbers.
    **options
        The model options, as in the study file. The first value of each is its default.

        - `type`: "gp"; or a baseline, "linear" (least squares) or "mars" (regression splines).
        - `degree`: None; or 1 or 2, of the polynomial in "linear" or the interactions in "mars".
        - `kernel`: "auto"; a name, such as "matern52"; sums and products of names; or "none".
        - `isotropic`: False; or True, for one lengthscale for all the inputs.
        - `mean`: "constant", "zero", "linear", "quadratic", a basis of formulas, or one formula.
        - `noise`: "auto", "none", "heteroskedastic"; or known sds: one, a list, {"column": name}.
        - `transform`: None, "auto", "none" or "log", of y. None is "auto" if `kernel` is.
        - `outliers`: None, "auto" (reject them) or "none". None is "auto" for the ensemble.
        - `inference`: "map", "mle", "variational" or "mcmc", for the hyperparameters.
        - `solver`: "auto" (exact up to 2,500 distinct points), "exact", "vecchia" or "inducing".
        - `neighbours`: 140, the number of runs that each prediction of "vecchia" uses.
        - `inducing_points`: 2500, the most points that "inducing" may use.
        - `components`: "auto" (PCA of over 16 outputs), "none", a count, or a share of variance.
        - `hyperparameters`: {}; or values, bounds or priors by name, as in {"lengthscale": 2.0}.

    Returns
    -------
    Model
        The fitted emulator. Printing it says what was chosen, and which inputs matter.

    Raises
    ------
    EmulatorError
        If the data or the options are invalid, or no output could be fitted.

    Warns
    -----
    EmulatorWarning
        If outliers were rejected, some data went unused, one of several outputs could not be
        fitted, or Markov chains did not converge.

    See Also
    --------
    load : Read a model that `Model.save` wrote.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 6, 12)
    >>> model = emulator.fit(x, np.sin(x))
    >>> model.predict([1.0]).mean.round(3)
    array([0.841])

    Kriging with a chosen kernel, through named runs that have no noise:

    >>> model = emulator.fit({"angle": x}, {"height": np.sin(x)}, kernel="matern52", noise="none")
    >>> model({"angle": [1.0, 2.0]}).round(1)
    array([[0.8],
           [0.9]])
    """
    parsed = parse_options(options)
    runs = read_runs(X, y, inputs, outputs, gradients, parsed.noise_column)
    levels = {name: keys.get("levels", ()) for name, keys in runs.nested().inputs.items()}
    runs = replace(runs, constraints=with_constraints(runs.constraints, constraints, levels))
    quantities = adding_derived(Derived(), derived, levels, runs.constraints, runs.names)
    pairs = adding_correlations((), correlations, list(levels))
    distribution_of_runs(runs.inputs, runs.X, runs.constraints, pairs)
    surrogate = fit_runs(runs, parsed, seed)
    is_flat = surrogate.flat and not quantities.formulas
    return Model(replace(surrogate, flat=is_flat, correlations=pairs, derived=quantities))


def fit_runs(
    runs: Runs,
    options: Options,
    seed: int,
    rows: Array | None = None,
    settings: FitSettings | None = None,
    encoding: Encoding | None = None,
    *,
    whole_fields: bool = True,
) -> Surrogate:
    """Fit a surrogate of every output to a table of runs. All fits go through this function.

    Parameters
    ----------
    runs
        The training runs, at all fidelities.
    options, seed
        The model options, and the seed of any random numbers.
    rows
        For a refit, as in cross-validation: a mask or the indices of the highest-fidelity runs to
        use. A refit issues no warnings, and fits no crash classifier.
    settings
        Other stages for the default fit, to measure what they buy.
    encoding
        That of another surrogate, whose blocks these are to join.
    whole_fields
        False saves the time of extending each field from its columns to all its cells.
    """
    is_refit = rows is not None
    runs = _training_runs(runs, options, rows)
    encoding = encoding or _build_encoding(runs)
    outputs = runs.outputs
    runs = with_extreme_cells(runs)
    declared = by_column(runs.outputs, parse_outputs(runs.declared))
    runs, warnings = _drop_invalid_values(runs, declared)
    filled = with_gaps_filled(runs)
    options = options.spelt_for(encoding.names)
    options.check_names(encoding.names)

    plans, plan_notes = plan_blocks(runs.outputs, filled.Y, options, runs.fields)
    notes = [*_constant_input_notes(encoding), *plan_notes, *_missing_value_notes(runs, plans)]
    problem = _problem_of_all_outputs(filled, encoding, options, seed)
    if settings:
        problem = replace(problem, settings=settings)
    unbounded = Output()
    bounds = np.transpose([declared.get(k, unbounded).ends for k in range(len(runs.outputs))])
    fitted = fit_blocks(problem, plans, bounds)
    if all(block.failed for block in fitted.blocks):
        raise EmulatorError(fitted.blocks[0].part.summary[0])
    warnings += _unused_data_warnings(runs, options)
    warnings += fitted.warnings
    warnings += _failed_block_warnings(fitted.blocks)
    warnings += _convergence_warnings(fitted.blocks)

    # A crash at any fidelity is taken as a sign that the others would crash there too.
    levels = (*runs.lower_fidelities, runs)
    crashed = np.concatenate([~level.worked for level in levels])
    if is_refit:
        classifier = CrashClassifier(float(np.mean(crashed)))
    else:
        U = encoding.encode(np.vstack([level.X for level in levels]))
        classifier = fit_crash_classifier(U, crashed)
    surrogate = _assemble_surrogate(runs, encoding, bounds, fitted, classifier, notes + warnings)
    if runs.fields:
        if whole_fields:
            surrogate = with_whole_fields(surrogate, filled, uses_levels=options.is_automatic)
        surrogate = surrogate.select(outputs)

    warnings += _outlier_warnings(surrogate)
    if not is_refit:
        for warning in warnings:
            # The level is that of whoever called `fit`.
            warn(warning, EmulatorWarning, stacklevel=3)
    return surrogate


def _training_runs(runs: Runs, options: Options, rows: Array | None) -> Runs:
    """The runs as a fit needs them: with any known noise, split by fidelity, and cut to `rows`."""
    runs = _with_known_noise(runs, options).nested()
    if rows is not None:
        runs = runs.training_subset(rows)
    count = int(runs.worked.sum())
    if runs.fidelity and count < limits.FEWEST_RUNS:
        raise EmulatorError(
            f"At {runs.fidelity.name} = {runs.fidelity.levels[-1]}: {too_few_runs_message(count)}"
        )
    return runs


def _with_known_noise(runs: Runs, options: Options) -> Runs:
    """If the options give the noise sd, check it and attach one to each run, at every fidelity.

    The sds go in `Runs.noise`, under `_NOISE_IN_USE`. That of a run with no output is not checked.
    """
    if not options.known_noise:
        return runs
    noise = runs.noise.get(options.noise_column or _NOISE_IN_USE, options.noise)
    if np.ndim(noise) and len(noise) != len(runs):
        raise EmulatorError(
            f"noise has {counted(len(noise), 'value')} for {len(runs):,} runs. Give one each."
        )
    sd = np.broadcast_to(np.asarray(noise, dtype=float), len(runs))
    worked = runs.worked
    invalid = worked & ~((sd >= 0) & (sd < np.inf))
    if invalid.any():
        row = invalid.argmax()
        raise EmulatorError(f"noise, row {row + 1}: got {sd[row]}, but an sd is zero or more.")
    if not sd[worked].any():
        raise EmulatorError("noise: every sd is zero. Use `noise: none`.")
    lower_fidelities = tuple(_with_known_noise(level, options) for level in runs.lower_fidelities)
    return replace(runs, noise={_NOISE_IN_USE: sd}, lower_fidelities=lower_fidelities)


def _build_encoding(runs: Runs) -> Encoding:
    """The encoding that scales the inputs of the runs, at all fidelities, to the unit cube."""
    X = np.vstack([level.X for level in (*runs.lower_fidelities, runs)])
    pairs = zip(runs.inputs.items(), X.T, strict=True)
    inputs = tuple(describe_input(name, x, declared) for (name, declared), x in pairs)
    return Encoding(inputs, runs.named)


def _drop_invalid_values(runs: Runs, declared: Mapping[int, Output]) -> tuple[Runs, list[str]]:
    """Replace by NaN, at every fidelity, the outputs that are failure codes or out of bounds.

    `declared` is keyed by column. Returns the runs, and warnings of the values out of bounds.
    """
    levels = []
    warnings = []
    for level in (*runs.lower_fidelities, runs):
        Y, level_warnings = without_invalid_values(level.Y, runs.outputs, declared)
        levels.append(replace(level, Y=Y))
        warnings += level_warnings
    return replace(levels[-1], lower_fidelities=tuple(levels[:-1])), warnings


def _problem_of_all_outputs(runs: Runs, encoding: Encoding, options: Options, seed: int) -> Problem:
    """Encode the runs as one `Problem`, whose y is the matrix of all their outputs.

    Lower fidelities are included only for the automatic GP, since no other model uses them.
    """
    lower_fidelities: tuple[Problem, ...] = ()
    if options.is_automatic:
        lower_fidelities = tuple(
            _problem_of_all_outputs(level, encoding, options, seed)
            for level in runs.lower_fidelities
        )
    return Problem(
        U=encoding.encode(runs.X),
        y=runs.Y,
        sd=runs.noise.get(_NOISE_IN_USE),
        encoding=encoding,
        options=options,
        seed=seed,
        used=np.ones(len(runs), dtype=bool),
        G=None if runs.G is None else encoding.encode_gradients(runs.X, runs.G),
        lower_fidelities=lower_fidelities,
    )


def _assemble_surrogate(
    runs: Runs,
    encoding: Encoding,
    declared_bounds: Array,
    fitted: FittedBlocks,
    classifier: CrashClassifier,
    notes: list[str],
) -> Surrogate:
    """Put the fitted blocks together with their training runs, bounds and units, as a `Surrogate`.

    An output's bounds are the tighter of its `declared_bounds` and any censoring limits that its
    fit found.
    """
    bounds = np.clip(fitted.censoring_limits, *declared_bounds)
    lower_fidelities = None
    if runs.fidelity:
        lower_fidelities = LowerFidelities(
            runs.fidelity,
            X=tuple(level.X for level in runs.lower_fidelities),
            Y=tuple(level.Y for level in runs.lower_fidelities),
            rows=tuple(level.run_id - 1 for level in (*runs.lower_fidelities, runs)),
            bounds=declared_bounds,
        )
    in_files = {name: {"unit": each.unit} for name, each in runs.layouts.items() if each.unit}
    declarations = runs.inputs | {
        name: in_files.get(name, {}) | keys for name, keys in runs.declared.items()
    }
    return Surrogate(
        encoding,
        runs.outputs,
        tuple(fitted.blocks),
        runs.X,
        runs.Y,
        flat=len(runs.outputs) == 1 and not runs.y_is_matrix,
        notes=tuple(dict.fromkeys(notes)),
        bounds=bounds if np.isfinite(bounds).any() else None,
        units={name: keys["unit"] for name, keys in declarations.items() if "unit" in keys},
        constraints=runs.constraints,
        failures=classifier,
        lower_fidelities=lower_fidelities,
    )


def _constant_input_notes(encoding: Encoding) -> list[str]:
    """A note for each input that has the same value in every run."""
    constants = [entry.name for entry in encoding.inputs if not entry.width]
    return [f"Input {name} is constant, so it is ignored." for name in constants]


def _missing_value_notes(runs: Runs, plans: list[BlockPlan]) -> list[str]:
    """A note for each block that cannot use some runs which did give other outputs."""
    worked = runs.worked
    notes = []
    for plan in plans:
        count = int((worked & ~plan.complete).sum())
        if count:
            notes.append(f"{plan.name}: {counted(count, 'run')} with no value left out.")
    return notes


def _unused_data_warnings(runs: Runs, options: Options) -> list[str]:
    """Warnings that a GP other than the automatic one ignores gradients and lower fidelities."""
    if options.is_automatic or options.type != "gp":
        return []
    unused = []
    if runs.G is not None:
        unused.append("the gradients")
    if runs.lower_fidelities:
        unused.append("the coarser levels")
    return [f"Only the default GP uses {data}, not this one." for data in unused]


def _failed_block_warnings(blocks: list[Block]) -> list[str]:
    """A warning, with the reason, for each block that could not be fitted."""
    failed = [block for block in blocks if block.failed]
    return [f"{block.name} could not be fitted. {block.part.summary[0]}" for block in failed]


def _convergence_warnings(blocks: list[Block]) -> list[str]:
    """A warning for each MCMC fit whose R-hat is too high, or effective sample size too low."""
    warnings = []
    for block in blocks:
        for regressor in block.part.scalar_regressors:
            estimates = getattr(regressor, "estimates", None)
            if estimates is None or not estimates.r_hat:
                continue
            from emulator.gp.inference.mcmc import convergence_warning

            warning = convergence_warning(
                max(estimates.r_hat.values()), min(estimates.sample_size.values())
            )
            if warning:
                warnings.append(f"{block.name}: {warning} Fix or bound some hyperparameters.")
    return warnings


def _outlier_warnings(surrogate: Surrogate) -> list[str]:
    """Warnings that name the runs which each block rejected as outliers, at any fidelity."""
    router = FidelityRouter(surrogate)
    return [
        f"{block.name}: {sentence}"
        for block in surrogate.blocks
        for sentence in describe_suspects(router, block)
    ]
