"""`Problem`: the data and options for the regression of one output."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emulator.models.data.encoding import Encoding
from emulator.models.options import Options
from emulator.models.regressors.settings import DEFAULT_SETTINGS, FitSettings
from emulator.models.regressors.transform import Transform, can_take_log
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """A regression problem: one output's training runs, and how to fit them.

    Until `models/blocks.py` splits it, one problem holds all the outputs. Its y and G then have an
    axis for them after the runs', and y may hold NaN.

    Attributes
    ----------
    U
        (runs, columns): the encoded inputs.
    y
        (runs,): the finite outputs, in their own units.
    sd
        (runs,): each run's known noise sd, in y's units; or None if it is not known.
    encoding
        The map from the user's inputs to U.
    options, seed
        The model options, and the seed of any random numbers.
    used
        A mask over all the training runs at this fidelity, true for those that are in U and y.
    is_component
        Whether y is a principal component's score. Outliers and bounds are then the concern of the
        outputs behind it.
    G
        (runs, columns): the derivatives of y by U, with NaN where unknown; or None.
    lower_fidelities
        The same output's problem at each lower fidelity, cheapest first.
    settings
        The stages of the default fit.
    """

    U: Array
    y: Array
    sd: Array | None
    encoding: Encoding
    options: Options
    seed: int
    used: Array
    is_component: bool = False
    G: Array | None = None
    lower_fidelities: tuple[Problem, ...] = ()
    settings: FitSettings = DEFAULT_SETTINGS

    def take(self, kept: Array) -> Problem:
        """The problem with only the runs that a mask (runs,) keeps. Lower fidelities stay whole."""
        if kept.all():
            return self
        used = self.used.copy()
        used[np.flatnonzero(used)[~kept]] = False
        sd = None if self.sd is None else self.sd[kept]
        G = None if self.G is None else self.G[kept]
        return replace(self, U=self.U[kept], y=self.y[kept], sd=sd, used=used, G=G)

    def transforms(self) -> list[Transform]:
        """The output transforms among which a fit may choose: plain, log, or both in that order.

        `transform: auto` offers the logarithm if y has one sign and no known noise. y is centred
        only if the mean has an intercept, so a mean that the user wrote keeps y's own zero.
        """
        options = self.options
        centred = options.mean_has_constant
        chooses_kernel = (
            options.type == "gp" and options.kernel == "auto" and not options.hyperparameters
        )
        default = "auto" if chooses_kernel and centred else "none"
        choice = options.transform or default
        transforms = [Transform.of(self.y, log=choice == "log", centred=centred)]
        if choice == "auto" and self.sd is None and can_take_log(self.y):
            transforms.append(Transform.of(self.y, log=True, centred=centred))
        return transforms
