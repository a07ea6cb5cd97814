"""`emulator.plot`: the report's figures of a model, from Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from emulator.checks.errors import EmulatorError, suggestion
from emulator.models.model import Model, surrogate_of
from emulator.models.surrogate import Surrogate
from emulator.outputs.spec import OutputSpec
from emulator.report import style
from emulator.report.figures import hyperparameters, maps, response
from emulator.report.fonts import fonts_for
from emulator.report.sections.fields import effects_figure


class PlotKind(NamedTuple):
    """One kind of figure that `emulator.plot` offers.

    Attributes
    ----------
    draw
        The function that draws it from a `Surrogate` of one output.
    takes_over
        Whether that function also takes `over`, the names of what lies along the axes.
    """

    draw: Callable[..., Figure]
    takes_over: bool


PLOT_KINDS = {
    "curve": PlotKind(response.curve, takes_over=True),
    "effects": PlotKind(response.main_effects, takes_over=False),
    "map": PlotKind(response.mean_and_sd_maps, takes_over=True),
    "surface": PlotKind(response.surface, takes_over=True),
    "noise": PlotKind(response.noise_profiles, takes_over=False),
    "lengthscales": PlotKind(hyperparameters.lengthscales, takes_over=False),
    "posterior": PlotKind(hyperparameters.posterior_histograms, takes_over=False),
    "likelihood": PlotKind(hyperparameters.likelihood_surface, takes_over=True),
}


def plot(
    model: Model,
    kind: str,
    *,
    output: str | None = None,
    over: Sequence[str] | str | None = None,
) -> Figure:
    """Draw one output of a fitted model: its response to the inputs, or its hyperparameters.

    Parameters
    ----------
    model : Model
        From `emulator.fit` or `emulator.load`.
    kind : str
        What to draw:

        - "curve": the mean, its 95% band and some sample paths, along one input.
        - "effects": each input's main effect, averaged over the others, with 95% bands. Of a
          field, it is a map of each input's total effect.
        - "map": the mean and the sd of the underlying function, over two inputs.
        - "surface": the mean over two inputs, in perspective.
        - "noise": the noise sd, along the inputs on which it depends most.
        - "lengthscales": each input's lengthscale and its share of the variance.
        - "posterior": histograms of the hyperparameters. The model must have been fitted with
          `inference` "mcmc" or "variational".
        - "likelihood": the log likelihood over two hyperparameters.

        In a curve, map, surface or noise plot, the other inputs are held at their medians; or
        under constraints, at a central point that meets them.
    output : str, optional
        The output to draw. It may be left out if the model has only one.
    over : str or sequence of str, optional
        The input of a curve, the two inputs of a map or surface, or the two hyperparameters of a
        likelihood. The default is the most important inputs, or the first hyperparameter and the
        variance. The other kinds do not take it.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, which pyplot does not manage. Save it with its `savefig` method.

    Raises
    ------
    EmulatorError
        If a name is unknown, `output` is needed, or the model or `over` does not suit the kind.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 1, 8)
    >>> model = emulator.fit({"load": x}, {"sag": x**2}, type="linear")
    >>> figure = emulator.plot(model, "curve", over="load")
    >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
    ('load', 'sag')
    """
    if kind not in PLOT_KINDS:
        raise EmulatorError(f"There is no plot '{kind}'. {suggestion(kind, PLOT_KINDS)}")
    if output is None and len(model.outputs) > 1:
        raise EmulatorError(f"Name the output to plot. {suggestion('', model.outputs)}")
    draw, takes_over = PLOT_KINDS[kind]
    if over is not None and not takes_over:
        raise EmulatorError(f"The {kind} plot does not take `over`. Leave it out.")
    if isinstance(over, str):
        over = [over]
    name = output or model.outputs[0]
    if name in surrogate_of(model).derived.formulas:
        raise EmulatorError(f"{name} is derived, and has no plots of its own. Plot an output.")
    if name in surrogate_of(model).fields:
        return _plot_field(surrogate_of(model), kind, name)
    surrogate = surrogate_of(model).select([name])
    with style.applied(fonts_for(surrogate).families):
        return draw(surrogate, over) if takes_over else draw(surrogate)


def _plot_field(surrogate: Surrogate, kind: str, name: str) -> Figure:
    """The maps of which input matters where, which is all that `plot` draws of a whole field."""
    field = surrogate.fields[name]
    if kind != "effects":
        cell = OutputSpec.element_name(name, int(field.cells[0]))
        raise EmulatorError(f"{name} is a field. Plot its effects, or one cell such as {cell}.")
    (spec,) = (spec for spec in surrogate.output_specs if spec.name == name)
    with style.applied(fonts_for(surrogate).families):
        return effects_figure(surrogate, spec, field.picture(maps.PIXELS))
