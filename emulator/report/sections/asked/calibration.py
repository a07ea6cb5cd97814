"""Which parameters fit the measurements."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from emulator.analysis.common.adequacy import space_of
from emulator.checks.errors import counted, listed
from emulator.models.regressors.transform import size_of
from emulator.report.figures import calibration as figures
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number, percent


def parts(findings: Findings) -> Iterator[Part]:
    result = findings.calibration
    if result is None:
        return
    yield Heading("Calibration")
    rows = []
    phrases = []
    for name, x in result.posterior.items():
        if x.dtype.kind == "U":
            levels, counts = np.unique(x, return_counts=True)
            middle = str(levels[counts.argmax()])
            spread = f"probability {percent(counts.max() / len(x))}"
        else:
            lower, median, upper = np.quantile(x, [0.05, 0.5, 0.95])
            digits = int(
                np.clip(2 + np.log10(max(abs(median), 1e-300) / max(upper - lower, 1e-300)), 3, 8)
            )
            middle = number(median, digits)
            spread = f"{number(lower, digits)} to {number(upper, digits)}"
        phrases.append(f"{name} = {middle} ({spread})")
        rows.append(
            [name, middle, spread, f"{result.r_hat[name]:.3f}", number(result.sample_size[name])]
        )
    values = counted(int(np.isfinite(result.observed).sum()), "measurement")
    yield Paragraph(f"The {values} give {listed(phrases, 5)}, with 90% intervals.", answer=True)
    yield Paragraph(
        "They shrank the parameters' volume to "
        f"{number(result.volume_ratio, 2)} of the prior's. History matching, which rules out"
        " parameters that miss by more "
        "than 3 sds, leaves"
        f" {_share(result.not_ruled_out)}."
    )
    yield from (Paragraph(warning, warning=True) for warning in result.warnings)
    yield Table(["Parameter", "Median", "90% interval", "R-hat", "Effective draws"], rows)
    space = space_of(findings.models[result.model])
    caption = (
        f"The posterior, from {result.model}. An axis spans its prior, unless the posterior is far"
        " narrower. Pairs are shaded by density."
    )
    yield Picture(
        "calibration-posterior", partial(figures.corner, result.posterior, space), caption
    )
    measured = [g for g in findings.groups if np.isfinite(result.observed[:, g.columns]).any()]
    caption = (
        "The measurements, and their calibrated predictions with 95% intervals that include the"
        " noise."
    )
    yield Picture("calibration-fit", partial(figures.fit, result, measured[:12]), caption)
    table = []
    for group in measured[:40]:
        errors = [
            (result.observed - fit.mean[result.setting])[:, group.columns] for fit in result.fits
        ]
        sizes = [size_of(e[np.isfinite(e)]) for e in errors]
        sds = [
            sizes_by_name.get(group.name, np.nan)
            for sizes_by_name in (result.noise, result.discrepancy)
        ]
        table.append(
            [group.name, *(number(x) for pair in zip(sds, sizes, strict=False) for x in pair)]
        )
    header = [
        "Output",
        "Noise sd",
        "RMSE, simulator alone",
        "Discrepancy sd",
        "RMSE with discrepancy",
    ]
    yield Table(header[: len(table[0])], table)


def _share(left: float) -> str:
    if not left:
        return "none of the points tried"
    return f"{percent(left) if left > 1e-4 else f'one part in {number(1 / left, 2)}'} of the prior"
