"""`emulator fit`."""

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
from emulator.models.options import parse_options
from emulator.outputs.declarations import parse_outputs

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
    """The command's arguments."""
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
        switch: dict[str, Any] = {"nargs": "?", "const": "true"} if name == "isotropic" else {}
        add(f"--{name.replace('_', '-')}", help=text, **switch)


def main(asked: argparse.Namespace) -> None:
    """Fit an emulator to a table of runs, and save it."""
    given = {name: getattr(asked, name) for name in MODEL_FLAGS}
    options = parse_options({k: structured(v, f"--{k}") for k, v in given.items() if v is not None})
    inputs = structured(" ".join(asked.inputs or ()), "--inputs")
    declared = (
        parse_inputs(inputs)
        if isinstance(inputs, dict)
        else {
            name: {} for name in names(inputs if isinstance(inputs, list) else asked.inputs or ())
        }
    )
    said = structured(" ".join(asked.outputs), "--outputs") if asked.outputs[0][:1] == "{" else None
    outputs = (
        {name: output.declared for name, output in parse_outputs(said).items()}
        if isinstance(said, dict)
        else {name: {} for name in names(asked.outputs)}
    )
    if not outputs:
        raise EmulatorError("--outputs: name at least one column.")
    if any(asked.output.resolve() == path.resolve() for path in asked.runs):
        raise EmulatorError(f"{asked.output} holds the runs. Save the model under another name.")
    noise = [options.noise_column] if options.noise_column else []
    runs = read_runs(asked.runs, declared, outputs, noise, limits.FEWEST_RUNS)
    note([*runs.notes, *(f"Warning: {warning}" for warning in runs.warnings)])
    model = fit_runs(runs, options, asked.seed)
    model.save(asked.output)
    say([describe(model), f"Saved as {asked.output}"])
