"""The parameters file that a Dakota analysis driver is given, as Dakota 6.16 writes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

PARAMETERS = "params.in"
RESULTS = "results.out"


def parameters_file(inputs: Mapping[str, Any], outputs: Sequence[str], run_id: int) -> str:
    """A request for the outputs' values alone, in the standard format."""
    continuous = [k for k, value in enumerate(inputs.values(), 1) if isinstance(value, float)]
    names = list(inputs)
    entries = [
        (len(inputs), "variables"),
        *((f"{x:.15e}" if isinstance(x, float) else x, name) for name, x in inputs.items()),
        (len(outputs), "functions"),
        *((1, f"ASV_{k}:{name}") for k, name in enumerate(outputs, 1)),
        (len(continuous), "derivative_variables"),
        *((k, f"DVV_{j}:{names[k - 1]}") for j, k in enumerate(continuous, 1)),
        (0, "analysis_components"),
        (run_id, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value!s:>43} {tag}\n" for value, tag in entries)
