"""The first screen, from held-out predictions whose errors are set by hand."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

import emulator
from emulator.analysis.validation.learning_curve import LearningCurve
from emulator.analysis.validation.scores import HeldOut
from emulator.models.model import surrogate_of
from emulator.report import page, terminal
from emulator.report.choice import model_to_use
from emulator.report.figures import series
from emulator.report.findings import Findings, RunSet
from emulator.report.opening import lesser_points, verdict
from emulator.report.parts import Items, Verdicts
from emulator.report.sections import accuracy, comparison, learning


def held_out(errors, runs=40):
    """Outputs with an sd of 1, each missed by its error, with intervals that hold."""
    y = np.outer(np.linspace(-1, 1, runs), np.ones(len(errors)))
    y /= y.std()
    sd = np.abs(errors) * np.ones_like(y)
    rows = np.arange(runs)
    alternating_sign = (-1) ** rows[:, None]
    mean = y + sd * alternating_sign
    return HeldOut(
        observed=y,
        truth=np.full_like(y, np.nan),
        mean=mean,
        sd=sd,
        lower=mean - 2 * sd,
        upper=mean + 2 * sd,
        noise_sd=np.zeros_like(y),
        outside=np.zeros(runs, dtype=bool),
        run_id=rows + 1,
        point=rows,
        coverage=np.ones((7, len(errors))),
        folds=0,
        fit_seconds=0.0,
    )


def study(names, unit="MPa", **held):
    """Findings of 20 runs of the named outputs, with each model's held-out predictions by name."""
    x = np.linspace(0, 1, 20)
    outputs = {name: {"unit": unit} for name in names}
    model = surrogate_of(emulator.fit(x, dict.fromkeys(names, x), outputs=outputs, type="linear"))
    train = RunSet(
        name="train",
        X=model.X,
        Y=model.Y,
        run_id=np.arange(1, 21),
        rounds=np.zeros(20, dtype=int),
        source=np.zeros(20, dtype=int),
        failures=[],
        failed_points=model.X[:0],
        count=20,
        notes=(),
        warnings=(),
    )
    return Findings(
        title="Study",
        runs=[train],
        models=dict.fromkeys(held, model),
        gps=["gp"],
        held=held,
        method="maximin",
        study="",
        seed=0,
        versions={},
        design_runs=20,
    )


def printed(findings):
    """The first screen, as the terminal shows it."""
    return "\n".join(terminal.lines(page.opening_of(findings)))


@pytest.fixture
def written(tmp_path, monkeypatch):
    """The page, without the sections that are slow to draw."""
    monkeypatch.setattr(page, "SECTIONS", (accuracy,))

    def write(findings):
        lines = page.write_page(findings, tmp_path)
        return (tmp_path / "report.html").read_text(), lines

    return write


def test_a_baseline_that_is_exact_on_one_linear_output_does_not_displace_the_gp(written):
    gp = held_out([0.004, 0.005, 1e-6])
    mars = held_out([0.05, 0.06, 1e-16])
    findings = study(["stress", "sag", "cost"], mars=mars, gp=gp)
    text, lines = written(findings)
    opening = text[text.index("<header>") : text.index("</header>")]
    assert lines[0] == "You can trust all 3 outputs."
    assert lines[0] in opening
    assert "0.004 MPa" in opening
    assert set(re.findall(r"\w+\.npz", opening)) == {"gp.npz"}
    assert not re.search(r"RMSE|GP|mars|variance", opening)
    assert 'href="explorer.html"' in opening
    assert "mars is exact to rounding error" in str(list(comparison.parts(findings)))


@pytest.mark.parametrize(
    ("gp", "mars", "chosen"),
    [(0.3, 0.1, "mars"), (0.11, 0.1, "gp"), (1.5, 1.0, "gp"), (1e-3, 1e-9, "gp")],
)
def test_a_baseline_is_chosen_only_when_clearly_and_usefully_better(gp, mars, chosen):
    assert model_to_use({"mars": held_out([mars]), "gp": held_out([gp])}, ["gp"], ["y"]) == chosen


def test_a_mixed_study_says_which_outputs_to_trust_and_how_many_runs_to_make():
    text = printed(study(["a", "b", "c"], gp=held_out([0.01, 0.2, 0.9])))
    assert text.startswith("You can trust a. Take care with b. Do not trust c.\n  c: No.")
    assert "raise design.runs from 20 to 40" in text


def test_a_poor_study_of_a_table_is_told_to_propose_runs_and_not_to_predict():
    text = printed(replace(study(["a"], gp=held_out([0.9])), method=None))
    assert "emulator propose results/models/gp.npz --runs 20" in text
    assert "emulator predict" not in text


def test_fifty_outputs_are_counted_with_the_worst_first_and_all_listed_below(written):
    names = [f"out{k}x" for k in range(50)]
    errors = np.full(50, 0.01)
    errors[[45, 7]] = 0.9, 0.8
    findings = study(names, gp=held_out(errors))
    (table,) = (part for part in page.opening_of(findings) if isinstance(part, Verdicts))
    assert [row.name for row in table.rows[:2]] == ["out45x", "out7x"]
    text, lines = written(findings)
    assert lines[0] == "You can trust 48 outputs. Do not trust out45x and out7x."
    assert len(lines) < 20
    assert all(f"{name} (MPa)" in text for name in names)


def test_hostile_names_and_units_stay_text(written):
    name = '<script>"{{ 7 * 7 }}"&'
    unit = '"><img src=x>'
    text, lines = written(study([name, "y"], unit, gp=held_out([0.9, 0.01])))
    assert not re.search("<(script|img)", text)
    assert f"Do not trust {name}." in html.unescape(text)
    assert f"0.9 {unit}" in lines[1]


def test_a_few_bad_held_out_runs_are_named_and_still_scored():
    held = held_out([0.01])
    held.observed[[6, 20]] = -999
    findings = study(["y"], gp=held)
    text = printed(findings)
    assert "y: Not yet. Typical error 220 MPa." in text
    assert "from test runs 7 and 21. On the rest it is 0.01 MPa." in text
    assert "1. Check test runs 7 and 21: y was -999" in text
    assert "design.runs" not in text


def test_errors_that_are_spread_over_the_runs_are_blamed_on_none(rng):
    held = held_out([0.0])
    held.mean[:] += rng.normal(size=(40, 1))
    assert study(["y"], gp=held).judgements[0].culprits is None


@pytest.mark.parametrize(
    ("missed", "runs", "trust", "words"),
    [
        (40, 200, "Values only", "Too narrow"),
        (1, 10, "Yes", "Too few runs to be sure"),
        (0, 5, "Probably", "Too few runs to be sure"),
        (12, 200, "Yes", "Reliable"),
        (0, 500, "Yes", "Wider than needed"),
    ],
)
def test_the_verdict_on_intervals_allows_for_chance(missed, runs, trust, words):
    held = held_out([0.01], runs)
    held.upper[:missed] = -9
    (judged,) = study(["y"], gp=held).judgements
    assert (judged.trust, accuracy.coverage_verdict(judged)) == (trust, words)


def test_a_small_element_of_a_series_is_judged_at_its_own_scale():
    held = held_out([1.0, 0.01, 0.01])
    for values in (held.observed, held.mean, held.sd, held.lower, held.upper):
        values[:, 0] *= 1e-4
    findings = study(["v[0]", "v[1]", "v[2]"], gp=held)
    (judged,) = findings.judgements
    assert judged.scores.r2 > 0.999
    assert (judged.trust, judged.tone, judged.weak_elements) == ("In part", "fair", (0,))
    (table,) = (part for part in verdict.parts(findings) if isinstance(part, Verdicts))
    assert "1 of its 3 elements vary, v[0] most" in table.rows[0].reason


def test_a_resampled_series_is_drawn_on_its_grid():
    grid = np.geomspace(10, 1000, 3)
    held = held_out([0.01] * 3)
    findings = replace(study(["v[0]", "v[1]", "v[2]"], gp=held), grids={"v": ("Hz", grid)})
    ax = series.error_along({"gp": held}, findings.output_specs[0]).axes[0]
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), grid)
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Hz", "log")


def test_rows_of_a_table_that_gave_nothing_are_counted_as_failures():
    findings = study(["y"], gp=held_out([0.01]))
    Y = findings.train.Y.copy()
    Y[3] = np.nan
    findings = replace(
        findings,
        runs=[replace(findings.train, Y=Y, failed_points=findings.train.X[[3]])],
        method=None,
    )
    assert "1 of 20 runs failed" in printed(findings)


def with_curve(held, slope, noise_share=0.0):
    """Held-out predictions whose error fell as runs^-slope, and is that much estimated noise."""
    runs = np.array([8, 10, 15, 20])
    rmse = held.sd[0] * (runs[:, None] / 20) ** -slope
    return replace(held, learning=LearningCurve(runs, rmse), noise_sd=noise_share * held.sd)


def with_replicates(findings, noise_sd):
    """The same findings, had each training point been run twice with this much noise."""
    model = findings.any_model
    Y = np.vstack([model.Y - noise_sd / 2**0.5, model.Y + noise_sd / 2**0.5])
    return replace(findings, models={"gp": replace(model, X=np.vstack([model.X] * 2), Y=Y)})


@pytest.mark.parametrize(
    ("error", "slope", "noise_share", "trust"),
    [
        (0.22, 0.1, 0.9, "Yes"),
        (0.4, 0.1, 0.95, "With care"),
        # The error is still falling, or is mostly not noise, or nothing has been learnt.
        (0.22, 1.0, 0.9, "With care"),
        (0.22, 0.1, 0.5, "With care"),
        (0.8, 0.0, 1.0, "No"),
    ],
)
def test_estimated_noise_is_not_held_against_a_fit_that_has_levelled_off(
    error, slope, noise_share, trust
):
    (judged,) = study(["y"], gp=with_curve(held_out([error]), slope, noise_share)).judgements
    assert judged.trust == trust


def test_errors_that_gather_about_a_jump_are_not_excused_as_noise():
    held = with_curve(held_out([0.22]), 0.1, 0.9)
    held.mean[:] = held.observed + 0.02
    held.mean[18:22] += 0.65
    findings = study(["y"], gp=held)
    assert findings.judgements[0].trust == "With care"
    assert "Look for a jump" in printed(findings)


@pytest.mark.parametrize(("measured", "trust"), [(0.5, "Yes"), (0.1, "Trends only")])
def test_noise_that_replicates_measure_overrules_the_estimate(measured, trust):
    held = with_curve(held_out([0.5], 400), 0.1, 1.0)
    findings = with_replicates(study(["y"], gp=held), measured)
    assert findings.judgements[0].trust == trust
    assert ("simulator's own noise, of about 0.5 MPa" in printed(findings)) == (trust == "Yes")


@pytest.mark.parametrize(
    ("slope", "noise_share", "advice", "in_section"),
    [
        (1.0, 0, "raise design.runs from 20 to 40", "about 37 runs"),
        (0.4, 0, "raise design.runs from 20 to 70", "about 63 runs"),
        (0.0, 0, "more may not help", "more may not help"),
        (0.0, 1, "more runs would do little", "more runs would do little"),
    ],
)
def test_the_first_screen_and_the_section_agree_on_more_runs(
    slope, noise_share, advice, in_section
):
    findings = study(["y"], gp=with_curve(held_out([0.5]), slope, noise_share))
    text = printed(findings)
    assert advice in text
    assert ("design.runs" in text) == ("design.runs" in advice)
    assert in_section in list(learning.parts(findings))[1].text


def test_only_the_worst_three_things_to_do_are_shown_and_the_rest_are_kept():
    findings = study(["a", "b"], gp=held_out([0.9, 0.01]))
    train = replace(findings.train, warnings=[f"Remark {k}." for k in range(14)])
    findings = replace(findings, runs=[train])
    (shown,) = (part for part in page.opening_of(findings) if isinstance(part, Items))
    _, rest = lesser_points.parts(findings)
    assert shown.items[0].text.startswith("Add runs to improve a:")
    assert (len(shown.items), len(rest.items)) == (3, 12)
    assert "12 lesser points" in printed(findings)


def test_characters_that_no_font_has_are_named(monkeypatch):
    monkeypatch.setattr("matplotlib.font_manager.findSystemFonts", list)
    assert "boxes" not in printed(study(["éλж"], gp=held_out([0.01])))
    assert "The figures show boxes for 圧," in printed(study(["圧"], gp=held_out([0.01])))


def test_a_curve_that_has_only_lately_reached_the_noise_has_levelled_off():
    held = with_curve(held_out([0.22]), 1.0, 0.95)
    held.learning.rmse[2] = 1.02 * held.learning.rmse[3]
    assert study(["y"], gp=held).judgements[0].trust == "Yes"
