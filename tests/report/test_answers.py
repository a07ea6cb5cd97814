"""Each answer on the first screen stands beside its check, and a failed one is the headline."""

import re
from dataclasses import replace
from unittest.mock import MagicMock

import numpy as np
import pytest

import emulator
from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.optimization.confirmation import confirmed
from emulator.analysis.optimization.optimum import LITTLE_TO_SPARE, find_optimum
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.risk.analyse import Risk, Risks
from emulator.analysis.risk.options import RiskOptions
from emulator.analysis.sensitivity.options import SensitivityOptions
from emulator.models.model import Model
from emulator.report.findings import Answer
from emulator.report.sections import asked
from tests.report.test_opening import held_out, printed, study


def with_risks(error=0.01, **risks):
    """A study of y, predicted with this error, whose events have these chances."""
    options = RiskOptions(events=dict.fromkeys(risks, "y > 0.9"))
    answer = Answer("gp", options, Risks(risks, {}, {}))
    return replace(study(["y"], gp=held_out([error])), answers={"risk": answer})


def chance(lower=0.009, upper=0.011, *warnings, failed_check=""):
    return Risk(0.01, lower, upper, {}, warnings, np.empty((0, 1)), failed_check)


def test_a_rough_emulator_can_be_good_enough_for_the_question():
    text = printed(with_risks(0.2, high=chance()))
    assert text.startswith("The emulator is good enough for what you asked. Take care with y.")
    assert "Good enough. It is known to within a factor of 1.11." in text


@pytest.mark.parametrize(
    ("error", "risk", "doubt"),
    [
        (0.01, chance(0.004, 0.035), "only to within a factor of 3.5."),
        (0.9, chance(), "It rests on y, which the emulator predicts poorly."),
    ],
)
def test_an_answer_in_doubt_says_why_and_how_to_settle_it(error, risk, doubt):
    text = printed(with_risks(error, high=risk))
    assert text.startswith("There is a doubt about the chance of high.")
    assert doubt in text
    assert "set `sequential: {goal: risk, rounds: 3, runs: 4}` in the study file" in text


def test_a_failed_check_is_the_headline_however_many_answers_come_before_it():
    risks = {f"event{k}": chance(0.009, 0.011, "A lesser doubt.") for k in range(5)}
    failed = chance(0.009, 0.011, "Do not rely on it.", failed_check="plain Monte Carlo gives 5%")
    lines = printed(with_risks(**risks, last=failed)).splitlines()
    assert lines[0] == "The chance of last failed its check."
    assert "Do not rely on it. It failed its check: plain Monte Carlo gives 5%." in lines[3]
    assert lines[lines.index("What to do next:") + 1].startswith("  1. Do not act on the chance")


@pytest.mark.parametrize(
    ("simulated", "headline", "check"),
    [
        (
            0.51,
            "The emulator is good enough",
            "Good enough. Run there, the simulator gave y = 0.51",
        ),
        (0.3, "The design failed its check.", "when run, it broke 'y >= 0.5'."),
    ],
)
def test_a_design_is_judged_by_its_own_run(simulated, headline, check):
    findings = study(["y"], gp=held_out([0.01]))
    model = findings.any_model
    options = OptimizationOptions(minimize=["x1"], subject_to=["y >= 0.5"])
    problem = DesignProblem.pose(model, input_distribution(model), options)
    optimum = replace(find_optimum(problem, np.random.default_rng(0)), warnings=(LITTLE_TO_SPARE,))
    run = MagicMock(X=optimum.X, Y=np.array([[simulated]]), outputs=("y",), failures=[])
    answer = Answer("gp", options, confirmed(problem, optimum, run))
    text = printed(replace(findings, answers={"optimization": answer}))
    assert text.startswith(headline)
    assert check in text
    assert ("y: In part." in text) == (simulated < 0.5)
    largest = replace(findings, answers={"optimization": answer}).judgements[0].largest_error
    assert largest == pytest.approx(abs(simulated - 0.5), abs=0.002)


def test_the_sensitivity_of_a_poor_output_is_not_relied_on_and_gets_one_advice_on_runs():
    findings = study(["y"], gp=held_out([1.1]))
    result = emulator.sensitivity(Model(findings.any_model))
    answer = Answer("gp", SensitivityOptions(), [result])
    text = printed(replace(findings, answers={"sensitivity": answer}))
    assert text.startswith("Do not trust y.")
    assert "Do not rely on it. It rests on y, which the emulator predicts poorly." in text
    assert "Only a guess: y depends most on x1" in text
    assert text.count("design.runs") == 1


def test_a_warning_that_many_answers_share_is_said_once():
    findings = with_risks(**{f"event{k}": chance(0.009, 0.011, "Shared.") for k in range(14)})
    _, *replies = asked.parts(findings)
    assert [reply.tone for reply in replies] == ["fair"] * 14
    assert sum("Shared." in reply.warnings for reply in replies) == 1


def test_a_very_small_chance_is_written_in_words():
    risk = replace(chance(0.999999e-9, 2e-6), probability=6e-8)
    text = printed(with_risks(rare=risk))
    assert all(f"1 in {size}" in text for size in ("16.7 million", "1 billion", "500,000"))


def test_a_large_chance_with_a_wide_interval_is_in_doubt():
    text = printed(with_risks(high=replace(chance(0.35, 0.88), probability=0.66)))
    assert "In doubt. Its interval is 53 points wide." in text


def test_a_good_answer_is_shown_beside_the_worst_and_the_rest_are_counted():
    risks = {f"bad{k}": chance(0.009, 0.011, "A doubt.") for k in range(4)}
    text = printed(with_risks(**risks, fine=chance(), also=chance()))
    assert re.findall(r"- The chance of (\w+)", text) == ["bad0", "bad1", "fine"]
    assert "The section has 3 more, with 1 good enough." in text


def test_a_lopsided_interval_of_an_index_counts_by_its_longer_side():
    findings = study(["y"], gp=held_out([0.01]))
    result = emulator.sensitivity(Model(findings.any_model))
    result = replace(result, total=np.array([0.111]), total_interval=np.array([[0.079], [0.214]]))
    answer = Answer("gp", SensitivityOptions(), [result])
    text = printed(replace(findings, answers={"sensitivity": answer}))
    assert "In doubt. The emulator gives these shares only to within 11 percentage points." in text
