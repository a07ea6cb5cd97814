"""The sentences that describe a fitted GP in the model's summary."""

from __future__ import annotations

from emulator import gp
from emulator.checks.errors import listed
from emulator.gp.kernels.base import name_of
from emulator.gp.solvers.cholesky import smallest_jitter
from emulator.gp.solvers.posterior import Posterior
from emulator.models.options import Options
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array

KERNEL_DESCRIPTIONS = {
    "gaussian": "Gaussian (very smooth)",
    "matern52": "Matérn 5/2 (smooth)",
    "matern32": "Matérn 3/2 (rougher)",
}
INFERENCE_SENTENCES = {
    "mle": "Hyperparameters are by maximum likelihood.",
    "mcmc": "Predictions average over MCMC draws of the hyperparameters.",
    "variational": "Predictions average over a variational posterior of the hyperparameters.",
}


def model_sentences(options: Options, kernel: gp.Kernel, transform: Transform) -> list[str]:
    """Summary sentences on a specified GP: kernel, scale, and any unusual mean or inference."""
    subject = "A Gaussian process"
    if transform.sign:
        subject += " of the output's logarithm"
    noun = "isotropic kernel" if options.isotropic else "kernel"
    if options.kernel == "auto":
        opening = f"{subject}. The {noun} chosen is {KERNEL_DESCRIPTIONS[name_of(kernel)]}."
    else:
        opening = f"{subject}, with the {noun} {options.kernel}."
    sentences = [opening, *mean_sentences(options)]
    if options.inference in INFERENCE_SENTENCES:
        sentences.append(INFERENCE_SENTENCES[options.inference])
    return sentences


def mean_sentences(options: Options) -> list[str]:
    """A summary sentence on the GP's mean function, or none if that is the default constant."""
    if options.mean == "constant":
        return []
    is_combination = isinstance(options.mean, list)
    terms = options.mean if is_combination else [options.mean]
    words = listed(term if isinstance(term, str) else "a Python function" for term in terms)
    if is_combination:
        return [f"Its mean is a combination of {words}."]
    return [f"Its mean is {words}."]


def jitter_sentences(posterior: Posterior) -> list[str]:
    """A summary sentence if the jitter was raised to make the covariance factorise, or none."""
    if posterior.jitter > smallest_jitter(len(posterior.data)):
        return [f"The jitter was raised to {posterior.jitter:.0e} of the variance."]
    return []


def noise_sentence(options: Options, sd: Array, transform: Transform, varies: bool) -> str:
    """Summary text on the noise: whether it is known, varying, absent or fitted, and its sd.

    `sd` is the noise sd at the runs, on the modelled scale. It is reported in the output's units,
    or as a percentage after a log transform. `varies` says that the noise is heteroskedastic.
    """

    def formatted(value: float) -> str:
        value *= transform.scale
        return f"{100 * value:.2g}% of the output" if transform.sign else f"{value:.3g}"

    if options.known_noise:
        return f"The noise is known. A new run is taken to have sd {formatted(sd.mean())}."
    if varies:
        return (
            f"The noise varies over the inputs: its sd runs from {formatted(sd.min())} to"
            f" {formatted(sd.max())}."
        )
    if options.noise == "none" or sd.max() < 1e-3:
        return "The runs look free of noise." if options.noise == "auto" else "It assumes no noise."
    return f"The noise, with any variation too fine for these runs, has sd {formatted(sd.mean())}."
