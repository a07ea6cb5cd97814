"""`emulator.fit`: from users' tables to a model of every output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from warnings import warn

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, EmulatorWarning, counted, listed
from emulator.models.blocks import Plan, fit_blocks
from emulator.models.data.encoding import Encoding, describe_input
from emulator.models.data.from_python import read_runs
from emulator.models.data.runs import Runs, too_few
from emulator.models.describing import describe_suspects
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.model import Model
from emulator.models.multifidelity.levels import LowerFidelities
from emulator.models.options import Options, parse_options
from emulator.models.regressors.problem import Problem
from emulator.models.surrogate import Block, Surrogate
from emulator.models.trust.failures import CrashClassifier, fit_crash_classifier
from emulator.numerics.arrays import Array
from emulator.outputs.declarations import Output, by_column, parse_outputs, usable
from emulator.outputs.spec import OutputSpec

# The key of the sds in use, among the runs' columns of noise.
KNOWN = ""


def fit(
    X: Any,
    y: Any,
    *,
    inputs: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    outputs: Sequence[str] | Mapping[str, Mapping[str, Any] | None] | None = None,
    gradients: Any = None,
    seed: int = 0,
    **options: Any,
) -> Model:
    """Fit an emulator to runs of a simulator.

    X: (runs, inputs), as an array, a data frame or a dict of columns. Text columns are categorical.
    y: (runs,) or (runs, outputs). A missing value drops the run for that output alone.
    inputs: their names, or a mapping from name to what the study file would say of it, such as
        `{"rate": {"scale": "log"}}`.
    outputs: their names, or a mapping of the same kind, such as `{"stress": {"min": 0}}`.
    gradients: (runs, inputs), or (runs, outputs, inputs), with NaN where one is unknown.
    seed: for `mcmc` and `variational` inference. Other fits use no random numbers.
    options: the model options, as in the study file.

    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 6, 12)
    >>> model = emulator.fit(x, np.sin(x))
    >>> model.predict([1.0]).mean.round(3)
    array([0.841])
    """
    settings = parse_options(options)
    runs = read_runs(X, y, inputs, outputs, gradients, settings.noise_column)
    return Model(fit_runs(runs, settings, seed))


def fit_runs(runs: Runs, settings: Options, seed: int, rows: Array | None = None) -> Surrogate:
    """Fit a model to the runs, or without its warnings to some rows of them."""
    runs = _with_known_sd(runs, settings).nested()
    runs = runs if rows is None else runs.without_points(rows)
    levels = (*runs.lower_fidelities, runs)
    if runs.fidelity and (count := int(runs.worked.sum())) < limits.FEWEST_RUNS:
        raise EmulatorError(
            f"At {runs.fidelity.name} = {runs.fidelity.levels[-1]}: {too_few(count)}"
        )
    names = runs.outputs
    values = runs.X
    flat = len(runs.outputs) == 1 and not runs.stacked
    columns = zip(runs.inputs.items(), np.vstack([level.X for level in levels]).T, strict=True)
    encoding = Encoding(
        tuple(describe_input(name, x, said) for (name, said), x in columns), runs.named
    )
    declared = by_column(names, parse_outputs(runs.declared))
    Ys, said = zip(*(usable(level.Y, names, declared) for level in levels), strict=True)
    Y = Ys[-1]
    warnings = [warning for some in said for warning in some]
    settings.check_names(encoding.names)
    notes = [
        f"Input {e.name} is constant, so it is ignored." for e in encoding.inputs if not e.width
    ]
    worked = np.asarray(np.isfinite(Y).any(axis=1))
    plans = [Plan.of(Y, *block) for block in _blocks(names, Y, settings, notes)]
    notes += [
        f"{plan.name}: {counted(lacking, 'run')} with no value left out."
        for plan in plans
        if (lacking := int((worked & ~plan.known).sum()))
    ]
    *lower, whole = (
        _posed(*pair, encoding, settings, seed) for pair in zip(levels, Ys, strict=True)
    )
    if settings.is_automatic:
        whole = replace(whole, lower_fidelities=tuple(lower))
    elif settings.type == "gp":
        unused = {"the gradients": runs.G is not None, "the coarser levels": bool(lower)}
        warnings += [f"Only the default GP uses {k}, not this one." for k, v in unused.items() if v]
    blocks, bounds, more = fit_blocks(whole, plans)
    warnings += more
    if all(block.failed for block in blocks):
        raise EmulatorError(blocks[0].part.summary[0])
    free = Output()
    ends = np.transpose([declared.get(k, free).ends for k in range(len(names))])
    bounds = np.clip(bounds, *ends)
    lower_fidelities = None
    if runs.fidelity:
        places = tuple(level.run_id - 1 for level in levels)
        lower_fidelities = LowerFidelities(
            runs.fidelity, tuple(c.X for c in runs.lower_fidelities), Ys[:-1], places, ends
        )
    warnings += [f"{b.name} could not be fitted. {b.part.summary[0]}" for b in blocks if b.failed]
    warnings += _poor_chains(blocks)
    model = Surrogate(
        encoding,
        names,
        tuple(blocks),
        values,
        Y,
        flat,
        tuple(dict.fromkeys(notes + warnings)),
        bounds if np.isfinite(bounds).any() else None,
        {
            name: said["unit"]
            for name, said in (runs.inputs | runs.declared).items()
            if "unit" in said
        },
        runs.constraints,
        fit_crash_classifier(whole.U, ~worked)
        if rows is None
        else CrashClassifier(float(np.mean(~worked))),
        lower_fidelities=lower_fidelities,
    )
    router = FidelityRouter(model)
    warnings += [f"{b.name}: {words}" for b in blocks for words in describe_suspects(router, b)]
    for warning in warnings if rows is None else ():
        warn(warning, EmulatorWarning, stacklevel=3)
    return model


def _posed(runs: Runs, Y: Array, encoding: Encoding, options: Options, seed: int) -> Problem:
    """One level's runs, with all their outputs."""
    G = None if runs.G is None else encoding.encode_gradients(runs.X, runs.G)
    U = encoding.encode(runs.X)
    sd = runs.noise.get(KNOWN)
    everything = np.ones(len(Y), dtype=bool)
    return Problem(U, Y, sd, encoding, options, seed, everything, G=G)


def _with_known_sd(runs: Runs, options: Options) -> Runs:
    """The runs with each one's noise sd, if they are known. One that gave nothing needs none."""
    if not options.known_noise:
        return runs
    noise = runs.noise.get(options.noise_column or KNOWN, options.noise)
    Y = runs.Y
    if np.ndim(noise) and len(noise) != len(Y):
        raise EmulatorError(
            f"noise has {counted(len(noise), 'value')} for {len(Y):,} runs. Give one each."
        )
    sd = np.broadcast_to(np.asarray(noise, dtype=float), len(Y))
    worked = np.isfinite(Y).any(axis=1)
    for row in np.flatnonzero(worked & ~((sd >= 0) & (sd < np.inf)))[:1]:
        raise EmulatorError(f"noise, row {row + 1}: got {sd[row]}, but an sd is zero or more.")
    if not sd[worked].any():
        raise EmulatorError("noise: every sd is zero. Use `noise: none`.")
    lower_fidelities = tuple(_with_known_sd(level, options) for level in runs.lower_fidelities)
    return replace(runs, noise={KNOWN: sd}, lower_fidelities=lower_fidelities)


def _blocks(
    names: Sequence[str], Y: Array, options: Options, notes: list[str]
) -> list[tuple[str, list[int], bool, bool]]:
    """Each block's name and columns, whether to reduce it, and whether it is a series."""
    singly = [(name, [k], False, False) for k, name in enumerate(names)]
    asked = options.components not in ("auto", "none")
    if options.known_noise or options.transform == "log" or options.hyperparameters:
        why = "a known noise, a log transform or hyperparameters are in one output's units"
        if asked:
            raise EmulatorError(f"components cannot be used, as {why}. Use `components: none`.")
        if options.components == "auto" and len(names) > limits.FEW_OUTPUTS:
            notes.append(f"Each output has a model of its own, as {why}.")
        return singly
    if options.components == "none":
        return singly
    most = 1 if asked else limits.FEW_OUTPUTS
    blocks = []
    rest = list[int]()
    for group in OutputSpec.from_columns(names):
        gappy = _gappy(Y, group.columns)
        # With gaps all along a series, it is better to lose those runs than its components.
        kept = sorted(
            set(group.columns) - (gappy if len(gappy) <= most else _empty(Y, gappy)),
            key=group.columns.index,
        )
        if len(kept) > most:
            blocks.append((group.name, kept, True, True))
        rest += set(group.columns) - set(kept if len(kept) > most else ())
    whole = sorted(set(rest) - _gappy(Y, rest))
    if len(whole) > most:
        blocks.append((listed([names[k] for k in whole], 3), whole, True, False))
        rest = list(set(rest) - set(whole))
    return blocks + [singly[k] for k in sorted(rest)]


def _gappy(Y: Array, columns: Sequence[int]) -> set[int]:
    """Those of some outputs that are missing from a run that has another of them."""
    known = np.isfinite(Y[:, list(columns)])
    return set(np.array(columns, dtype=int)[(~known[known.any(axis=1)]).any(axis=0)].tolist())


def _empty(Y: Array, columns: set[int]) -> set[int]:
    return {k for k in columns if np.isfinite(Y[:, k]).sum() < limits.FEWEST_RUNS}


def _poor_chains(blocks: list[Block]) -> list[str]:
    warnings = []
    for block in blocks:
        for part in block.part.scalar_regressors:
            estimates = getattr(part, "estimates", None)
            if estimates is not None and estimates.r_hat:
                from emulator.gp.inference.mcmc import convergence_warning

                warning = convergence_warning(
                    max(estimates.r_hat.values()), min(estimates.sample_size.values())
                )
                warnings += [f"{block.name}: {warning} Fix or bound some hyperparameters."] * bool(
                    warning
                )
    return warnings
