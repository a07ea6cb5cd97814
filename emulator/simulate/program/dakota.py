"""The parameters file that a Dakota analysis driver is given, as Dakota 6.16 writes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

PARAMETERS = "params.in"
RESULTS = "results.out"


def parameters_file(inputs: Mapping[str, Any], outputs: Sequence[str], run_id: int) -> str:
    """Return the text of one run's `params.in`, in Dakota's standard format.

    It lists the `inputs` in their order, and asks for the value of each output but no derivatives.
    """
    # Each line is a value and its tag.
    entries: list[tuple[Any, str]] = [(len(inputs), "variables")]
    continuous = []
    for position, (name, value) in enumerate(inputs.items(), 1):
        if isinstance(value, float):
            entries.append((f"{value:.15e}", name))
            continuous.append((position, name))
        else:
            entries.append((value, name))
    # In the active set vector (ASV), 1 asks for a function's value alone.
    entries.append((len(outputs), "functions"))
    entries += [(1, f"ASV_{k}:{name}") for k, name in enumerate(outputs, 1)]
    entries.append((len(continuous), "derivative_variables"))
    entries += [(position, f"DVV_{k}:{name}") for k, (position, name) in enumerate(continuous, 1)]
    entries += [(0, "analysis_components"), (run_id, "eval_id"), (0, "metadata")]
    return "".join(f"{value!s:>43} {tag}\n" for value, tag in entries)
