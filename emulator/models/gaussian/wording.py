"""A fitted GP in plain words."""

from __future__ import annotations

from collections.abc import Sequence

from emulator import gp
from emulator.arrays import Array
from emulator.errors import listed
from emulator.gp.fused import Fused
from emulator.models.options import Options
from emulator.models.transform import Transform

FAMILIES = {
    "gaussian": "Gaussian (very smooth)",
    "matern52": "Matérn 5/2 (smooth)",
    "matern32": "Matérn 3/2 (rougher)",
}
INFERENCES = {
    "mle": "Hyperparameters are by maximum likelihood.",
    "mcmc": "Predictions average over MCMC draws of the hyperparameters.",
    "variational": "Predictions average over a variational posterior of the hyperparameters.",
}


def _kernel(kernel: gp.Kernel) -> str:
    assert isinstance(kernel, Fused)
    parts = {"input weights": kernel.weight, "warps": kernel.warp, "an envelope": kernel.envelope}
    extras = listed(name for name, part in parts.items() if part is not None)
    return "radial " * kernel.radial + FAMILIES[kernel.name] + (f" with {extras}" if extras else "")


def model_sentences(
    options: Options, kernels: Sequence[gp.Kernel], weights: Array, transform: Transform
) -> list[str]:
    """What was fitted."""
    subject = "A Gaussian process" + (" of the output's logarithm" if transform.sign else "")
    isotropic = "isotropic " * options.isotropic
    if options.kernel != "auto":
        first = f"{subject}, with the {isotropic}kernel {options.kernel}."
    elif len(kernels) == 1:
        first = f"{subject}. The {isotropic}kernel chosen is {_kernel(kernels[0])}."
    else:
        shares = (f"{w:.0%} {_kernel(k)}" for k, w in zip(kernels, weights, strict=True))
        first = f"{subject}, averaged over {len(kernels)} kernels: {'; '.join(shares)}."
    sentences = [first]
    if options.mean != "constant":
        terms = options.mean if isinstance(options.mean, list) else [options.mean]
        words = listed(term if isinstance(term, str) else "a Python function" for term in terms)
        sentences.append(
            f"Its mean is {'a combination of ' * isinstance(options.mean, list)}{words}."
        )
    return sentences + ([INFERENCES[options.inference]] if options.inference in INFERENCES else [])


def noise_sentence(options: Options, sd: Array, transform: Transform, varies: bool) -> str:
    """What it takes the noise to be, given its sd at the runs on the modelled scale."""

    def size(value: float) -> str:
        value *= transform.scale
        return f"{100 * value:.2g}% of the output" if transform.sign else f"{value:.3g}"

    if options.known_noise:
        return f"The noise is known. A new run is taken to have sd {size(sd.mean())}."
    if varies:
        return (
            f"The noise varies over the inputs: its sd runs from {size(sd.min())} to"
            f" {size(sd.max())}."
        )
    if options.noise == "none" or sd.max() < 1e-3:
        return "The runs look free of noise." if options.noise == "auto" else "It assumes no noise."
    return f"The noise, with any variation too fine for these runs, has sd {size(sd.mean())}."
