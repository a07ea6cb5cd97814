"""One output to be fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emulator.models.data.encoding import Encoding
from emulator.models.options import Options
from emulator.models.regressors.transform import Transform, can_take_log
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Encoded inputs U (runs, columns), finite outputs y (runs,), and each run's known noise sd.

    `used` says which of the user's runs these are. `is_component` says that y is the score of a
    principal component, whose bad runs and bounds are the concern of the outputs behind it.
    G: any derivatives of y by the columns, NaN where unknown. coarser: the same output at each
    lower fidelity, cheapest first.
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

    def take(self, kept: Array) -> Problem:
        """The problem of the runs that a mask keeps."""
        if kept.all():
            return self
        used = self.used.copy()
        used[np.flatnonzero(used)[~kept]] = False
        sd = None if self.sd is None else self.sd[kept]
        G = None if self.G is None else self.G[kept]
        return replace(self, U=self.U[kept], y=self.y[kept], sd=sd, used=used, G=G)

    def transforms(self) -> list[Transform]:
        """The scales to try. A mean that the user wrote keeps the output's own zero."""
        options = self.options
        centred = options.mean_has_constant
        automatic = (
            options.type == "gp" and options.kernel == "auto" and not options.hyperparameters
        )
        choice = options.transform or ("auto" if automatic and centred else "none")
        logs = [choice == "log"]
        if choice == "auto" and self.sd is None and can_take_log(self.y):
            logs.append(True)
        return [Transform.of(self.y, log=log, centred=centred) for log in logs]
