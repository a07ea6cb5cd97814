"""Each output in detail: how the chosen model errs, and what its emulator has learnt."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from emulator.analysis.common.inputs import input_distribution
from emulator.models.describing import describe_block
from emulator.models.gaussian.average import GPMixture
from emulator.models.regressors.components import Components
from emulator.models.surrogate import Surrogate
from emulator.outputs.spec import OutputSpec
from emulator.report.figures import hyperparameters, response, scores, series
from emulator.report.findings import PICTURED_OUTPUTS, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number


def parts(findings: Findings) -> Iterator[Part]:
    if findings.pictured:
        yield Heading("The emulators")
    if len(findings.groups) > PICTURED_OUTPUTS:
        yield Paragraph(
            f"The worst {PICTURED_OUTPUTS} outputs are shown. `emulator.plot` draws the others."
        )
    for group in findings.pictured:
        name = findings.best(group, [findings.chosen]) or str(findings.best(group))
        columns = [findings.any_model.outputs[k] for k in group.columns]
        models = {key: model.select(columns) for key, model in findings.models.items()}
        yield Heading(group.name, level=3)
        for key, model in models.items():
            block = model.blocks[0]
            sentences = describe_block(model, block) if key == name else block.part.summary
            yield Paragraph(f"{key}: {' '.join(sentences)}")
        yield from _errors(findings, group, name)
        yield from (
            _series(findings, group, name, models[name])
            if group.is_series
            else _response(findings, group, name, models[name])
        )
        for key in findings.gps if not group.is_series else ():
            yield from _hyperparameters(group, key, models[key], key == name)


def _errors(findings: Findings, group: OutputSpec, name: str) -> Iterator[Part]:
    scored = findings.scores[group.name]
    ranked = sorted(
        (key for key in scored if scored[key].rmse >= 0), key=lambda key: scored[key].rmse
    )
    held = {key: findings.held[key] for key in findings.models if key in ranked}
    if not group.is_series:
        caption = (
            "Predicted against observed, on held-out runs. A perfect model would lie on the line."
        )
        yield Picture(
            f"{group.name}-predicted", partial(scores.predicted, held, ranked[:4], group), caption
        )
    caption = (
        f"Left: the errors of {name} in its own sds; about 95% should lie between the dashed lines,"
        " with no pattern. Right: how often each interval holds. Below the diagonal, a model is"
        " overconfident."
    )
    yield Picture(f"{group.name}-residuals", partial(scores.residuals, held, name, group), caption)


def _series(findings: Findings, group: OutputSpec, name: str, model: Surrogate) -> Iterator[Part]:
    caption = (
        f"Held-out runs from the best fitted to the worst, with the predictions of {name} and their"
        " 95% bands."
    )
    yield Picture(
        f"{group.name}-curves", partial(series.curves, findings.held[name], group), caption
    )
    caption = "Each model's error along the series, and how often its 95% band holds."
    yield Picture(f"{group.name}-error", partial(series.error_along, findings.held, group), caption)
    if len(model.blocks) == 1 and isinstance(part := model.blocks[0].part, Components):
        caption = "The leading principal components, and the share of the variance in each."
        yield Picture(
            f"{group.name}-components", partial(series.components, part.expansion, group), caption
        )


def _response(findings: Findings, group: OutputSpec, name: str, model: Surrogate) -> Iterator[Part]:
    active = response.strongest(model)
    space = input_distribution(model).marginals
    if len(active) == 1:
        caption = f"The emulator {name}, its 95% bands, and some functions that it finds plausible."
        yield Picture(f"{group.name}-curve", partial(response.curve, model), caption)
    if len(active) > 1:
        sensitivity = findings.answers.get("sensitivity")
        found = sensitivity.result if sensitivity and sensitivity.model == name else ()
        known = next((s.effects for s in found if s.output == group.name), None)
        caption = (
            "The effect of each input, averaged over the others, with 95% bands. The strongest"
            " comes first."
        )
        yield Picture(f"{group.name}-effects", partial(response.effects, model, known), caption)
        rest = ", with the others at their middles" * (len(active) > 2)
        caption = f"The emulator's mean and its uncertainty over the two strongest inputs{rest}."
        yield Picture(f"{group.name}-map", partial(response.maps, model), caption)
    if len(active) == 2 and not any(space[key].levels for key in active):
        yield Picture(
            f"{group.name}-surface",
            partial(response.surface, model),
            "The emulator's mean, and the runs.",
        )


def _hyperparameters(
    group: OutputSpec, name: str, model: Surrogate, is_best: bool
) -> Iterator[Part]:
    stem = f"{group.name}-{name}"
    gp = hyperparameters.gp_of(model)
    if gp is None:
        return
    if is_best and len(hyperparameters.relative_lengthscales(model)) > 1:
        caption = (
            f"Left: the lengthscales of {name}, where short means quickly varying. Right: each"
            " input's share of the variance, with its interactions. Inert inputs are grey."
        )
        yield Picture(
            f"{group.name}-lengthscales", partial(hyperparameters.lengthscales, model), caption
        )
    if gp.shape is not None:
        yield Picture(
            f"{stem}-noise",
            partial(response.noise, model),
            f"The noise level that {name} has learnt.",
        )
    if gp.estimates.draws:
        caption = f"The posterior of the hyperparameters of {name}."
        yield Picture(f"{stem}-posterior", partial(hyperparameters.posterior, model), caption)
    if not (isinstance(gp, GPMixture) and gp.specified):
        return
    values = gp.estimates.values
    r_hat = gp.estimates.r_hat
    size = gp.estimates.sample_size
    rows = [[key, number(value, 4)] for key, value in values.items()][:60]
    for row in rows if r_hat else ():
        row += [f"{r_hat[row[0]]:.3f}", number(size[row[0]])] if row[0] in r_hat else ["–", "–"]
    yield Table(
        [
            f"Hyperparameter of {name}" + ", on the log scale" * bool(gp.transform.sign),
            "Value",
            "R-hat",
            "Effective draws",
        ][: len(rows[0])],
        rows,
    )
    few = 2 <= len({*gp.estimates.names, "variance"}) <= 5
    if few and len(gp.members[0].data) <= hyperparameters.SURFACE_POINTS:
        caption = (
            f"The likelihood of {name} over two hyperparameters, with any others at their"
            " estimates."
        )
        yield Picture(f"{stem}-likelihood", partial(hyperparameters.likelihood, model), caption)
