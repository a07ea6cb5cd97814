"""Many outputs as a few principal components: the Karhunen-Loève expansion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from emulator.checks.errors import counted
from emulator.models.regressors.interface import Marginals, Regressor, ScalarRegressor, half_width
from emulator.models.regressors.transform import root_mean_square
from emulator.numerics.arrays import Array

# `components: auto` keeps this share of the variance, and then each further component that can be
# predicted, up to this many in all, and to one for every so many runs.
AUTO_SHARE = 0.9999
AUTO_MOST = 20
RUNS_PER_COMPONENT = 2
# A component with less than this share of the variance is taken for rounding error.
ROUNDING_SHARE = 1e-14
# An element of a series is neglected if its sd is under this share of the series', and the
# components miss over this share of that sd.
NEGLECTED_SHARE = 0.1
# The basis is computed from at most this many of the runs, evenly spaced.
MOST_BASIS_RUNS = 5000
# The truncation error is estimated by cross-validation with this many folds.
REMAINDER_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Expansion:
    """A truncated principal-component expansion: y = centre + scores @ basis + truncation error.

    Attributes
    ----------
    centre
        (outputs,): the mean of the runs.
    basis
        (components, outputs), in the outputs' units.
    remainder
        (outputs,): the sd of the truncation error in a new run.
    shares
        (components,): the fraction of the scaled outputs' variance in each component.
    """

    centre: Array
    basis: Array
    remainder: Array
    shares: Array

    def take(self, kept: Array | slice) -> Self:
        """The expansion of some of the outputs, by a mask, indices or a slice."""
        return replace(
            self,
            centre=self.centre[kept],
            basis=self.basis[:, kept],
            remainder=self.remainder[kept],
        )

    @property
    def error_sources(self) -> int:
        """The number of independent normal scores that make up the truncation error."""
        return len(self.remainder)

    def truncation_errors(self, z: Array) -> Array:
        """The truncation errors (..., outputs) for normal scores z (..., `error_sources`)."""
        return self.remainder * z


@dataclass(frozen=True, eq=False)
class FieldExpansion(Expansion):
    """The expansion of a field, whose truncation errors are correlated from cell to cell.

    Were they independent, a draw would be speckled, and its maximum would grow with the number of
    cells. So they are correlated as the modes that come after the last component are.

    Attributes
    ----------
    dropped
        (modes, cells): those modes, each times the sd of its score.
    """

    dropped: Array

    def take(self, kept: Array | slice) -> Self:
        """The expansion of some of the cells, in double precision."""
        return replace(
            self,
            centre=self.centre[kept],
            basis=np.asarray(self.basis[:, kept], dtype=float),
            remainder=self.remainder[kept],
            dropped=np.asarray(self.dropped[:, kept], dtype=float),
        )

    @property
    def error_sources(self) -> int:
        return len(self.dropped)

    def truncation_errors(self, z: Array) -> Array:
        modes = np.where(self.dropped.any(axis=0), self.dropped, 1.0)
        return z @ (modes / np.hypot.reduce(np.abs(modes)) * self.remainder)


def expand(
    Y: Array,
    components: str | float,
    is_series: bool,
    is_predictable: Callable[[Array], bool] | None = None,
    *,
    is_field: bool = False,
) -> tuple[Expansion, Array]:
    """Principal component analysis of Y (runs, outputs), by the SVD of the scaled, centred runs.

    `components` is "auto", a count, or the share of the variance to keep. `is_series` says that the
    outputs are the elements of one series, which share one scale if their sds change gradually.
    `is_predictable` tests a component's scores (runs,): however small a component is, some output
    or measurement may hang on it. `is_field` says that they are cells, which always share a scale.

    Returns the expansion, and the runs' scores (runs, components).
    """
    varies = np.ptp(Y, axis=0) > 0
    # A constant output's mean could differ from its value by rounding.
    centre = np.where(varies, Y.mean(axis=0), Y[0])
    Z = Y - centre
    sds = np.array([root_mean_square(z) or 1.0 for z in Z.T])
    shares_scale = is_field or (is_series and _changes_gradually(sds[varies]))
    scale = (root_mean_square(Z) or 1.0) if shares_scale else sds
    Z /= scale
    V, shares = _principal_directions(Z)
    count = _component_count(shares, components, len(Y))
    test = is_predictable if components == "auto" else None
    if test:
        count = _count_predictable(Z, V, shares, count, test)
    V = V[:count] * varies
    remainder = _truncation_sd(Z, count) * varies * scale
    expansion = Expansion(centre, V * scale, remainder, shares[:count])
    scores = Z @ V.T
    is_neglected = (sds < NEGLECTED_SHARE * scale) & (remainder > NEGLECTED_SHARE * sds)
    if test and is_neglected.any() and not is_field:
        return _with_own_components(expansion, scores, Y, sds, is_neglected, test)
    return expansion, scores


def _with_own_components(
    expansion: Expansion,
    scores: Array,
    Y: Array,
    sds: Array,
    is_neglected: Array,
    is_predictable: Callable[[Array], bool],
) -> tuple[Expansion, Array]:
    """Give the small elements of a series components of their own, found at their own scale.

    The elements in the mask `is_neglected` are divided by their `sds`. Each whose truncation error
    is then smaller leaves the series' components for the new ones.

    Returns the extended expansion, and the extended scores (runs, components) of the runs Y.
    """
    columns = np.flatnonzero(is_neglected)
    Z = (Y - expansion.centre)[:, columns] / sds[columns]
    V, shares = _principal_directions(Z)
    count = _count_predictable(Z, V, shares, 0, is_predictable)
    own_remainder = _truncation_sd(Z, count) * sds[columns]
    improves = own_remainder < expansion.remainder[columns]
    if not count or not improves.any():
        return expansion, scores
    moved = columns[improves]
    basis = np.vstack([expansion.basis, np.zeros((count, len(sds)))])
    basis[:-count, moved] = 0
    basis[-count:, moved] = V[:count, improves] * sds[moved]
    remainder = expansion.remainder.copy()
    remainder[moved] = own_remainder[improves]
    own_scores = Z @ V[:count].T
    relative_basis = basis[-count:] / root_mean_square(Y - expansion.centre)
    own_shares = own_scores.var(axis=0) * (relative_basis**2).mean(axis=1)
    extended = Expansion(
        expansion.centre, basis, remainder, np.append(expansion.shares, own_shares)
    )
    return extended, np.hstack([scores, own_scores])


def _basis_runs(Z: Array) -> Array:
    """The rows of Z that a basis is computed from."""
    return Z[:: len(Z) // MOST_BASIS_RUNS + 1]


def _principal_directions(Z: Array) -> tuple[Array, Array]:
    """The right singular vectors of Z (runs, outputs) as rows, and their shares of its variance."""
    _, s, V = np.linalg.svd(_basis_runs(Z), full_matrices=False)
    # The SVD leaves each component's sign arbitrary, so its largest loading is made positive.
    largest_loadings = V[np.arange(len(V)), np.abs(V).argmax(axis=1)]
    return V * np.sign(largest_loadings)[:, None], s**2 / max((s**2).sum(), 1e-300)


def _count_predictable(
    Z: Array, V: Array, shares: Array, count: int, is_predictable: Callable[[Array], bool]
) -> int:
    """Raise a `count` of the directions V of Z, for as long as the next score can be predicted."""
    most = min(AUTO_MOST, len(Z) // RUNS_PER_COMPONENT, int((shares > ROUNDING_SHARE).sum()))
    while count < most and is_predictable(Z @ V[count]):
        count += 1
    return count


def _changes_gradually(sds: Array) -> bool:
    """Whether the sds change gradually along a series, whose elements are then in one unit."""
    log_steps = np.abs(np.diff(np.log(sds)))
    return bool(len(log_steps) and np.median(log_steps) < 0.5)


def _component_count(shares: Array, components: str | float, runs: int) -> int:
    """How many components to keep, given each one's share of the variance, largest first.

    It is at least one, and otherwise at most the numerical rank. "auto" keeps no more than one for
    every `RUNS_PER_COMPONENT` runs.
    """
    if isinstance(components, int):
        count = components
    elif components == "auto":
        enough = 1 + int((shares.cumsum() < AUTO_SHARE).sum())
        count = min(enough, AUTO_MOST, runs // RUNS_PER_COMPONENT)
    else:
        count = 1 + int((shares.cumsum() < components).sum())
    rank = int((shares > 1e-24).sum())
    return max(min(count, rank), 1)


def _truncation_sd(Z: Array, count: int) -> Array:
    """The sd (outputs,) of what `count` components miss of a new run, in the units of Z.

    It is cross-validated, since the basis fits its own training runs Z (runs, outputs) too well.
    """
    Z = _basis_runs(Z)
    squares = np.zeros(Z.shape[1])
    for rows, left, right in held_out_projections(run_coordinates(Z), count):
        squares += ((Z[rows] - left @ (right @ Z)) ** 2).sum(axis=0)
    return np.sqrt(squares / len(Z))


def run_coordinates(Z: Array) -> Array:
    """The runs Z (runs, outputs) in an orthonormal basis of at most one dimension for each run."""
    return np.transpose(np.linalg.qr(Z.T, mode="r")) if Z.shape[1] > len(Z) else Z


def held_out_projections(C: Array, count: int) -> list[tuple[Array, Array, Array]]:
    """For each fold of the runs C (runs, dimensions), its projection on the others' components.

    Runs are dealt to the folds in order of their norms, so that the folds are alike.

    For each fold it returns a mask `rows` and matrices `left` and `right`. Then `left @ right @ Z`
    is the projection of `Z[rows]`, for any outputs Z of the same runs.
    """
    norm_ranks = np.argsort(np.argsort((C**2).sum(axis=1)))
    fold = norm_ranks % REMAINDER_FOLDS
    projections = []
    for k in np.unique(fold):
        rows = fold == k
        U, s, V = np.linalg.svd(C[~rows], full_matrices=False)
        rank = min(count, int((s > 1e-14 * s.max(initial=0)).sum()))
        right = np.zeros((rank, len(C)))
        right[:, ~rows] = U[:, :rank].T
        projections.append((rows, C[rows] @ V[:rank].T / s[:rank], right))
    return projections


@dataclass(frozen=True, eq=False)
class Components(Regressor):
    """A model of many outputs: their expansion, and an independent regressor for each score."""

    expansion: Expansion
    scores: tuple[ScalarRegressor, ...]

    @property
    def summary(self) -> tuple[str, ...]:
        """Sentences for the user on the expansion, and on the first component's regressor."""
        outputs = len(self.expansion.centre)
        what = f"{outputs:,} outputs as {{}}" if outputs > 1 else "It shares {} with other outputs"
        # A component's noise is in no output's units.
        first = [text for text in self.scores[0].summary if not text.startswith("The noise")]
        return self.expansion_sentence(what), "First component: " + " ".join(first)

    def expansion_sentence(self, what: str) -> str:
        """Sentences on how well the components do. Their number goes at the braces in `what`."""
        # Rounded down, so that only an exact expansion claims 100%.
        percent = np.floor(min(self.expansion.shares.sum(), 1) * 1e5) / 1e3
        what = what.format(counted(len(self.scores), "principal component"))
        return f"{what}, holding {percent:g}% of the variance. The sd includes the rest."

    @property
    def scalar_regressors(self) -> tuple[ScalarRegressor, ...]:
        return self.scores

    @property
    def variance_shares(self) -> Sequence[float]:
        return self.expansion.shares.tolist()

    def select(self, kept: Array) -> Components:
        """The regressor of the outputs that a mask keeps. It shares the models of the scores."""
        return replace(self, expansion=self.expansion.take(kept))

    def combine(self, score_marginals: list[Marginals], level: float) -> Marginals:
        """Combine independent predictions (points,) of the scores into those of the outputs.

        The results are (points, outputs). Their sd includes the truncation error, and the interval,
        of probability `level`, is a Student-t's with the first score's degrees of freedom.
        """
        means = np.column_stack([score.mean for score in score_marginals])
        sds = np.column_stack([score.sd for score in score_marginals])
        noise_sds = np.column_stack([score.noise_sd for score in score_marginals])
        expansion = self.expansion
        mean = expansion.centre + means @ expansion.basis
        # Each output's loadings are scaled before squaring, so that extreme units do not overflow.
        unit = np.maximum(np.abs(expansion.basis).max(axis=0), 1e-300)
        squares = (expansion.basis / unit) ** 2
        sd = np.hypot(np.sqrt(sds**2 @ squares) * unit, expansion.remainder)
        noise_sd = np.sqrt(noise_sds**2 @ squares) * unit
        reach = half_width(level, self.scores[0].dof) * sd
        return Marginals(mean, sd, mean - reach, mean + reach, noise_sd)

    def predict(self, U: Array, noise: bool, level: float) -> Marginals:
        """Pointwise predictions, each of shape (points, outputs)."""
        return self.combine([score.predict(U, noise, level) for score in self.scores], level)

    def mean(self, U: Array) -> Array:
        """The predictive mean (points, outputs)."""
        scores = np.column_stack([score.mean(U) for score in self.scores])
        return self.expansion.centre + scores @ self.expansion.basis

    def loo(self, rows: Array, level: float) -> Marginals:
        """Leave-one-out predictions (rows, outputs). The basis is not refitted."""
        return self.combine([score.loo(rows, level) for score in self.scores], level)

    def covariance(self, U: Array, noise: bool) -> Array:
        """Each output's covariance between points, with shape (outputs, points, points)."""
        score_covariances = np.array([score.covariance(U, noise) for score in self.scores])
        C = np.tensordot(self.expansion.basis.T**2, score_covariances, 1)
        remainder_variance = self.expansion.remainder[:, None, None] ** 2
        return C + remainder_variance * self._remainder_correlation(U, noise)

    def _remainder_correlation(self, U: Array, noise: bool) -> Array:
        """The correlation (points, points) that is assumed of the truncation error.

        For new runs, with `noise`, it is independent between points. For the latent function it is
        that of the last score, which is the nearest kept to those that were dropped.
        """
        if noise:
            return np.eye(len(U))
        C = self.scores[-1].covariance(U, False)
        # The added constant keeps the correlation defined where a variance is zero.
        C = C + 1e-9 * C.max() + 1e-300
        sd = np.sqrt(C.diagonal())
        return C / np.outer(sd, sd)

    def sample_sources(
        self, U: Array, count: int, rng: np.random.Generator, noise: bool
    ) -> tuple[Array, Array]:
        """Joint draws (count, points, ...) of the scores, and of the truncation error's sources."""
        from emulator.gp.draws import square_root

        scores = np.stack([score.sample(U, count, rng, noise) for score in self.scores], -1)
        root = square_root(self._remainder_correlation(U, noise))
        return scores, root @ rng.standard_normal((count, len(U), self.expansion.error_sources))

    def sample(self, U: Array, count: int, rng: np.random.Generator, noise: bool) -> Array:
        """Joint draws (count, points, outputs), truncation error included."""
        expansion = self.expansion
        scores, errors = self.sample_sources(U, count, rng, noise)
        return expansion.centre + scores @ expansion.basis + expansion.truncation_errors(errors)
