"""The columns that hold an output's derivatives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from emulator.outputs.spec import OutputSpec


def gradient_name(pattern: str, name: str) -> str:
    """The name of the derivative by one input."""
    return pattern.replace("{input}", name)


def gradient_columns(
    outputs: tuple[str, ...], patterns: Mapping[str, str], inputs: Iterable[str]
) -> dict[tuple[int, int], str]:
    """By the positions of output and input. The derivatives of a series are series too."""
    found = {}
    for group in OutputSpec.from_columns(outputs):
        for place, k in enumerate(group.columns):
            for j, name in enumerate(inputs if outputs[k] in patterns else ()):
                stem = gradient_name(patterns[outputs[k]], name)
                found[k, j] = OutputSpec.element_name(stem, place) if group.is_series else stem
    return found
