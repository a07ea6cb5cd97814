"""`emulator.fit`: from users' tables to a model of every output."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from emulator import limits
from emulator.arrays import Array
from emulator.errors import EmulatorError, EmulatorWarning, counted, listed
from emulator.models.arguments import known_sd, read_inputs, read_outputs, too_few
from emulator.models.components import Components, Expansion, expand
from emulator.models.model import Block, Model
from emulator.models.options import Options, parse_options
from emulator.models.problem import Problem
from emulator.models.regressor import Constant, Regressor
from emulator.models.transform import Transform
from emulator.series import group_outputs

# Imported on use, so that a baseline does not wait for the compiled loops.
FITTERS = {
    "gp": "emulator.models.gaussian.fit:fit_gp",
    "mars": "emulator.models.mars:fit_mars",
    "linear": "emulator.models.regression:fit_linear",
}


def fit(
    X: Any,
    y: Any,
    *,
    inputs: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    outputs: Sequence[str] | None = None,
    seed: int = 0,
    **options: Any,
) -> Model:
    """Fit an emulator to runs of a simulator.

    X: (runs, inputs), as an array, a data frame or a dict of columns. Text columns are categorical.
    y: (runs,) or (runs, outputs). A missing value drops the run for that output alone.
    inputs: their names, or a mapping from name to what the study file would say of it, such as
        `{"rate": {"scale": "log"}}`.
    outputs: their names.
    seed: for `mcmc` and `variational` inference. Other fits use no random numbers.
    options: the model options, as in the study file.

    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 6, 12)
    >>> model = emulator.fit(x, np.sin(x))
    >>> model.predict([1.0]).mean.round(3)
    array([0.841])
    """
    settings = parse_options(options)
    encoding, values, noise = read_inputs(X, inputs, settings)
    names, Y, flat = read_outputs(y, outputs, len(values))
    sd = None if noise is None else known_sd(noise, Y)
    settings.check_names(encoding.names)
    U = encoding.encode(values)
    notes = [
        f"Input {e.name} is constant, so it is ignored." for e in encoding.inputs if not e.width
    ]
    plans: list[tuple[str, Array, Array, Expansion | None, int]] = []
    problems: list[Problem] = []
    for name, columns, reduce, is_series in _blocks(names, Y, settings, notes):
        used: Any = np.isfinite(Y[:, columns]).all(axis=1)
        if not used.all():
            notes.append(f"{name}: {counted(int((~used).sum()), 'run')} with no value left out.")
        targets, expansion = Y[:, columns][used], None
        if reduce and used.sum() >= limits.FEWEST_RUNS:
            expansion, targets = expand(targets, settings.components, is_series)
        count = targets.shape[1] if expansion else 1
        plans.append((name, np.array(columns), used, expansion, count))
        some, some_sd = (U, sd) if used.all() else (U[used], None if sd is None else sd[used])
        problems += [
            Problem(some, t, some_sd, encoding, settings, seed, used) for t in targets.T[:count]
        ]
    fitted, blocks, doubts = iter(_fit_all(problems)), [], []
    for name, positions, used, expansion, count in plans:
        parts = [next(fitted) for _ in range(count)]
        singly = [Block(name, positions, used, part) for part in parts]
        block = next((b for b in singly if b.failed), singly[0])
        if block.failed:
            doubts.append(f"{name} could not be fitted. {block.part.summary[0]}")
        elif expansion is not None:
            block = Block(name, positions, used, Components(expansion, tuple(parts)))
        blocks.append(block)
    if all(block.failed for block in blocks):
        raise EmulatorError(blocks[0].part.summary[0])
    doubts += _poor_chains(blocks)
    for doubt in doubts:
        warnings.warn(doubt, EmulatorWarning, stacklevel=2)
    return Model(
        encoding, names, tuple(blocks), values, Y, flat, tuple(dict.fromkeys(notes + doubts))
    )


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
    most, blocks, rest = 1 if asked else limits.FEW_OUTPUTS, [], list[int]()
    for group in group_outputs(names):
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


def _fitter_for(options: Options) -> Callable[[Problem], Regressor]:
    """The function that fits this type of model to one output."""
    module, function = FITTERS[options.type].split(":")
    return getattr(importlib.import_module(module), function)


def _fit_one(problem: Problem) -> Regressor:
    """A model of one output, or NaN with the reason, so that the other outputs can finish."""
    y = problem.y
    try:
        if len(y) < limits.FEWEST_RUNS:
            raise EmulatorError(too_few(len(y)))
        if np.ptp(y) <= 4e-16 * np.abs(y).max() and problem.sd is None:
            sentence = f"Every run gave {y[0]:.6g}, so it predicts that constant."
            return Constant(Transform(), (sentence,), float(y[0]))
        return _fitter_for(problem.options)(problem)
    except (EmulatorError, np.linalg.LinAlgError) as error:
        return Constant(Transform(), (str(error),), np.nan)


def _fit_all(problems: list[Problem]) -> list[Regressor]:
    """Fit each problem: in other processes, where the work outweighs starting them."""
    options, runs = problems[0].options, len(problems[0].y)
    if options.type == "gp" and len(problems) > 1 and runs <= 20_000:
        import joblib

        from emulator.gp.threads import available

        workers = min(available(), len(problems))
        if workers > 1 and (runs * len(problems) >= 1000 or options.inference == "mcmc"):
            return joblib.Parallel(workers, max_nbytes=None)(
                map(joblib.delayed(_fit_one), problems)
            )
    return [_fit_one(problem) for problem in problems]


def _poor_chains(blocks: list[Block]) -> list[str]:
    doubts = []
    for block in blocks:
        for part in block.part.scores if isinstance(block.part, Components) else [block.part]:
            estimates = getattr(part, "estimates", None)
            if estimates is not None and estimates.r_hat:
                from emulator.gp.mcmc import doubt_about

                doubt = doubt_about(
                    max(estimates.r_hat.values()), min(estimates.sample_size.values())
                )
                doubts += [f"{block.name}: {doubt} Fix or bound some hyperparameters."] * bool(
                    doubt
                )
    return doubts
