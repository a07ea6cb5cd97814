"""The columns that hold an output's derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from emulator.outputs.spec import OutputSpec


def gradient_name(pattern: str, name: str) -> str:
    """The derivative's name for the input `name`, from a pattern such as `d_mass_d_{input}`."""
    return pattern.replace("{input}", name)


def gradient_columns(
    outputs: tuple[str, ...], patterns: Mapping[str, str], inputs: Sequence[str]
) -> dict[tuple[int, int], str]:
    """The column name of each declared derivative, keyed by (output index, input index).

    `patterns` has the `gradient` pattern of each output column that declares one. The derivatives
    of a series are series too: that of `t[3]` is `d_t_d_x[3]`.
    """
    names = {}
    for spec in OutputSpec.from_columns(outputs):
        for element, k in enumerate(spec.columns):
            if outputs[k] not in patterns:
                continue
            for j, input_name in enumerate(inputs):
                name = gradient_name(patterns[outputs[k]], input_name)
                names[k, j] = OutputSpec.element_name(name, element) if spec.is_series else name
    return names
