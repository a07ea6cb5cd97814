"""Where an emulator can be used: within its runs and constraints, and away from crashes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.design.constraints import Constraints
from emulator.models.data.encoding import Encoding
from emulator.models.trust.failures import CrashClassifier, fit_crash_classifier
from emulator.models.trust.support import Support
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Domain:
    """The domain of validity of a fitted emulator. Its methods take `Coded` values.

    Attributes
    ----------
    encoding, constraints
        The emulator's inputs, and the conditions on them.
    X
        (runs, inputs): the training points, failed ones included.
    crashed
        (runs,): true for a run that gave no output at all.
    incomplete
        (runs,): true for a run that lacks any output that has an emulator.
    classifier
        The crash classifier that was fitted with the emulator. If there is none, as in the first
        format of the model file, one is fitted on first use.
    """

    encoding: Encoding
    constraints: Constraints
    X: Array
    crashed: Array
    incomplete: Array
    classifier: CrashClassifier | None

    def allows(self, X: Array) -> Array:
        """A mask of the points (..., inputs) that meet every constraint."""
        levels = {entry.name: entry.levels for entry in self.encoding.inputs}
        return self.constraints.allow(levels, X)

    def crash_probability(self, X: Array) -> Array:
        """The probability that the simulator gives no output at each point; shape (points,)."""
        return self.crash_classifier.probability(self.encoding.encode(X))

    def outside(self, X: Array) -> Array:
        """A mask of the points beyond the design, against a constraint, or among failed runs."""
        outside = self.encoding.outside(X)
        if self.constraints.texts:
            outside |= ~self.allows(X)
        return outside | self.among_failures(X)

    def among_failures(self, X: Array) -> Array:
        """A mask of the points with only failed runs about them, or past all that worked."""
        if not self.incomplete.any():
            return np.zeros(len(X), dtype=bool)
        return self.support.among_failures(self.encoding.encode(X))

    @cached_property
    def crash_classifier(self) -> CrashClassifier:
        """The classifier of where the simulator gives no output."""
        return self.classifier or fit_crash_classifier(self.encoding.encode(self.X), self.crashed)

    @cached_property
    def support(self) -> Support:
        """Where the runs gave every output, and where they did not."""
        return Support(self.encoding.encode(self.X), self.incomplete)
