"""The sentences that describe a fitted ensemble in the model's summary."""

from __future__ import annotations

from collections.abc import Sequence

from emulator.checks.errors import listed
from emulator.gp.output_warping import WarpedGP
from emulator.gp.solvers.posterior import Posterior
from emulator.models.automatic.members import member_type
from emulator.models.automatic.pilot_fit import PilotFit
from emulator.models.gaussian.wording import mean_sentences
from emulator.numerics.arrays import Array


def _describe_member(name: str, member: Posterior) -> str:
    """A phrase for one member: its kind of kernel, any output warping, and any use of gradients."""
    process = member.process
    assert isinstance(process, WarpedGP)
    phrase = member_type(name).description
    if not process.warping.is_identity:
        phrase += ", on a learnt scale" if process.learnt else ", of the output's logarithm"
    if process.slope_nugget:
        phrase += ", with the gradients"
    return phrase


def ensemble_sentences(
    pilot: PilotFit, names: Sequence[str], weights: Array, members: Sequence[Posterior]
) -> list[str]:
    """Summary sentences on an ensemble: its members and weights, its mean, and any log transforms.

    `pilot` holds the transforms. `names`, `weights` and `members` have an entry for each member.
    """
    problem = pilot.specification.problem
    scale = " of the output's logarithm" if pilot.specification.transform.sign else ""
    phrases = [_describe_member(name, member) for name, member in zip(names, members, strict=True)]
    if len(phrases) == 1:
        opening = f"A Gaussian process{scale}: {phrases[0]}."
    else:
        shares = (f"{weight:.0%}" if weight >= 0.01 else "under 1%" for weight in weights)
        parts = (f"{share} {phrase}" for share, phrase in zip(shares, phrases, strict=True))
        opening = f"An ensemble of {len(phrases)} Gaussian processes{scale}: {'; '.join(parts)}."
    sentences = [opening, *mean_sentences(problem.options)]
    logged = [problem.encoding.labels[column] for column in pilot.log_inputs.columns]
    if logged:
        spans = "spans" if len(logged) == 1 else "span"
        sentences.append(f"It takes the logarithm of {listed(logged)}, which {spans} a wide range.")
    return sentences
