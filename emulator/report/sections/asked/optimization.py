"""The optimisation's section: the best design, or the Pareto front of several objectives."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.common.limit_state import LimitState, broken_if_undefined, quantile_of_draws
from emulator.analysis.optimization.optimum import CONFIDENCES, Optimum
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.checks.errors import listed
from emulator.models.derived.quantities import as_seen, with_derived
from emulator.numerics.arrays import Array
from emulator.report import style
from emulator.report.figures import grids
from emulator.report.findings import Answer, Findings
from emulator.report.parts import Failure, Heading, Part, Picture, Reply, ReportTable
from emulator.report.wording import number, reliability_percents, values_in_words

# The table of predictions at the design has a row for at most this many outputs.
LISTED_PREDICTIONS = 12
# The check gives the simulated values of at most this many outputs.
CHECKED_OUTPUTS_IN_WORDS = 2
# The figure of the front has a panel for at most this many pairs of objectives.
DRAWN_OBJECTIVE_PAIRS = 6
# How the recommended design is marked.
STAR = {
    "marker": "*",
    "ls": "",
    "ms": 15,
    "color": style.ORANGE,
    "mec": style.INK,
    "clip_on": False,
    "zorder": 5,
}


def parts(findings: Findings, answer: Answer[OptimizationOptions, Optimum]) -> Iterator[Part]:
    """The recommended design, its predicted outputs, and a figure of the front or the optimum."""
    model = findings.models[answer.model]
    optimum = answer.result
    problem = DesignProblem.pose(model, input_distribution(model), answer.options)
    problem = problem.focused_on(optimum.X)
    reason = optimum.failed_checks[optimum.compromise]
    design = values_in_words(findings.any_model, optimum.printed_design)
    failure = None
    if not optimum.feasible:
        title = "No feasible design was found"
        lead = f"No feasible design was found. The nearest miss has {design}, and {reason}."
        remedy = "Loosen the limits in optimization.subject_to, or widen the inputs' ranges."
        failure = Failure(f"{title}.", remedy)
    elif reason:
        title = "The design failed its check"
        lead = f"Do not rely on the design that was found: {reason}. It has {design}."
        failure = Failure(f"{title}.")
    elif len(optimum.X) > 1:
        title = "The trade-off"
        lead = f"A good compromise has {design}."
    else:
        title = "The best design"
        lead = f"The best design has {design}."
    yield Heading(title)
    yield Reply(
        subject="the design",
        text=" ".join([lead, _outcome_in_words(problem, optimum), *optimum.caveats]),
        check=_check_in_words(problem, optimum),
        warnings=[x for x in optimum.warnings if not (reason and reason in x)],
        failure=failure,
        rests_on=problem.outputs,
        goal="optimization",
    )
    if len(optimum.reliability) and len(problem.chance_limits) > 1:
        yield _reliability_table(problem, optimum)
    if optimum.statistics:
        yield _statistics_table(optimum)
    yield _prediction_table(findings, problem, optimum)
    yield from _pictures(findings, problem, optimum)


def _check_in_words(problem: DesignProblem, optimum: Optimum) -> str:
    """What the simulator gave at the recommended design, and what else has been checked."""
    best = [optimum.compromise]
    (simulated,) = optimum.simulated[best]
    model = problem.surrogate
    names = model.quantities
    values = np.append(simulated, optimum.derived[best])
    predicted, at_runs = (with_derived(model, X, model.mean(X)) for X in (optimum.X[best], model.X))
    # A field is spoken of by what is derived from it, and not by its cells.
    spoken = [x for x in problem.outputs if x in problem.shown]
    if len(spoken) < len(problem.outputs):
        spoken += model.derived.formulas
    columns = [k for k in map(names.index, spoken) if np.isfinite(values[k])]
    # The largest misses, as shares of each output's range over the runs, come first.
    misses = np.abs(values - predicted[0]) / (np.ptp(at_runs, axis=0) + 1e-300)
    phrases = [
        f"{names[k]} = {number(values[k], 4)} {model.unit_of(names[k])}".strip()
        + f" (predicted {number(predicted[0, k], 4)})"
        for k in sorted(columns, key=lambda k: -misses[k])[:CHECKED_OUTPUTS_IN_WORDS]
    ]
    where = (
        "Run there" if problem.distribution.is_chosen.all() else "Run there at typical conditions"
    )
    sentences = [f"{where}, the simulator gave {listed(phrases)}."] if phrases else []
    if reason := optimum.failed_checks[optimum.compromise]:
        return " ".join(sentences) or f"It failed its check: {reason}."
    if not np.isfinite(simulated).any():
        sentences.append("No run has confirmed it: run it before you build it.")
    if target := problem.options.reliability:
        sentences.append(f"A new sample confirms the {100 * target:.10g}% reliability asked for.")
    elif problem.has_uncertain_limits and optimum.confidence == CONFIDENCES[0]:
        sentences.append("Its limits hold with room for the emulator's error.")
    return " ".join(sentences) or "The simulator ran there."


def _objective_names(options: OptimizationOptions) -> list[str]:
    """The objectives, in the order of the columns of `Optimum.costs`."""
    return [*options.minimize, *options.maximize]


def _cost_signs(options: OptimizationOptions) -> Array:
    """The factors (objectives,) from costs to objectives: 1 if minimised, and -1 if maximised."""
    return np.array([1] * len(options.minimize) + [-1] * len(options.maximize))


def _outcome_in_words(problem: DesignProblem, optimum: Optimum) -> str:
    """The sentences on the recommended design's objectives, limits and reliability."""
    options = problem.options
    phrases = []
    for name, cost in zip(
        _objective_names(options), optimum.costs[optimum.compromise], strict=True
    ):
        value = cost if name in options.minimize else -cost
        phrases.append(f"{name} = {number(value, 4)} {problem.surrogate.unit_of(name)}".strip())
    has_passed = not optimum.failed_checks[optimum.compromise]
    text = f"It {'gives' if has_passed else 'is predicted to give'} {listed(phrases)}"
    if options.subject_to and has_passed:
        text += f", and meets {listed(options.subject_to)}"
    text += "."
    if len(optimum.reliability):
        subject = "Its weakest limit" if len(problem.chance_limits) > 1 else "Its limit"
        if len(problem.chance_limits) == 1 < len(problem.limits):
            subject = options.subject_to[problem.chance_limits[0]]
        verb = "holds" if has_passed else "is predicted to hold"
        text += f" {subject} {verb} {_how_often(optimum.reliability[optimum.compromise])}."
        if len(problem.chance_limits) > 1:
            text += (
                f" All hold together {_how_often(optimum.joint_reliability[optimum.compromise])}."
            )
    if len(optimum.X) > 1:
        text += f" optimization.csv has {len(optimum.X)} designs on the front."
    return text


def _how_often(reliability: Array) -> str:
    """A reliability and its interval (3,), as in "99.1% of the time (95% interval: ...)"."""
    estimate, lower, upper = reliability_percents(*reliability)
    return f"{estimate} of the time (95% interval: {lower} to {upper})"


def _reliability_table(problem: DesignProblem, optimum: Optimum) -> ReportTable:
    """How often each limit holds at the recommended design, and how often all do: the yield."""
    by_limit = optimum.limit_reliability[optimum.compromise]
    titled = [(problem.options.subject_to[k], by_limit[k]) for k in problem.chance_limits]
    titled.append(("All together (the yield)", optimum.joint_reliability[optimum.compromise]))
    rows = []
    for title, reliability in titled:
        estimate, lower, upper = reliability_percents(*reliability)
        rows.append([title, estimate, f"{lower} to {upper}"])
    return ReportTable(["Limit", "Reliability", "95% interval"], rows, bold_rows=[len(rows) - 1])


def _statistics_table(optimum: Optimum) -> ReportTable:
    """Each statistic of the scatter at the recommended design."""
    rows = []
    for text, values in optimum.statistics.items():
        estimate, lower, upper = (number(x, 4) for x in values[optimum.compromise])
        rows.append([text, estimate, f"{lower} to {upper}"])
    return ReportTable(["Over the scatter", "Predicted", "95% interval"], rows)


def _prediction_table(findings: Findings, problem: DesignProblem, optimum: Optimum) -> ReportTable:
    """The outputs at the recommended design: as predicted, and as simulated if it has been run.

    Derived quantities come first, and then the outputs that an objective or a limit rests on.
    """
    model = problem.surrogate
    best = [optimum.compromise]
    prediction = as_seen(model).predict(optimum.X[best], noise=False)
    (simulated,) = np.hstack([optimum.simulated[best], optimum.derived[best]])
    was_simulated = np.isfinite(optimum.simulated[best]).any()

    header = ["At this design", "Predicted", "95% interval"]
    if not problem.distribution.is_chosen.all():
        header[0] += ", with the other inputs at their medians"
    if was_simulated:
        header.append("Simulated")

    names = model.quantities
    mentioned = set(problem.outputs)
    shown = set(problem.shown)
    columns = sorted(
        (k for k, name in enumerate(names) if name in shown),
        key=lambda k: (k < len(model.outputs), names[k] not in mentioned),
    )
    rows = []
    for k in columns[:LISTED_PREDICTIONS]:
        interval = f"{number(prediction.lower[0, k], 4)} to {number(prediction.upper[0, k], 4)}"
        row = [findings.label(names[k]), number(prediction.mean[0, k], 4), interval]
        if was_simulated:
            row.append(number(simulated[k], 4))
        rows.append(row)
    return ReportTable(header, rows)


def _pictures(findings: Findings, problem: DesignProblem, optimum: Optimum) -> Iterator[Picture]:
    """The front of several objectives, or one objective over its two leading design variables."""
    objectives = _objective_names(problem.options)
    labels = [findings.label(name) for name in objectives]
    if len(objectives) > 1:
        yield Picture(
            "front",
            partial(_front_figure, problem, optimum, labels),
            "The designs that no other beats in every objective, with their 95% intervals.",
        )
        return
    # An input that an equality determines cannot be varied by itself.
    movable = optimum.design.keys() - problem.space.determined
    names = [name for name in grids.ranked_inputs(problem.surrogate) if name in movable]
    # Numeric inputs make better axes than categorical ones.
    names.sort(key=lambda name: bool(problem.distribution.marginals[name].levels))
    if names:
        yield Picture(
            "optimum",
            partial(_feasible_region_figure, problem, optimum, names[:2], labels[0]),
            f"{objectives[0]} around this design, whose other inputs are held.",
        )


def _front_figure(problem: DesignProblem, optimum: Optimum, labels: Sequence[str]) -> Figure:
    """Each pair of objectives, with the front's 95% intervals and the runs that met the limits."""
    front = optimum.costs * _cost_signs(problem.options)
    half_widths = [_half_width(objective, optimum.X) for objective in problem.objectives]
    runs = _objectives_of_feasible_runs(problem)
    run_style = {
        "color": style.GREY,
        "ms": 3,
        "zorder": 1,
        "label": "Runs within the limits" if problem.limits else "Runs",
    }
    pairs = list(itertools.combinations(range(len(labels)), 2))[:DRAWN_OBJECTIVE_PAIRS]
    figure, axes = style.panels(len(pairs), columns=3, height=3.3)
    for ax, (i, j) in zip(axes, pairs, strict=True):
        error_bars = {"xerr": half_widths[i], "yerr": half_widths[j]}
        ax.errorbar(
            front[:, i], front[:, j], fmt="o", ms=4, lw=0.8, label="The front", **error_bars
        )
        ax.margins(0.1)
        if len(runs):
            ax.plot(runs[:, i], runs[:, j], "o", **run_style, **style.KEEP_LIMITS)
        ax.plot(*front[optimum.compromise, [i, j]], label="A compromise", **STAR)
        ax.set(xlabel=style.plain_label(labels[i]), ylabel=style.plain_label(labels[j]))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _half_width(objective: LimitState, X: Array) -> Array:
    """Half the width (points,) of an objective's 95% interval."""
    draws = objective.draws(X)
    draws = np.where(np.isnan(draws), draws[0], draws)
    return (quantile_of_draws(draws, 0.975) - quantile_of_draws(draws, 0.025)) / 2


def _objectives_of_feasible_runs(problem: DesignProblem) -> Array:
    """The objectives (runs, objectives) of those of the latest runs that met every limit."""
    if problem.statistics:
        return np.empty((0, len(problem.objectives)))  # No single run shows a statistic.
    latest = slice(-style.MOST_DOTS, None)
    X = problem.surrogate.X[latest]

    def observed_margin(limit_state: LimitState) -> Array:
        return limit_state.margin(X, limit_state.surrogate.trusted[latest])

    is_feasible = observed_margin(problem.all_limits) >= 0
    costs = -np.column_stack([observed_margin(objective) for objective in problem.objectives])
    return costs[is_feasible] * _cost_signs(problem.options)


def _feasible_region_figure(
    problem: DesignProblem, optimum: Optimum, names: Sequence[str], label: str
) -> Figure:
    """The one objective over one or two design variables, hatched where a limit is broken.

    The other inputs are held at the best design. `label` is the objective's name and unit.
    """
    model = problem.surrogate
    best = optimum.X[optimum.compromise]
    grid = grids.input_grid(model, names, dimensions=len(names), points_per_axis=45)
    columns = [model.inputs.index(name) for name in names]
    X = np.tile(best, (len(grid.X), 1))
    X[:, columns] = grid.X[:, columns]
    is_allowed = model.domain.allows(X)
    (sign,) = _cost_signs(problem.options)
    cost = problem.costs(X)[:, 0]
    objective = np.where(is_allowed, sign * cost, np.nan)
    margin = np.where(is_allowed, _least_relative_margin(problem, optimum, X), np.nan)
    may_crash = is_allowed & (problem.crash_risk.excess(X) > 0)
    margin[may_crash] = -1
    breaks_limit = margin < 0

    name = "The design found" if any(optimum.failed_checks) else "The best design"
    figure, (ax,) = style.panels(1, height=3.6)
    if len(names) == 2:
        grids.shade(ax, model, grid, objective, "viridis", style.plain_label(label))
        if breaks_limit.any():
            _hatch_map(ax, grid, margin)
        ax.plot(*best[columns], label=name, **STAR)
    else:
        (x,) = grid.axes
        variable = problem.space.marginals[names[0]]
        ax.plot(x, objective, "o" if grid.is_discrete else "-")
        _hatch_full_height(ax, grid, breaks_limit)
        best_objective = sign * optimum.costs[optimum.compromise, 0]
        ax.plot(best[columns], best_objective, label=name, **STAR)
        style.input_axis(ax, "x", names[0], variable)
        ax.set_ylabel(style.plain_label(label))

    handles, _ = ax.get_legend_handles_labels()
    if breaks_limit.any():
        meaning = "Breaks a limit, or may fail" if may_crash.any() else "Breaks a limit"
        handles.append(Patch(fc="white", ec=style.INK, lw=0.5, hatch="//", label=meaning))
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


def _least_relative_margin(problem: DesignProblem, optimum: Optimum, X: Array) -> Array:
    """The least mean margin (points,) of any limit at the designs X, or 1 if there are no limits.

    Each margin is squashed into [-1, 1]. It is negative where its limit is broken.
    """
    least = np.ones(len(X))
    for limit, points in zip(problem.limits, optimum.check_points, strict=True):
        for scenario in problem.scenarios_of(points, optimum.X[optimum.compromise]):
            margin = broken_if_undefined(limit.central(problem.with_scatter(X, scenario)))
            least = np.minimum(least, np.tanh(margin))
    for limit in problem.robust_limits.values():
        least = np.minimum(least, np.tanh(broken_if_undefined(limit.central(X))))
    return least


def _hatch_map(ax: Any, grid: grids.InputGrid, margin: Array) -> None:
    """Hatch a map where a margin (points,) is negative: by whole cells, if the grid is discrete."""
    image = grid.as_image(margin)
    if not grid.is_discrete:
        ax.contourf(*grid.axes, image, [-2, 0], colors="white", alpha=0.6, hatches=["//"])
        return
    x, y = map(grids.cell_edges, grid.axes)
    cells = [
        Path([(x[i], y[j]), (x[i + 1], y[j]), (x[i + 1], y[j + 1]), (x[i], y[j + 1]), (x[i], y[j])])
        for j, i in np.argwhere(image < 0)
    ]
    region = Path.make_compound_path(*cells)
    ax.add_patch(PathPatch(region, fc=(1, 1, 1, 0.6), ec=style.INK, lw=0, hatch="//"))


def _hatch_full_height(ax: Any, grid: grids.InputGrid, where: Array) -> None:
    """Hatch a panel from bottom to top, over the points of a grid that are in the mask `where`."""
    (x,) = grid.axes
    if grid.is_discrete:
        x = np.repeat(grids.cell_edges(x), 2)[1:-1]
        where = np.repeat(where, 2)
    transform = ax.get_xaxis_transform()
    ax.fill_between(x, 0, 1, where=where, fc="none", hatch="//", lw=0, transform=transform)
