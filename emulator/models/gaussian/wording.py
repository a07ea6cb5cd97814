"""A fitted GP in plain words."""

from __future__ import annotations

from emulator import gp
from emulator.checks.errors import listed
from emulator.gp.kernels.base import name_of
from emulator.gp.solvers.cholesky import smallest_jitter
from emulator.gp.solvers.posterior import Posterior
from emulator.models.options import Options
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array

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


def model_sentences(options: Options, kernel: gp.Kernel, transform: Transform) -> list[str]:
    """What was fitted."""
    subject = "A Gaussian process" + (" of the output's logarithm" if transform.sign else "")
    isotropic = "isotropic " * options.isotropic
    if options.kernel == "auto":
        first = f"{subject}. The {isotropic}kernel chosen is {FAMILIES[name_of(kernel)]}."
    else:
        first = f"{subject}, with the {isotropic}kernel {options.kernel}."
    inference = [INFERENCES[options.inference]] if options.inference in INFERENCES else []
    return [first, *mean_sentences(options), *inference]


def mean_sentences(options: Options) -> list[str]:
    """What the mean is, unless it is the usual constant."""
    if options.mean == "constant":
        return []
    terms = options.mean if isinstance(options.mean, list) else [options.mean]
    words = listed(term if isinstance(term, str) else "a Python function" for term in terms)
    return [f"Its mean is {'a combination of ' * isinstance(options.mean, list)}{words}."]


def jitter_sentences(posterior: Posterior) -> list[str]:
    """That the jitter was raised, if it was."""
    raised = posterior.jitter > smallest_jitter(len(posterior.data))
    return [f"The jitter was raised to {posterior.jitter:.0e} of the variance."] * raised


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
