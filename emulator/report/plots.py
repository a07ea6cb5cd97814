"""`emulator.plot`: the report's pictures of a model, from Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from matplotlib.figure import Figure

from emulator.checks.errors import EmulatorError, suggestion
from emulator.models.model import Model, surrogate_of
from emulator.report import style
from emulator.report.figures import hyperparameters, response

# Each kind's function, and whether it takes `over`.
KINDS: dict[str, tuple[Callable[..., Figure], bool]] = {
    "curve": (response.curve, True),
    "effects": (response.effects, False),
    "map": (response.maps, True),
    "surface": (response.surface, True),
    "noise": (response.noise, False),
    "lengthscales": (hyperparameters.lengthscales, False),
    "posterior": (hyperparameters.posterior, False),
    "likelihood": (hyperparameters.likelihood, True),
}


def plot(
    model: Model,
    kind: str,
    *,
    output: str | None = None,
    over: Sequence[str] | str | None = None,
) -> Figure:
    """A Matplotlib figure of one output.

    kind: curve, effects, map, surface, noise, lengthscales, posterior or likelihood.
    output: may be left out if the model has only one.
    over: the input of a curve, the two of a map or surface, or the two hyperparameters of a
        likelihood. Left out, the strongest inputs, or the first hyperparameter and the variance.
    """
    if kind not in KINDS:
        raise EmulatorError(f"There is no plot '{kind}'. {suggestion(kind, KINDS)}")
    if output is None and len(model.outputs) > 1:
        raise EmulatorError(f"Name the output to plot. {suggestion('', model.outputs)}")
    draw, takes_over = KINDS[kind]
    if over is not None and not takes_over:
        raise EmulatorError(f"The {kind} plot does not take `over`. Leave it out.")
    with style.applied():
        return draw(
            surrogate_of(model).select([output or model.outputs[0]]),
            *[[over] if isinstance(over, str) else over] * takes_over,
        )
