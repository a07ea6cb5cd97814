"""Expected improvement (EI), and for several objectives expected hypervolume improvement (EHVI)."""

from __future__ import annotations

import moocore
import numpy as np
from scipy.special import ndtr

from emulator.design.methods import sobol_points
from emulator.numerics.arrays import Array


def expected_improvement(gap: Array, sd: Array) -> Array:
    """E max(0, gap + sd Z), for standard normal Z (Jones, Schonlau and Welch 1998)."""
    z = np.clip(gap / np.maximum(sd, 1e-100), -40, 40)
    return np.maximum(gap * ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi), 0)


def expected_hypervolume_improvement(
    front: Array, reference: Array, mean: Array, sd: Array
) -> Array:
    """The hypervolume (points,) that new points are expected to add (Emmerich and others 2006).

    It is exact for one or two objectives. For more it is a quasi-Monte Carlo estimate, up to a
    factor that all the points share.

    Parameters
    ----------
    front
        (designs, objectives): the costs reached so far.
    reference
        (objectives,): the costs from which the volume is measured.
    mean, sd
        (objectives, points): the new points' costs, as independent normals.
    """
    if len(reference) == 1:
        return expected_improvement(front.min(initial=reference[0]) - mean[0], sd[0])
    front = front[(front < reference).all(axis=1)]
    if len(front):
        front = front[moocore.is_nondominated(front)]
    if len(reference) == 2:
        # The space under the front is a row of strips.
        front = front[np.argsort(front[:, 0])]
        right_edges = np.append(front[:, 0], reference[0])[:, None]
        top_edges = np.append(reference[1], front[:, 1])[:, None]
        widths = np.diff(expected_improvement(right_edges - mean[0], sd[0]), axis=0, prepend=0)
        return (widths * expected_improvement(top_edges - mean[1], sd[1])).sum(axis=0)
    ideal = np.vstack([front, reference]).min(axis=0)
    unit = sobol_points(2048, len(reference), np.random.default_rng(0))
    probes = reference - 1.3 * (reference - ideal + 1e-300) * unit
    is_dominated = (front <= probes[:, None]).all(axis=2).any(axis=1)
    by_objective = zip(probes[~is_dominated][:512].T, mean, sd, strict=True)
    below_probe = [ndtr((z[:, None] - m) / np.maximum(s, 1e-100)) for z, m, s in by_objective]
    return np.prod(below_probe, axis=0).sum(axis=0) / len(probes)


def reference_point(front: Array) -> Array:
    """The hypervolume's reference point: a tenth of a front's extent beyond its worst costs."""
    return front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
