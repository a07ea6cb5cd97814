"""The section "The emulators": each output's held-out errors, response and hyperparameters."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.sensitivity.main_effects import Effect
from emulator.models.describing import describe_block, summary_of
from emulator.models.gaussian.average import GPMixture
from emulator.models.regressors.components import Components
from emulator.models.surrogate import Surrogate
from emulator.outputs.spec import OutputSpec
from emulator.report.figures import grids, hyperparameters, response, scores, series
from emulator.report.findings import PICTURED_OUTPUTS, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, ReportTable
from emulator.report.sections import fields
from emulator.report.wording import NO_VALUE, number

# Predictions are drawn against observations for at most this many of the best models.
PARITY_PANELS = 4
# A GP's table of hyperparameters has at most this many rows.
LISTED_HYPERPARAMETERS = 60


def parts(findings: Findings) -> Iterator[Part]:
    """A subsection for each of `Findings.pictured_outputs`."""
    if findings.pictured_outputs:
        yield Heading("The emulators")
    if len(findings.output_specs) > PICTURED_OUTPUTS:
        yield Paragraph(
            f"The worst {PICTURED_OUTPUTS} outputs are shown. `emulator.plot` draws the others."
        )
    for spec in findings.pictured_outputs:
        yield from _output_parts(findings, spec)


def _output_parts(findings: Findings, spec: OutputSpec) -> Iterator[Part]:
    """One output's subsection: a description of each model, and figures that feature one of them.

    That is the chosen model, or the best if the chosen one has no score on this output.
    """
    featured = findings.best_model(spec, [findings.chosen]) or findings.best_model(spec)
    assert featured is not None
    column_names = [findings.any_model.outputs[k] for k in spec.columns]
    models = {name: model.select(column_names) for name, model in findings.models.items()}
    yield Heading(spec.name, level=3)
    for name, model in models.items():
        block = model.blocks[0]
        sentences = describe_block(model, block) if name == featured else summary_of(model, block)
        yield Paragraph(f"{name}: {' '.join(sentences)}")
    if spec.layout:
        yield from fields.pictures(findings, spec, featured)
    yield from _validation_pictures(findings, spec, featured)
    if spec.layout:
        return
    if spec.is_series:
        yield from _series_pictures(findings, spec, featured, models[featured])
        return
    yield from _response_pictures(findings, spec, featured, models[featured])
    for name in findings.gps:
        yield from _hyperparameter_parts(spec, name, models[name], is_featured=name == featured)


def _validation_pictures(findings: Findings, spec: OutputSpec, name: str) -> Iterator[Picture]:
    """A scalar output's parity plots, and any output's residuals under the named model."""
    rmse = {model: scored.rmse for model, scored in findings.scores[spec.name].items()}
    # A model that has no score has an RMSE of NaN, which fails this test.
    held = {model: findings.held[model] for model in findings.models if rmse[model] >= 0}
    if not spec.is_series:
        best = sorted(held, key=lambda model: rmse[model])[:PARITY_PANELS]
        yield Picture(
            f"{spec.name}-predicted",
            partial(scores.predicted_against_observed, held, best, spec),
            "Predicted against observed, on held-out runs. A perfect model would lie on the line.",
        )
    yield Picture(
        f"{spec.name}-residuals",
        partial(scores.residuals_and_coverage, held, name, spec),
        f"Left: the errors of {name} in its own sds; about 95% should lie between the dashed lines,"
        " with no pattern. Right: how often each interval holds. Below the diagonal, a model is"
        " overconfident.",
    )


def _series_pictures(
    findings: Findings, spec: OutputSpec, name: str, model: Surrogate
) -> Iterator[Picture]:
    """A series' held-out curves, its error by coordinate, and any principal components.

    `model` is the named model, cut down to this series.
    """
    yield Picture(
        f"{spec.name}-curves",
        partial(series.held_out_curves, findings.held[name], spec),
        f"Held-out runs from the best fitted to the worst, with the predictions of {name} and their"
        " 95% bands.",
    )
    yield Picture(
        f"{spec.name}-error",
        partial(series.error_along, findings.held, spec),
        "Each model's error along the series, and how often its 95% band holds.",
    )
    regressor = model.blocks[0].part
    if len(model.blocks) == 1 and isinstance(regressor, Components):
        yield Picture(
            f"{spec.name}-components",
            partial(series.principal_components, regressor.expansion, spec),
            "The leading principal components, and the share of the variance in each.",
        )


def _response_pictures(
    findings: Findings, spec: OutputSpec, name: str, model: Surrogate
) -> Iterator[Picture]:
    """A scalar's response: a curve over one input, or main effects and maps over several.

    Just two numeric inputs also get a surface. `model` is the named model, cut down to this output.
    """
    varying = grids.ranked_inputs(model)
    if len(varying) == 1:
        caption = f"The emulator {name}, its 95% bands, and some functions that it finds plausible."
        yield Picture(f"{spec.name}-curve", partial(response.curve, model), caption)
    shared = ""
    if input_distribution(model).dependent:
        shared = " An input that varies with others shows their effects too, even if it has none."
    if len(varying) > 1:
        yield Picture(
            f"{spec.name}-effects",
            partial(response.main_effects, model, _known_effects(findings, spec, name)),
            "The effect of each input, averaged over the others, with 95% bands. The strongest"
            " comes first." + shared,
        )
    if len(varying) > 1 and _fills_a_map(model):
        others = ", with the others at their middles" if len(varying) > 2 else ""
        caption = f"The emulator's mean and its uncertainty over the two strongest inputs{others}."
        yield Picture(f"{spec.name}-map", partial(response.mean_and_sd_maps, model), caption)
    marginals = input_distribution(model).marginals
    is_numeric = not any(marginals[input_name].levels for input_name in varying)
    if len(varying) == 2 and is_numeric and _fills_a_map(model):
        caption = "The emulator's mean, and the runs."
        yield Picture(f"{spec.name}-surface", partial(response.surface, model), caption)


def _fills_a_map(model: Surrogate) -> bool:
    """Whether the constraints leave enough of a map over the two strongest inputs to be seen."""
    grid = grids.input_grid(model, None, dimensions=2, points_per_axis=45)
    return bool(model.domain.allows(grid.X).mean() > 0.05)


def _known_effects(findings: Findings, spec: OutputSpec, name: str) -> dict[str, Effect] | None:
    """An output's main effects by input, if a sensitivity analysis of the named model has them."""
    sensitivity = findings.answers.get("sensitivity")
    if sensitivity is None or sensitivity.model != name:
        return None
    effects = {result.output: result.effects for result in sensitivity.result}
    return effects.get(spec.name)


def _hyperparameter_parts(
    spec: OutputSpec, name: str, model: Surrogate, *, is_featured: bool
) -> Iterator[Part]:
    """Whichever apply of a GP's lengthscales, varying noise, posterior, estimates and likelihood.

    The last two are only for a GP that the user specified. `model` is the named model, cut down to
    one scalar output.
    """
    gp = hyperparameters.gp_of(model)
    if gp is None:
        return
    stem = f"{spec.name}-{name}"
    if is_featured and len(hyperparameters.relative_lengthscales(model)) > 1:
        yield Picture(
            f"{spec.name}-lengthscales",
            partial(hyperparameters.lengthscales, model),
            f"Left: the lengthscales of {name}, where short means quickly varying. Right: each"
            " input's share of the variance, with its interactions. Inert inputs are grey.",
        )
    is_heteroscedastic = gp.shape is not None
    if is_heteroscedastic:
        caption = f"The noise level that {name} has learnt."
        yield Picture(f"{stem}-noise", partial(response.noise_profiles, model), caption)
    if gp.estimates.draws:
        yield Picture(
            f"{stem}-posterior",
            partial(hyperparameters.posterior_histograms, model),
            f"The posterior of the hyperparameters of {name}.",
        )
    if not (isinstance(gp, GPMixture) and gp.specified):
        return
    yield _hyperparameter_table(name, gp)
    has_few_hyperparameters = 2 <= len({*gp.estimates.names, "variance"}) <= 5
    has_few_points = len(gp.members[0].data) <= hyperparameters.MOST_LIKELIHOOD_POINTS
    if has_few_hyperparameters and has_few_points:
        yield Picture(
            f"{stem}-likelihood",
            partial(hyperparameters.likelihood_surface, model),
            f"The likelihood of {name} over two hyperparameters, with any others at their"
            " estimates.",
        )


def _hyperparameter_table(name: str, gp: GPMixture) -> ReportTable:
    """The named GP's estimates; and after MCMC, each one's R-hat and effective sample size."""
    estimates = gp.estimates
    header = [f"Hyperparameter of {name}", "Value"]
    if gp.transform.sign:
        header[0] += ", on the log scale"
    if estimates.r_hat:
        header += ["R-hat", "Effective draws"]
    rows = []
    for key in list(estimates.values)[:LISTED_HYPERPARAMETERS]:
        row = [key, number(estimates.values[key], 4)]
        if key in estimates.r_hat:
            row += [f"{estimates.r_hat[key]:.3f}", number(estimates.sample_size[key])]
        elif estimates.r_hat:
            row += [NO_VALUE, NO_VALUE]
        rows.append(row)
    return ReportTable(header, rows)
