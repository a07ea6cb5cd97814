"""The independent streams of random numbers that a study's seed gives."""

from __future__ import annotations

import numpy as np

# A stream's position is part of its seed, so new ones go at the end.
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
    """The seed sequence of one of a study's `STREAMS`. `more` picks an independent sub-stream."""
    return np.random.SeedSequence([seed, STREAMS.index(name), *more])


def stream_seed(seed: int, name: str) -> int:
    """One integer seed drawn from a study's stream of that name."""
    return int(stream(seed, name).generate_state(1)[0])
