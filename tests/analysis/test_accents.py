"""The analyses find a name or a level in either Unicode form."""

import unicodedata
from functools import partial

import numpy as np
import pytest

import emulator

NFC = partial(unicodedata.normalize, "NFC")
NFD = partial(unicodedata.normalize, "NFD")
X = np.linspace(0, 1, 12)

pytestmark = [
    pytest.mark.parametrize(("first", "other"), [(NFC, NFD), (NFD, NFC)]),
    pytest.mark.filterwarnings("ignore::emulator.checks.errors.EmulatorWarning"),
]


def fitted(form, **options):
    columns = {form("durée"): X, form("métal"): ["acier", form("étain")] * 6}
    return emulator.fit(columns, {form("coût"): X + [0, 1] * 6}, type="linear", **options)


def test_constraints_and_proposals_find_their_inputs(first, other):
    proposed = emulator.propose(
        fitted(first, constraints=other('durée < 0.5 or métal == "acier"')),
        3,
        output=other("coût"),
        inputs={other("métal"): {"levels": ["acier", other("étain")]}},
        constraints=[other("durée > 0.3")],
        at={other("métal"): other("étain")},
    )
    assert proposed[first("métal")] == [first("étain")] * 3
    assert all(0.3 < x < 0.5 for x in proposed[first("durée")])


def test_optimize_finds_its_objectives_and_limits(first, other):
    best = emulator.optimize(
        fitted(first),
        other("coût"),
        subject_to=other('2 * durée >= 1 and métal == "étain"'),
        vary=[other("durée"), other("métal")],
    )
    assert best[first("coût_mean")] == pytest.approx([1.5], abs=0.01)


def test_risk_finds_its_event(first, other):
    at = {other("métal"): other("étain")}
    risk = emulator.risk(fitted(first), other("coût > 1.75"), at=at)
    assert risk.probability == pytest.approx(0.25, abs=0.01)


def test_sensitivity_finds_its_output(first, other):
    assert emulator.sensitivity(fitted(first), other("coût")).output == first("coût")


def test_calibrate_finds_its_parameters(first, other):
    seen = {other("métal"): [other("étain")], other("coût"): [1.5]}
    result = emulator.calibrate(fitted(first), seen, other("durée"), noise={other("coût"): 0.05})
    assert result.posterior[first("durée")].mean() == pytest.approx(0.5, abs=0.02)


def test_the_flags_of_propose_find_their_names(command, first, other):
    fitted(first).save("model.npz")
    flags = ["--goal", "risk", "--question", "{events: {dear: coût > 1.5}}"]
    flags += ["--at", "{métal: étain}", "--inputs", "{durée: {min: 0.2, max: 0.8}}"]
    status, printed = command("propose", "model.npz", *map(other, flags))
    assert status == 0, printed
