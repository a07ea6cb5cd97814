"""Numbers as the report writes them."""

import pytest

from emulator.report.wording import reliability_percents


@pytest.mark.parametrize(
    ("shares", "texts"),
    [
        ((0.99806, 0.99793, 0.9982), "99.81% 99.79% 99.82%"),
        ((0.999016, 0.998969, 0.999061), "99.902% 99.897% 99.906%"),
        ((1 - 1.2e-6, 1 - 1.5e-6, 1 - 1e-12), "99.99988% 99.99985% 99.99999%"),
        ((0.5, 0.4, 0.6), "50% 40% 60%"),
        ((1, 0.9996, 1), "100.000% 99.960% 100.000%"),
        ((1, 1, 1), "100% 100% 100%"),
    ],
)
def test_a_reliability_shows_its_chance_of_failing_to_two_figures(shares, texts):
    assert reliability_percents(*shares) == texts.split()
