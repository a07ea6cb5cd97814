"""Which values of a simulator's unknown inputs agree with measurements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from emulator.analysis.calibration.history_matching import CUTOFF, implausibility, share_left
from emulator.analysis.calibration.observations import pose, read_controls
from emulator.analysis.calibration.posterior import Inverse
from emulator.analysis.calibration.summary import Inferred
from emulator.analysis.common import adequacy
from emulator.checks.errors import EmulatorError
from emulator.design.marginals import from_unit, typed
from emulator.design.methods import even_points
from emulator.gp.inference import mcmc
from emulator.models.data.encoding import read_column
from emulator.models.data.frames import as_frame
from emulator.models.model import Model, surrogate_of
from emulator.models.prediction import Prediction, check_level
from emulator.numerics.arrays import Array, Coded
from emulator.numerics.threads import one_thread

PREDICTION_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Calibration(Inferred):
    """The result of `emulator.calibrate`: the fields of `Inferred`, and predictions."""

    _problem: Inverse = field(repr=False)
    _states: Array = field(repr=False)

    def predict(
        self,
        controls: Any = None,
        *,
        discrepancy: bool = True,
        noise: bool = False,
        level: float = 0.95,
    ) -> Prediction:
        """Predict the real system at new controls, over the posterior.

        discrepancy: false gives the calibrated simulator alone. noise: true gives new measurements.
        """
        check_level(level)
        problem = self._problem
        model = self._problem.model
        names = [name for name in model.inputs if name not in problem.priors]
        settings = problem.settings[:1]
        if isinstance(controls, Coded):
            settings = controls.values
        elif names:
            settings = read_controls(model, _named(controls, names), list(problem.priors))
        states = self._states[:PREDICTION_DRAWS]
        tails = [(1 - level) / 2, (1 + level) / 2]
        centre = problem.points(problem.parameters(np.median(states, axis=0)[None]), settings)[0]
        parts = [
            _summarise(
                *_moments(problem, states, settings[start : start + 20], discrepancy), noise, tails
            )
            for start in range(0, len(settings), 20)
        ]
        result = np.concatenate(parts, axis=1)
        if not (noise or (discrepancy and problem.discrepancy)):
            result[[0, 2, 3]] = result[[0, 2, 3]].clip(*model.ends)
        mean, sd, lower, upper, noise_sd = result[..., 0] if model.flat else result
        return Prediction(
            mean,
            sd,
            lower,
            upper,
            noise_sd,
            model.domain.outside(centre),
            model.domain.crash_probability(centre),
        )

    def implausibility(self, parameters: Any) -> Array:
        """How many sds each set of parameters misses the measurements by, at its worst."""
        frame = _named(parameters, list(self.posterior))
        model = self._problem.model
        entries = [model.encoding.inputs[k] for k in self._problem.columns]
        columns = [frame.columns[frame.position(entry.name, "The table")] for entry in entries]
        values = [
            read_column(c, e.name, e.levels, e.log) for c, e in zip(columns, entries, strict=True)
        ]
        return implausibility(self._problem, self._states, np.column_stack(values))


def calibrate(
    model: Model,
    observations: Any,
    parameters: Sequence[str],
    *,
    noise: str | float | Mapping[str, str | float] = "auto",
    discrepancy: bool = False,
    inputs: adequacy.Declared = None,
    seed: int = 0,
) -> Calibration:
    """Sample the posterior of some inputs, given measurements.

    observations: a file, a data frame or a dict, with a column for each other input (the controls)
        and for each output that was measured.
    noise: the measurements' sd: `auto` to estimate it, a number, or either by output.
    discrepancy: allow for a smooth difference between the simulator and reality.
    inputs: priors by name, in the study file's words. Others are as the model knows them.
    """
    surrogate = surrogate_of(model)
    parameters = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters))
    space = adequacy.space_of(surrogate, inputs)
    result = solve(pose(surrogate, space, observations, parameters, noise, discrepancy)[0], seed)
    adequacy.warn(result.warnings)
    return result


def solve(problem: Inverse, seed: int) -> Calibration:
    """Sample a problem's posterior, and sum it up."""
    rng = np.random.default_rng(seed)
    names = list(problem.priors)
    p = len(problem.priors)
    states = ndtri(
        even_points(2**15 if problem.model.constraints.texts else 2048, problem.size, rng)
    )
    states = states[problem.allows(problem.parameters(states))][:2048]
    if len(states) < mcmc.walkers_for(problem.size):
        raise EmulatorError(
            "The constraints leave the parameters next to no room at the settings that were"
            " measured. Check them against the observations."
        )
    with one_thread():
        # The likeliest of many draws from the prior start near every mode of any size.
        best = np.argsort(-problem.log_density(states))[: mcmc.walkers_for(problem.size)]
        chain = mcmc.sample(problem.log_density, states[rng.permutation(best)], rng)
        prior = from_unit(problem.priors, even_points(4096, p, rng))
        prior = problem.parameters(states) if problem.model.constraints.texts else prior
        left = share_left(problem, chain.draws, rng)
    draws = problem.parameters(chain.draws)
    logs = [variable.is_log for variable in problem.priors.values()]
    before, after = (np.log(x, out=x.copy(), where=logs) for x in (prior, draws))
    before, after = ((x - before.mean(axis=0)) / before.std(axis=0) for x in (before, after))
    log_ratio = np.subtract(
        *(np.linalg.slogdet(np.atleast_2d(np.cov(x.T)))[1] for x in (after, before))
    )
    measured = [problem.model.outputs[k] for f in problem.fields for k in f.columns]
    warnings = [*problem.notes, *adequacy.warnings_about(problem.model.select(measured))]
    visited = problem.points(draws[:50], problem.settings).reshape(-1, problem.settings.shape[1])
    warnings += adequacy.warnings_about_range(problem.model, visited, "the calibrated points")
    warnings += adequacy.warnings_about_ties(
        problem.model, names, "The posterior may lie among them."
    )
    if (miss := implausibility(problem, chain.draws, draws[:50]).min()) > CUTOFF:
        warnings.append(
            f"No parameters fit: even the best miss a measurement by {miss:.0f} sds, so do not"
            " trust this posterior. Check the noise, or use `discrepancy: true`."
        )
    warnings += filter(None, [mcmc.convergence_warning(chain.r_hat.max(), chain.sample_size.min())])
    warnings += _warnings(problem, problem.quantiles(chain.draws), after)
    sizes: list[dict[str, float]] = [{}, {}]
    for f in problem.fields:
        seen = f.count.any(axis=0)
        sizes[0][f.name] = float(np.median((problem.noise(f, chain.draws) * f.scale)[:, seen]))
        sizes[1][f.name] = float(
            np.median(problem.discrepancy_sd(f, chain.draws)) * np.median(f.scale[seen])
        )

    return Calibration(
        posterior={name: np.array(x) for name, x in typed(problem.priors, draws).items()},
        r_hat=dict(zip(names, chain.r_hat[:p].tolist(), strict=True)),
        sample_size=dict(zip(names, chain.sample_size[:p].tolist(), strict=True)),
        noise=sizes[0],
        discrepancy=sizes[1],
        volume_ratio=float(np.exp(log_ratio / 2)),
        not_ruled_out=left,
        warnings=tuple(warnings),
        _problem=problem,
        _states=chain.draws,
    )


def _warnings(problem: Inverse, quantiles: Array, standardised: Array) -> list[str]:
    """Sentences on parameters that the measurements leave open, or push against a bound."""
    warnings = []
    names = list(problem.priors)
    for (name, variable), u, z in zip(
        problem.priors.items(), quantiles.T, standardised.T, strict=True
    ):
        side, gap = ("lower", u) if np.median(u) < 0.5 else ("upper", 1 - u)
        if z.std() > 0.85 and np.median(gap) > 0.25:
            warnings.append(
                f"{name} is not identified: its posterior is nearly as wide as its prior."
            )
        elif (
            not variable.levels
            and np.median(gap) < 0.25
            and np.quantile(gap, 0.02) < 0.1 * gap.std()
        ):
            warnings.append(
                f"{name} piles up at its {side} bound. Its range may be too narrow, or the "
                "simulator may be making up for a discrepancy."
            )
    with np.errstate(invalid="ignore"):
        correlation = np.abs(np.triu(np.atleast_2d(np.corrcoef(standardised.T)), 1))
    for a, b in zip(*np.nonzero(correlation > 0.95), strict=True):
        warnings.append(
            f"{names[a]} and {names[b]} are not identified apart: only a combination is."
        )
    return warnings


def _named(table: Any, names: list[str]) -> Any:
    """A table as a frame. A bare array's columns are taken to be these, in order."""
    frame = as_frame(
        np.empty((0, 0)) if table is None else table, f"The table of {', '.join(names)}"
    )
    if frame.names and not frame.flat:
        return frame
    if len(frame.columns) != len(names):
        raise EmulatorError(f"Give a column for each of {', '.join(names)}.")
    return as_frame(dict(zip(names, frame.columns, strict=True)), "The table")


def _moments(
    problem: Inverse, states: Array, settings: Array, discrepancy: bool
) -> tuple[Array, Array, Array]:
    """For each state: means, sds and noise sds, each (states, settings, outputs)."""
    points = problem.points(problem.parameters(states), settings)
    model = problem.model
    plain = model.predict(points.reshape(-1, points.shape[2]))
    mean, sd = (x.reshape(len(states), len(settings), -1).copy() for x in (plain.mean, plain.sd))
    noise = np.zeros_like(sd)
    both = np.vstack([problem.settings, settings])
    for rows in np.array_split(np.arange(len(states)), 20):
        beliefs = (
            problem.beliefs(states[rows], both) if discrepancy else [None] * len(problem.fields)
        )
        for f, belief in zip(problem.fields, beliefs, strict=True):
            at = np.ix_(rows, np.arange(len(settings)), f.columns)
            level = problem.noise(f, states[rows])
            noise[at] = level[:, None] * f.scale
            if belief is not None:
                middle, variance = f.predict(*belief, level)
                mean[at] = middle * f.scale
                sd[at] = np.sqrt(variance) * f.scale
    return mean, sd, noise


def _summarise(mean: Array, sd: Array, noise_sd: Array, noise: bool, tails: list[float]) -> Array:
    """The parts of a `Prediction` of a mixture of normals, one for each state."""
    sd = np.hypot(sd, noise * noise_sd)
    centre = mean.mean(axis=0)
    rng = np.random.default_rng(0)
    scores = adequacy.normal_scores(10 * len(mean), rng).reshape(10, -1, 1, 1)
    lower, upper = np.quantile(mean + sd * scores, tails, axis=(0, 1))
    spread = np.hypot.reduce(np.hypot(sd, mean - centre), axis=0) / len(mean) ** 0.5
    return np.array([centre, spread, lower, upper, np.median(noise_sd, axis=0)])
