"""What every analysis needs of its model: the input space, and whether the model is up to it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any
from warnings import warn as _warn

import numpy as np
from scipy.special import ndtri

from emulator.checks.errors import EmulatorError, EmulatorWarning, listed, suggestion
from emulator.design.marginals import Space, Variable, parse_inputs
from emulator.models.regressors.transform import size_of
from emulator.models.surrogate import Surrogate
from emulator.models.trust.support import tied_columns
from emulator.numerics.arrays import Array, evenly
from emulator.outputs.spec import OutputSpec

Declared = Mapping[str, Mapping[str, Any]] | None


def space_of(model: Surrogate, inputs: Declared = None) -> Space:
    """The inputs as `inputs` gives them, else as the model knows them, else as they were run."""
    for name in set(inputs or ()) - set(model.inputs):
        raise EmulatorError(
            f"inputs: the model has no input '{name}'. {suggestion(name, model.inputs)}"
        )
    space = {}
    for entry, x in zip(model.encoding.inputs, model.X.T, strict=True):
        said = own = dict(entry.declared or {})
        if entry.name in (inputs or {}):
            said = (inputs or {})[entry.name]  # type: ignore[assignment]
            if isinstance(said, Mapping) and "distribution" not in said:
                said = {key: own[key] for key in ("type", "scale") if key in own} | dict(said)
        variable = Variable(**parse_inputs({entry.name: said})[entry.name])
        if tuple(variable.levels or ()) != entry.levels:
            raise EmulatorError(f"inputs.{entry.name}: its levels must be the model's, in order.")
        if variable.is_open:
            is_switch = entry.high == entry.low + 1 and (x == x.round()).all()
            kind = "integer" if is_switch else variable.type
            variable = variable.model_copy(
                update={"min": entry.low, "max": entry.high, "type": kind}
            )
        space[entry.name] = variable
    return space


def normal_scores(count: int, rng: np.random.Generator) -> Array:
    """Evenly spaced normal quantiles, shuffled."""
    return rng.permutation(ndtri((np.arange(count) + 0.5) / count))


def subjects(model: Surrogate, most: int) -> list[tuple[OutputSpec, Surrogate]]:
    """Each fitted output or series with its own model. A series keeps at most so many columns."""
    failed = {int(k) for block in model.blocks if block.failed for k in block.columns}
    found = []
    for group in model.output_specs:
        columns = [k for k in group.columns if k not in failed]
        if len(columns) > most:
            columns = [columns[int((k + 0.5) * len(columns) / most)] for k in range(most)]
        if columns:
            found.append((group, model.select([model.outputs[k] for k in columns])))
    return found


def choose_subject(model: Surrogate, output: str | None, most: int) -> tuple[str, Surrogate]:
    """The name and model of an output, a series or one of its elements; or of the only one."""
    if output is not None and output in model.outputs:
        model = model.select([output])
    found = {group.name: part for group, part in subjects(model, most)}
    if output is None and len(found) == 1:
        return next(iter(found.items()))
    if output not in found:
        asked = "Name an output." if output is None else f"No output '{output}' was fitted."
        raise EmulatorError(f"{asked} {suggestion(output or '', found)}")
    return output, found[output]


def loo_errors(model: Surrogate) -> dict[str, tuple[float, float, float]]:
    """For each output or series: its leave-one-out RMSE, its noise sd, and its sd over the runs."""
    rows = evenly(len(model.X), 2000)
    found = {}
    for group, part in subjects(model, 50):
        p = part.loo(rows)
        y = part.trusted[rows]
        known = np.isfinite(p.mean) & np.isfinite(y)
        parts = y - p.mean, p.noise_sd, y - np.nanmean(part.trusted, axis=0)
        error, noise, sd = (size_of(values[known]) for values in parts)
        found[group.name] = error, noise, sd
    return found


def best_by_loo(models: Mapping[str, Surrogate]) -> str:
    """The model with the lowest leave-one-out error, in geometric mean over the outputs."""

    def cost(name: str) -> tuple[int, float]:
        errors = [
            max(error / (sd or 1), 1e-12) for error, _, sd in loo_errors(models[name]).values()
        ]
        return -len(errors), float(np.log(errors).mean())

    return min(models, key=cost) if len(models) > 1 else next(iter(models))


def warnings_about(model: Surrogate) -> list[str]:
    """A sentence for each output whose emulator is too poor to build on."""
    warnings = []
    for name, (error, noise, sd) in loo_errors(model).items():
        error = error / (sd or 1)
        noise = noise / (sd or 1)
        if sd and (error**2 > 0.5 or error**2 - noise**2 > 0.2 * (1 - noise**2)):
            warnings.append(
                f"The emulator explains only {max(1 - error**2, 0):.0%} of the variance of {name} "
                "in leave-one-out, so take this answer as rough. Add runs."
            )
    return warnings


def warnings_about_range(model: Surrogate, points: Array, what: str) -> list[str]:
    """Sentences if some `Coded` points lie where runs fail, or where there are none to go by."""
    points = points[evenly(len(points), 4000)]
    failing = model.domain.crash_probability(points) > 0.5
    outside = model.domain.outside(points)
    warnings = [
        f"{failing.mean():.0%} of {what} lie where runs are likely to fail. The emulator has seen"
        " nothing there, and is guessing."
    ] * bool(failing.mean() >= 0.005)
    sentence = (
        f"{outside.mean():.0%} of {what} lie outside the range of the runs that worked, where the"
        " emulator is guessing. Add runs there."
    )
    return warnings + [sentence] * bool((outside & ~failing).mean() > 0.25)


def warnings_about_ties(model: Surrogate, varied: Collection[str], consequence: str) -> list[str]:
    """A sentence if inputs that an analysis varies freely were tied together in the runs."""
    entries = model.encoding.inputs
    owners = model.encoding.owners
    # The columns of one categorical input are tied by their nature.
    numeric = np.flatnonzero([not entries[k].levels for k in owners])
    tied = tied_columns(model.encoding.encode(model.X)[:, numeric])
    names = [entries[k].name for k in owners[numeric[tied]]]
    constrained = any(len(c.names & set(names)) > 1 for c in model.constraints.conditions)
    if constrained or not set(names) & set(varied):
        return []
    return [
        f"In the runs, {listed(names)} depend on one another, as fractions of a whole do, and most"
        f" combinations of them were never run. {consequence} Fit to inputs that can vary freely:"
        " leave one out, or use their ratios."
    ]


def warn(warnings: Sequence[str]) -> None:
    """Pass doubts to the caller of a public function."""
    for warning in warnings:
        _warn(warning, EmulatorWarning, stacklevel=3)


def failure_drivers(model: Surrogate) -> list[str]:
    """The inputs on which the chance of failure depends, strongest first: none if it is even."""
    rng = np.random.default_rng(0)
    d = len(model.inputs)
    base, other = model.X[rng.integers(len(model.X), size=(2, 400))]
    chance = model.domain.crash_probability(base)
    if np.ptp(chance) < 0.4:
        return []
    moved = (
        model.domain.crash_probability(np.where(np.arange(d) == k, other, base)) for k in range(d)
    )
    effect = np.array([np.mean((p - chance) ** 2) for p in moved])
    return [model.inputs[k] for k in np.argsort(-effect)[:5] if effect[k] > 0.15 * effect.max()]
