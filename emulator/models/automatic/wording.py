"""The automatic GP in plain words."""

from __future__ import annotations

from collections.abc import Sequence

from emulator.checks.errors import listed
from emulator.gp.output_warping import WarpedGP
from emulator.gp.solvers.posterior import Posterior
from emulator.models.automatic.members import recipe
from emulator.models.automatic.pilot_fit import PilotFit
from emulator.models.gaussian.wording import mean_sentences
from emulator.numerics.arrays import Array


def _member(name: str, member: Posterior) -> str:
    process = member.process
    assert isinstance(process, WarpedGP)
    sloped = ", with the gradients" * bool(process.slope_nugget)
    scale = ", on a learnt scale" if process.learnt else ", of the output's logarithm"
    return recipe(name).words + scale * (not process.warping.is_straight) + sloped


def blend_sentences(
    look: PilotFit, names: Sequence[str], weights: Array, members: Sequence[Posterior]
) -> list[str]:
    """What was fitted, and on which scales."""
    problem = look.specification.problem
    scale = " of the output's logarithm" * bool(look.specification.transform.sign)
    words = [_member(*pair) for pair in zip(names, members, strict=True)]
    first = f"A Gaussian process{scale}: {words[0]}."
    if len(words) > 1:
        parts = (f"{w:.0%}" if w >= 0.01 else "under 1%" for w in weights)
        shares = "; ".join(f"{part} {text}" for part, text in zip(parts, words, strict=True))
        first = f"A blend of {len(words)} Gaussian processes{scale}: {shares}."
    sentences = [first, *mean_sentences(problem.options)]
    if logged := [problem.encoding.labels[k] for k in look.log_inputs.columns]:
        spans = "spans" if len(logged) == 1 else "span"
        sentences.append(f"It takes the logarithm of {listed(logged)}, which {spans} a wide range.")
    return sentences
