"""A `Model` in plain words."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.models.regressors.interface import Constant
from emulator.models.regressors.transform import size_of
from emulator.models.trust.suspects import suspects_in_words
from emulator.numerics.arrays import Array, Coded

# An input is called inert when it accounts for less than this share of the variance.
INERT = 1e-3


def importance(model: Any) -> Array:
    """(outputs, inputs): a quick total-effect share of the variance, by shuffling."""
    rng = np.random.default_rng(0)
    d = len(model.inputs)
    base, other = model.X[rng.integers(len(model.X), size=(2, 400, d)), np.arange(d)]

    def mean(points: Array) -> Array:
        return model(Coded(points)).reshape(len(points), -1)

    # Shuffled points may break a constraint, and then give way to the runs themselves.
    base = np.where(model.allows(base)[:, None], base, model.X[np.arange(400) % len(model.X)])
    centre = mean(base)
    sd = np.array([size_of(y - y.mean()) or 1.0 for y in centre.T])
    shares = []
    for k in range(d):
        kept = model.allows(moved := np.where(np.arange(d) == k, other, base))
        shares.append(
            (((mean(moved) - centre)[kept] / sd) ** 2).sum(axis=0) / max(2 * kept.sum(), 1)
        )
    return np.column_stack(shares)


def describe(model: Any, block: Any) -> list[str]:
    """One block in sentences: what was chosen, and which inputs matter."""
    sentences = list(block.part.summary)
    if not isinstance(block.part, Constant):
        shares = model.importance[block.columns].mean(axis=0)
        order = np.argsort(-shares, kind="stable")
        if active := [model.inputs[k] for k in order if shares[k] >= INERT]:
            sentences.append(f"Inputs that matter, strongest first: {listed(active)}.")
        if inert := [name for name, s in zip(model.inputs, shares, strict=True) if s < INERT]:
            sentences.append(f"Inputs with almost no effect: {listed(inert)}.")
    return sentences


def suspects(model: Any, block: Any) -> list[str]:
    """A block's suspects at each level, by their rows in the user's table."""
    found = []
    for level, rows in model.each_level():
        own = next(b for b in level.blocks if b.name == block.name)
        if own.suspects:
            found.append(
                suspects_in_words([s._replace(row=rows[s.row]) for s in level.suspects_of(own)])
            )
    return found


def in_words(model: Any) -> str:
    """What `print` shows."""
    failed = int(np.isnan(model.Y).all(axis=1).sum())
    notes = [f"{counted(failed, 'run')} with no value left out."] * bool(failed)
    lines = [repr(model)[1:-1] + ".", *dict.fromkeys([*notes, *model.notes])]
    for block in model.blocks[:20]:
        lines.append(f"{block.name}:")
        warnings = suspects(model, block)
        for sentence in (*describe(model, block), *warnings):
            lines.append(textwrap.fill(sentence, 96, initial_indent="  ", subsequent_indent="    "))
    if len(model.blocks) > 20:
        lines.append(f"And {counted(len(model.blocks) - 20, 'more output')}.")
    return "\n".join(lines)
