"""The independent streams of random numbers that a study's seed gives."""

from __future__ import annotations

import numpy as np

STREAMS = (
    "train",
    "test",
    "noise",
    "fit",
    "folds",
    "sequential",
    "sensitivity",
    "calibration",
    "learning",
)


def stream(seed: int, name: str, *more: int) -> np.random.SeedSequence:
    """One of the independent streams that a study's seed gives."""
    return np.random.SeedSequence([seed, STREAMS.index(name), *more])


def stream_seed(seed: int, name: str) -> int:
    """The same, as one number."""
    return int(stream(seed, name).generate_state(1)[0])
