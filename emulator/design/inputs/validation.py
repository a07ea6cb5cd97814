"""Refusing an input whose keys are each valid, but do not go together."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import listed
from emulator.checks.schema import option_error

# Each key that marks a kind of input with no distribution: its other keys, needed and optional.
_OTHER_KINDS = {
    "fidelities": ((), ("cost",)),
    "levels": ((), ()),
    "value": ((), ()),
    "samples": ((), ("scale", "span")),
    "values": ((), ("scale", "tolerance", "span")),
    "step": (("min", "max"), ("scale", "tolerance", "span")),
}
GIVE_A_VALUE = "To hold it fixed, give `value`."


def check_variable(variable: Any) -> None:
    """Refuse a `Variable` that is incomplete, or that no distribution can match."""
    _check_scale(variable)
    if variable.tolerance and (variable.distribution or variable.samples):
        raise option_error(
            "is for an input that is chosen. Give min and max for its nominal value, in place of"
            f" `{'samples' if variable.samples else 'distribution'}`.",
            "tolerance",
        )
    if variable.tolerance and variable.type == "integer":
        raise option_error("whole numbers cannot scatter. Use `step: 1` for `type`.", "tolerance")
    if set(variable.keys) <= {"scale", "type", "tolerance"}:
        return  # Its range is left to the runs, which only a study with `data` allows.
    _check_keys(variable)
    _check_levels(variable)
    _check_range(variable)
    _check_choices(variable)
    _check_tolerance(variable)
    _check_span(variable)


def _check_scale(variable: Any) -> None:
    """Refuse a number under `scale` where a word is due, and a word where a number is."""
    takes_number = any("scale" in form for form in variable.family.forms)
    if isinstance(variable.scale, float) and not takes_number:
        raise option_error("is a number only for a distribution that has a scale.", "scale")
    if variable.scale == "log" and takes_number:
        raise option_error(f"should be a number, for a {variable.distribution} input.", "scale")


def _check_keys(variable: Any) -> None:
    """Refuse an input that lacks a key of its kind, or has a key of another kind."""
    given = set(variable.keys)
    family = variable.family
    other_forms = ""
    if variable.distribution:
        form = max(family.forms, key=lambda keys: (len(given & set(keys)), -len(set(keys) - given)))
        required = ("distribution", *form)
        optional = (*family.optional, "span")
        if "mean" in form:
            optional = tuple(key for key in optional if key not in ("scale", "type"))
        if len(family.forms) > 1:
            other_forms = f" It takes {'; or '.join(map(listed, family.forms))}."
    elif kind := next((key for key in _OTHER_KINDS if key in given), None):
        needed, optional = _OTHER_KINDS[kind]
        required = (kind, *needed)
    else:
        required = ("min", "max")
        optional = (*family.optional, "tolerance", "span")
    if missing := [key for key in required if key not in given]:
        advice = other_forms or " Give a range, levels or a distribution in full."
        raise option_error(f"needs {listed(missing)}.{advice}")
    if extra := sorted(given - {*required, *optional}):
        raise option_error(f"has no use beside {listed(required)}. Remove it.", extra[0])


def _check_levels(variable: Any) -> None:
    """Refuse a repeated level, and costs that do not suit the fidelities."""
    for key, levels in (("levels", variable.levels), ("fidelities", variable.fidelities)):
        if levels and len(set(levels)) < len(levels):
            raise option_error("a level is listed twice. Remove one.", key)
    cost = variable.cost
    if cost is not None and len(cost) != len(variable.fidelities or ()):
        raise option_error("needs one number for each of the fidelities.", "cost")
    if cost and cost != sorted(cost):
        raise option_error("must not fall. List the fidelities from the cheapest up.", "cost")


def _check_range(variable: Any) -> None:
    """Refuse ends and parameters that no distribution of this family can have."""
    if variable.min is not None and variable.max is not None:
        low, high = variable.min, variable.max
        if low >= high:
            fix = "Swap them." if low > high else GIVE_A_VALUE
            raise option_error(f"min ({low:g}) must be below max ({high:g}). {fix}")
        if not np.isfinite(high - low):
            raise option_error("its range overflows. Give it in larger units.")
    low, high = variable.nominal_ends
    if low >= high and not variable.values:
        raise option_error("min and max leave none of this distribution. Change them.")
    if variable.scale == "log" and low <= 0:
        key = next((key for key in ("samples", "values") if key in variable.keys), "min")
        raise option_error(f"must be above 0 on a log scale, but is {low:g}.", key)
    is_positive = high > 0 and (variable.mean is None or variable.mean > 0)
    if variable.distribution == "lognormal" and not is_positive:
        raise option_error("a log-normal input is positive, so its mean and max must be above 0.")
    if variable.type == "integer" and not (low.is_integer() and high.is_integer()):
        raise option_error("an integer input needs whole numbers for min and max.")
    if variable.mode is not None and not low <= variable.mode <= high:
        raise option_error("must lie between min and max.", "mode")
    if variable.distribution in ("weibull", "gumbel", "gamma", "exponential"):
        _check_cut_offs(variable)


def _check_cut_offs(variable: Any) -> None:
    """Refuse cut-offs so far into a tail that no probability is left between them."""
    if variable.min is None and variable.max is None:
        return
    with np.errstate(all="ignore"):
        quartiles = variable.inverse_cdf(np.array([0.25, 0.75]))
    if not quartiles[0] < quartiles[1]:
        raise option_error("min and max leave next to none of this distribution. Change them.")


def _check_choices(variable: Any) -> None:
    """Refuse `values` that repeat, and a `step` that does not lead from min to max."""
    if variable.values and len(set(variable.values)) < len(variable.values):
        raise option_error("a value is listed twice. Remove one.", "values")
    if not variable.step:
        return
    steps = (variable.max - variable.min) / variable.step
    if steps > limits.CHOICES:
        raise option_error(f"gives over {limits.CHOICES:,} values. Leave it out.", "step")
    if not math.isclose(steps, round(steps), rel_tol=1e-9):
        last = variable.min + max(math.floor(steps), 1) * variable.step
        raise option_error(f"does not lead from min to max. Try `max: {last:g}`.", "step")


def _check_tolerance(variable: Any) -> None:
    """Refuse a percentage of a nominal value that may be zero."""
    low, high = variable.nominal_ends
    if isinstance(variable.tolerance, str) and low <= 0 <= high:
        raise option_error("a share of zero is no scatter. Give an sd instead.", "tolerance")


def _check_span(variable: Any) -> None:
    """Refuse a `span` that leaves out the middle of the scatter, or any of a plain range."""
    if not variable.span:
        return
    low, high = variable.span
    if (variable.values or variable.step) and not variable.tolerance:
        raise option_error("has no use, as runs take only the listed values. Remove it.", "span")
    if not low < high:
        raise option_error("should rise, as in [600, 1600].", "span")
    if variable.is_log and low <= 0:
        raise option_error(f"must be above 0 on a log scale, but starts at {low:g}.", "span")
    if variable.type == "integer" and not (low.is_integer() and high.is_integer()):
        raise option_error("an integer input needs whole numbers.", "span")
    if variable.scatters:
        what = "the middle half of the scatter"
        least, most = variable.inverse_cdf(np.array([0.25, 0.75]))
    else:
        what = "the input's range"
        least, most = variable.nominal_ends
    if low > least or high < most:
        raise option_error(f"must hold {what}, {least:.4g} to {most:.4g}. Widen it.", "span")
