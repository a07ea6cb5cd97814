"""One output to be fitted."""

from __future__ import annotations

from dataclasses import dataclass

from emulator.arrays import Array
from emulator.models.encoding import Encoding
from emulator.models.options import Options
from emulator.models.transform import Transform, can_take_log


@dataclass(frozen=True, eq=False)
class Problem:
    """Encoded inputs U (runs, columns), finite outputs y (runs,), and each run's known noise sd.

    `used` says which of the user's runs these are.
    """

    U: Array
    y: Array
    sd: Array | None
    encoding: Encoding
    options: Options
    seed: int
    used: Array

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
