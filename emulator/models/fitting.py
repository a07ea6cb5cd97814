"""`emulator.fit`: from users' tables to a model of every output."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from emulator import limits
from emulator.arrays import Array, Coded
from emulator.errors import EmulatorError, EmulatorWarning, counted, listed, suggestion
from emulator.models import frames
from emulator.models.components import Components, Expansion, expand
from emulator.models.encoding import Encoding, describe_input, is_log, read_column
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
DECLARABLE = (
    "min",
    "max",
    "scale",
    "type",
    "levels",
    "distribution",
    "mean",
    "sd",
    "median",
    "sigma",
    "mode",
)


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
    encoding, values, sd = _read_inputs(X, inputs, settings)
    names, Y, flat = _read_outputs(y, outputs, len(values))
    settings.check_names(encoding.names)
    U = encoding.encode(values)
    notes = [
        f"Input {e.name} is constant, so it is ignored." for e in encoding.inputs if not e.width
    ]
    plans: list[tuple[str, Array, Array, Expansion | None, int]] = []
    problems: list[Problem] = []
    for name, columns, reduce, is_series in _blocks(names, settings):
        used: Any = np.isfinite(Y[:, columns]).all(axis=1)
        if not used.all():
            notes.append(f"{name}: {counted(int((~used).sum()), 'run')} with no value left out.")
        targets, expansion = Y[:, columns][used], None
        if reduce and used.sum() >= limits.FEWEST_RUNS:
            expansion, targets = expand(targets, settings.components, is_series)
        count = targets.shape[1] if expansion else 1
        plans.append((name, np.array(columns), used, expansion, count))
        some, some_sd = (U, sd) if used.all() else (U[used], None if sd is None else sd[used])
        problems += [Problem(some, t, some_sd, encoding, settings, seed) for t in targets.T[:count]]
    fitted, blocks = iter(_fit_all(problems)), []
    for name, positions, used, expansion, count in plans:
        parts = [next(fitted) for _ in range(count)]
        block = Block(name, positions, used, parts[0])
        failures = [b for part in parts if (b := Block(name, positions, used, part)).failed]
        if failures:
            block = failures[0]
            notes.append(f"{name} could not be fitted. {block.part.summary[0]}")
        elif expansion is not None:
            block = Block(name, positions, used, Components(expansion, tuple(parts)))
        blocks.append(block)
    if all(block.failed for block in blocks):
        raise EmulatorError(blocks[0].part.summary[0])
    doubts = [note for note in notes if "could not be fitted" in note] + _poor_chains(blocks)
    for doubt in doubts:
        warnings.warn(doubt, EmulatorWarning, stacklevel=2)
    return Model(
        encoding, names, tuple(blocks), values, Y, flat, tuple(dict.fromkeys(notes + doubts))
    )


def _read_inputs(X: Any, inputs: Any, options: Options) -> tuple[Encoding, Array, Array | None]:
    """The encoding, the runs as `Coded` values, and each run's known noise sd."""
    coded = isinstance(X, Coded)
    frame = frames.as_frame(X.values if coded else X, "X")
    declared = (
        {str(k): dict(v or {}) for k, v in inputs.items()} if isinstance(inputs, Mapping) else {}
    )
    positions, runs, noise = list(range(len(frame.columns))), len(frame.columns[0]), options.noise
    if options.noise_column is not None:
        positions.remove(at := frame.position(options.noise_column, "X"))
        noise = frames.numbers(frame.columns[at], f"Column '{options.noise_column}'")
    names = [frame.names[k] if frame.names else f"x{k + 1}" for k in positions]
    if inputs is not None and frame.names is None and len(inputs) == len(names):
        names = [str(name) for name in inputs]
    elif declared:
        for name in declared.keys() - set(names):
            raise EmulatorError(f"inputs: X has no column '{name}'. {suggestion(name, names)}")
    elif inputs is not None and frame.names is None:
        raise EmulatorError(f"inputs has {counted(len(inputs), 'name')} for {len(names)} columns.")
    elif inputs is not None:
        names = [str(name) for name in inputs]
        positions = [frame.position(name, "X") for name in names]
    _check_sizes(runs, names)
    entries, columns = [], []
    for name, position in zip(names, positions, strict=True):
        said, column = declared.get(name, {}), frame.columns[position]
        for key in said.keys() - set(DECLARABLE):
            raise EmulatorError(
                f"inputs.{name}: unknown key '{key}'. {suggestion(key, DECLARABLE)}"
            )
        levels = [
            frames.label(level) for level in said.get("levels", frame.levels.get(position, ()))
        ]
        if not levels and frames.is_text(column):
            levels = sorted({frames.label(v) for v in column.tolist() if not frames.is_missing(v)})
        if len(levels) > limits.LEVELS:
            raise EmulatorError(
                f"Input '{name}' has {len(levels):,} levels, and the limit is {limits.LEVELS}. "
                "If it only labels the runs, leave it out."
            )
        columns.append(column if coded else read_column(column, name, levels, is_log(said)))
        said |= {"levels": levels} if levels else {}
        entries.append(describe_input(name, columns[-1], levels, said))
    encoding = Encoding(tuple(entries), named=frame.names is not None or inputs is not None)
    return (
        encoding,
        np.column_stack(columns),
        _known_sd(noise, runs) if options.known_noise else None,
    )


def _check_sizes(runs: int, names: Sequence[str]) -> None:
    if runs < limits.FEWEST_RUNS:
        raise EmulatorError(_too_few(runs))
    if runs > limits.RUNS or not 0 < len(names) <= limits.INPUTS:
        raise EmulatorError(
            f"X has {runs:,} rows and {len(names):,} columns, but the limits are {limits.RUNS:,} "
            f"runs and 1 to {limits.INPUTS:,} inputs. Each row should be one run."
        )
    if len(set(names)) < len(names):
        raise EmulatorError("Two inputs have the same name. Rename one.")


def _too_few(runs: int) -> str:
    return (
        f"A fit needs at least {limits.FEWEST_RUNS} runs, but has {runs}. "
        "About ten for each input is a good start."
    )


def _known_sd(noise: Any, runs: int) -> Array:
    sd = np.asarray(noise, dtype=float)
    if sd.ndim and len(sd) != runs:
        raise EmulatorError(
            f"noise has {counted(len(sd), 'value')} for {runs:,} runs. Give one each."
        )
    if not (np.isfinite(sd).all() and sd.min() >= 0 and sd.max() > 0):
        raise EmulatorError("noise: every run needs an sd of zero or more, and some above zero.")
    return np.broadcast_to(sd, runs)


def _read_outputs(y: Any, outputs: Any, runs: int) -> tuple[tuple[str, ...], Array, bool]:
    frame = frames.as_frame(y, "y")
    columns, k = frame.columns, len(frame.columns)
    names = frame.names or (["y"] if k == 1 else [f"y[{j}]" for j in range(k)])
    if outputs is not None:
        names = [outputs] if isinstance(outputs, str) else [str(name) for name in outputs]
        if frame.names and not frame.flat:
            columns = [columns[frame.position(name, "y")] for name in names]
    if len(names) != len(columns) or len(set(names)) < len(names):
        raise EmulatorError(f"outputs must give a different name to each of y's {k} columns.")
    if len(columns[0]) != runs:
        raise EmulatorError(
            f"X has {runs:,} rows but y has {len(columns[0]):,}. Each row is one run."
        )
    if k > limits.OUTPUTS:
        raise EmulatorError(f"y has {k:,} columns, and the limit is {limits.OUTPUTS:,}. Thin them.")
    pairs = zip(columns, names, strict=True)
    Y = np.column_stack([frames.numbers(column, f"Output '{name}'") for column, name in pairs])
    return tuple(names), np.where(np.isfinite(Y), Y, np.nan), frame.flat


def _blocks(names: Sequence[str], options: Options) -> list[tuple[str, list[int], bool, bool]]:
    """Each block's name and columns, whether to reduce it, and whether it is a series."""
    singly = [(name, [k], False, False) for k, name in enumerate(names)]
    asked = options.components not in ("auto", "none")
    stated = options.known_noise or options.transform == "log" or options.hyperparameters
    if asked and stated:
        raise EmulatorError(
            "components cannot go with a known noise, a log transform or hyperparameters, which "
            "are in one output's units. Use `components: none`."
        )
    if options.components == "none" or stated or len(names) == 1:
        return singly
    blocks, rest = [], list[int]()
    for group in group_outputs(names):
        if len(group.columns) > (1 if asked else limits.FEW_OUTPUTS):
            blocks.append((group.name, list(group.columns), True, True))
        else:
            rest += group.columns
    if len(rest) > (1 if asked else limits.FEW_OUTPUTS):
        return [*blocks, (listed([names[k] for k in rest], 3), rest, True, False)]
    return blocks + [singly[k] for k in sorted(rest)]


def fitter_for(options: Options) -> Callable[[Problem], Regressor]:
    """The function that fits this type of model to one output."""
    module, function = FITTERS[options.type].split(":")
    return getattr(importlib.import_module(module), function)


def _fit_one(problem: Problem) -> Regressor:
    """A model of one output, or NaN with the reason, so that the other outputs can finish."""
    y = problem.y
    try:
        if len(y) < limits.FEWEST_RUNS:
            raise EmulatorError(_too_few(len(y)))
        if np.ptp(y) <= 4e-16 * np.abs(y).max() and problem.sd is None:
            sentence = f"Every run gave {y[0]:.6g}, so it predicts that constant."
            return Constant(Transform(), (sentence,), float(y[0]))
        return fitter_for(problem.options)(problem)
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
