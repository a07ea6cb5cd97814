"""Seeded questions that combine three or more features, against brute force on the simulator."""

import os
from unittest import mock

import pytest
import scipy.linalg  # noqa: F401

# Importing the benchmarks changes BLAS's variables. BLAS must have read them first, and they must
# be put back, or this process would round otherwise than those that other tests start.
with mock.patch.dict(os.environ):
    from benchmarks.questions import ask


@pytest.mark.parametrize("number", range(5))
def test_no_answer_from_a_plain_gp_is_wrong_in_silence(number):
    _, _, verdict = ask(2, number, kernel="matern52")
    assert verdict.warnings or not verdict.is_wrong, verdict.what


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 1, 2, 4, 5, 6])
def test_no_answer_from_the_default_is_wrong_in_silence(number):
    _, _, verdict = ask(1, number)
    assert verdict.warnings or not verdict.is_wrong, verdict.what
