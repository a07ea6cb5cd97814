"""The command line and the parameters file of a Dakota analysis driver, as in Dakota 6.16."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.simulate.readers.dakota import PARAMETERS

RESULTS = "results.out"


def with_file_names(command: str) -> str:
    """Put the two files' names in place of `{PARAMETERS}` and `{RESULTS}` in a driver's command.

    A shell variable such as `${RESULTS}` is left alone.
    """
    names = {"PARAMETERS": PARAMETERS, "RESULTS": RESULTS}
    return re.sub(r"(?<![${])\{(PARAMETERS|RESULTS)\}", lambda token: names[token[1]], command)


def responses(outputs: Sequence[str], read: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The outputs to ask a driver for: those whose `read` rule takes them from its results file."""
    return [name for name in outputs if read.get(name, {}).get("file") == RESULTS]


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
