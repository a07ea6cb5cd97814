"""`emulator fit`: fit an emulator to a table of runs, with no study file."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.cli.arguments import names, note, say, seed, structured
from emulator.design.marginals import parse_inputs
from emulator.models.data.from_tables import read_runs
from emulator.models.describing import describe
from emulator.models.fitting import fit_runs
from emulator.models.options import Options, parse_options
from emulator.outputs.declarations import parse_outputs

# The help of the flag for each field of a model's `Options`.
MODEL_FLAGS = {
    "type": "gp (the default), mars or linear",
    "degree": "1 or 2, for mars and linear",
    "kernel": "auto (the default), a name such as matern52, or an expression",
    "isotropic": "one lengthscale for all inputs",
    "mean": "constant (the default), zero, linear, quadratic, a formula, or [a list, of formulas]",
    "noise": "auto (the default), none, heteroskedastic, an sd, or '{column: NAME}'",
    "transform": "auto, none or log",
    "outliers": "auto (the default) to doubt runs that the others contradict, or none",
    "inference": "map (the default), mle, variational or mcmc",
    "solver": "auto (the default), exact, vecchia or inducing",
    "neighbours": "for vecchia: 140 by default",
    "inducing_points": "for inducing: at most 2500 by default",
    "components": "auto (the default), none, a count, or a fraction of the variance",
    "hyperparameters": "values, bounds or priors, such as '{lengthscale: {max: 2}}'",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("runs", type=Path, nargs="+", help="a table; or several, side by side and matched by row")
    add(
        "--outputs",
        required=True,
        nargs="+",
        help="names or patterns, such as a,b or 'mass_*'; or '{stress: {min: 0}, ...}'",
    )
    add(
        "--inputs",
        nargs="+",
        help="names, or '{rate: {scale: log}, ...}' (default: all other columns)",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("model.npz"),
        help="where to save it (default: model.npz)",
    )
    add("--seed", type=seed, default=0, help="for mcmc and variational")
    for name, text in MODEL_FLAGS.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "isotropic":
            add(flag, nargs="?", const="true", help=text)
        else:
            add(flag, help=text)


def main(asked: argparse.Namespace) -> None:
    """Fit an emulator to a table of runs, and save it."""
    options = _model_options(asked)
    inputs = _declared_inputs(asked.inputs or [])
    outputs = _declared_outputs(asked.outputs)
    if not outputs:
        raise EmulatorError("--outputs: name at least one column.")
    if any(asked.output.resolve() == path.resolve() for path in asked.runs):
        raise EmulatorError(f"{asked.output} holds the runs. Save the model under another name.")
    noise = [options.noise_column] if options.noise_column else []
    runs = read_runs(asked.runs, inputs, outputs, noise, limits.FEWEST_RUNS)
    note([*runs.notes, *(f"Warning: {warning}" for warning in runs.warnings)])
    model = fit_runs(runs, options, asked.seed)
    model.save(asked.output)
    say([describe(model), f"Saved as {asked.output}"])


def _model_options(asked: argparse.Namespace) -> Options:
    """The model's options, from those of `MODEL_FLAGS` that were given."""
    given = {}
    for name in MODEL_FLAGS:
        text = getattr(asked, name)
        if text is not None:
            given[name] = structured(text, f"--{name}")
    return parse_options(given)


def _declared_inputs(words: list[str]) -> dict[str, dict[str, Any]]:
    """The keys of each input, from the words of --inputs: names, or a YAML list or mapping."""
    parsed = structured(" ".join(words), "--inputs")
    if isinstance(parsed, dict):
        return parse_inputs(parsed)
    return {name: {} for name in names(parsed if isinstance(parsed, list) else words)}


def _declared_outputs(words: list[str]) -> dict[str, dict[str, Any]]:
    """The keys of each output, from the words of --outputs: names or patterns, or a mapping."""
    if words[0].startswith("{"):
        parsed = structured(" ".join(words), "--outputs")
        if isinstance(parsed, dict):
            return {name: output.declared for name, output in parse_outputs(parsed).items()}
    return {name: {} for name in names(words)}
