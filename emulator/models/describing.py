"""A fitted emulator in plain words."""

from __future__ import annotations

import textwrap

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.importance import INERT
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Constant
from emulator.models.surrogate import Block, Surrogate
from emulator.models.trust.suspects import suspects_in_words
from emulator.numerics.arrays import evenly_spaced_rows

DESCRIBED_BLOCKS = 20


def summary_of(surrogate: Surrogate, block: Block) -> list[str]:
    """Sentences on what model a block of outputs got."""
    sentences = list(block.part.summary)
    if not isinstance(block.part, Components):
        return sentences
    if field := surrogate.fields.get(block.name):
        masked = field.layout.size - len(field.cells)
        cells = field.layout.size_in_words + (f", with {masked:,} masked," if masked else "")
        sentences[0] = block.part.expansion_sentence(f"A field of {cells} as {{}}")
    if (surrogate.ends[:, block.columns] == 0).all(axis=1).any():
        sentences.append("It stops at zero, and so does every prediction.")
    return sentences


def describe_block(surrogate: Surrogate, block: Block) -> list[str]:
    """Sentences on what model a block of outputs got, and on which inputs matter to it."""
    sentences = summary_of(surrogate, block)
    if isinstance(block.part, Constant):
        return sentences
    if isinstance(block.part, Components):
        sentences += _noise_sentences(surrogate, block)
    shares = surrogate.importance[block.columns].mean(axis=0)
    if block.name in surrogate.fields:
        # A cell counts by its variance, or the many that hardly change would decide.
        Y = surrogate.trusted[:, block.columns]
        ranges = np.nan_to_num(np.fmax.reduce(Y) - np.fmin.reduce(Y))
        weights = (ranges / (ranges.max() or 1.0)) ** 2
        shares = (
            weights @ np.nan_to_num(surrogate.importance[block.columns]) / max(weights.sum(), 1)
        )
    order = np.argsort(-shares, kind="stable")
    if active := [surrogate.inputs[k] for k in order if shares[k] >= INERT]:
        sentences.append(f"Inputs that matter, strongest first: {listed(active)}.")
    if inert := [surrogate.inputs[k] for k in np.flatnonzero(shares < INERT)]:
        sentences.append(f"Inputs with almost no effect: {listed(inert)}.")
    return sentences


def _noise_sentences(surrogate: Surrogate, block: Block) -> list[str]:
    """A sentence on any noise of outputs that share principal components, in their own units."""
    runs = surrogate.X[block.used]
    U = surrogate.encoding.encode(runs[evenly_spaced_rows(len(runs), 20)])
    sds = np.median(block.part.predict(U, True, 0.95).noise_sd, axis=0)
    if (sds <= 1e-3 * np.ptp(surrogate.Y[np.ix_(block.used, block.columns)], axis=0)).all():
        return []
    least, most = f"{sds.min():.3g}", f"{sds.max():.3g}"
    size = least if least == most else f"from {least} to {most}"
    return [f"The noise, with any variation too fine for these runs, has sd {size}."]


def describe_suspects(router: FidelityRouter, block: Block) -> list[str]:
    """A sentence on a block's outliers at each fidelity, by their rows in the user's table."""
    sentences = []
    for level, rows in router.levels_with_rows():
        at_level = next(other for other in level.blocks if other.name == block.name)
        if at_level.suspects:
            suspects = [s._replace(row=rows[s.row]) for s in level.suspects_of(at_level)]
            sentences.append(suspects_in_words(suspects))
    return sentences


def describe(surrogate: Surrogate) -> str:
    """The text that `print(model)` shows: the fit's size and notes, and then each output."""
    notes = list(surrogate.notes)
    if crashed := int(surrogate.domain.crashed.sum()):
        notes.insert(0, f"{counted(crashed, 'run')} with no value left out.")
    lines = [repr(surrogate)[1:-1] + ".", *dict.fromkeys(notes)]
    router = FidelityRouter(surrogate)
    for block in surrogate.blocks[:DESCRIBED_BLOCKS]:
        lines.append(f"{block.name}:")
        for sentence in (*describe_block(surrogate, block), *describe_suspects(router, block)):
            lines.append(textwrap.fill(sentence, 96, initial_indent="  ", subsequent_indent="    "))
    if undescribed := surrogate.blocks[DESCRIBED_BLOCKS:]:
        lines.append(f"And {counted(len(undescribed), 'more output')}.")
    lines += [f"Derived: {name} = {text}" for name, text in surrogate.derived.formulas.items()]
    return "\n".join(lines)
