"""The model file: a NumPy archive of plain arrays, and one JSON tree that says what they are.

The names and fields in `TYPES` are the format. A class may move or be renamed freely: only its
place changes here. A new field needs a default, for the files that lack it.
"""

from __future__ import annotations

import os

from emulator.models.catalogue import BASELINES, KERNELS, kernel_type
from emulator.storage import archive
from emulator.storage.archive import Type
from emulator.version import __version__

FORMAT = 2

_FITTED = "transform summary"
_GAUSSIAN = f"{_FITTED} members weights widening=variance_inflation shape point run_noise estimates"
_PROCESS = "kernel mean variance nugget noise slope_nugget"

# Nothing else is ever built from a file.
TYPES = (
    Type(
        "model",
        "models.surrogate:Surrogate",
        "encoding outputs blocks X Y flat notes bounds units constraints failures scores"
        " coarser=lower_fidelities",
    ),
    Type("block", "models.surrogate:Block", "name columns used part suspects"),
    Type("constraints", "design.constraints:Constraints", "texts constants"),
    Type("failures", "models.trust.failures:CrashClassifier", "share classifier odds"),
    Type("classifier", "gp.solvers.classifier:Classifier", "process X precision shift"),
    Type("encoding", "models.data.encoding:Encoding", "inputs named"),
    Type("input", "models.data.encoding:Input", "name low high bounds log levels seen declared"),
    Type("decades", "models.automatic.log_inputs:LogInputs", "columns offsets"),
    Type("transform", "models.regressors.transform:Transform", "centre scale sign ceiling"),
    Type("formula", "models.regressors.formulas:Formula", "text encoding scale position"),
    Type("constant", "models.regressors.interface:Constant", f"{_FITTED} value"),
    Type(
        "regression",
        "models.baselines.regression:Regression",
        f"{_FITTED} terms beta root noise freedom=degrees_of_freedom U z",
    ),
    Type("components", "models.regressors.components:Components", "expansion scores"),
    Type("expansion", "models.regressors.components:Expansion", "centre basis remainder shares"),
    Type("average", "models.gaussian.average:GPMixture", f"{_GAUSSIAN} local stated=specified"),
    Type(
        "blend",
        "models.automatic.ensemble:Ensemble",
        f"{_GAUSSIAN} errors freedom=degrees_of_freedom decades=log_inputs",
    ),
    Type(
        "estimates",
        "models.gaussian.estimates:Estimates",
        "values names units draws r_hat sample_size",
    ),
    Type("noise-shape", "models.gaussian.heteroskedastic:NoiseShape", "log_variance"),
    Type("data", "gp.data:Data", "X y noise count scatter log_volume"),
    Type(
        "data/sloped",
        "gp.data:GradientData",
        "X y noise count scatter log_volume step ahead ahead_noise",
    ),
    Type(
        "ladder",
        "models.multifidelity.cokriging:CoKriging",
        f"{_FITTED} level alone frame lower lower_suspects bridge weight unseen",
    ),
    Type("bridge", "models.multifidelity.cokriging:Bridge", "blend=ensemble low span carried gain"),
    Type("fidelity", "models.data.fidelity:Fidelity", "name position levels cost"),
    Type("coarser", "models.multifidelity.levels:LowerFidelities", "fidelity X Y rows bounds"),
    Type("process", "gp.process:GP", _PROCESS),
    Type("process/linked", "gp.output_warping:WarpedGP", f"{_PROCESS} link=warping learnt"),
    Type("link", "gp.output_warping:OutputWarping", "low span p q"),
    Type("solver/exact", "gp.solvers.posterior:Exact", "process data"),
    Type("solver/vecchia", "gp.solvers.vecchia:Vecchia", "process data neighbours"),
    Type("solver/inducing", "gp.solvers.inducing:Inducing", "process data Z summary"),
    Type(
        "inducing-sums",
        "gp.solvers.inducing:InducingStatistics",
        "R coefficients log_det squares unexplained",
    ),
    Type("mean/zero", "gp.means:ZeroMean", ""),
    Type("mean/polynomial", "gp.means:PolynomialMean", "degree terms"),
    Type("mean/basis", "gp.means:BasisMean", "functions"),
    Type("mean/fixed", "gp.means:FixedMean", "function"),
    Type("kernel/sum", "gp.kernels.base:Sum", "left right"),
    Type("kernel/product", "gp.kernels.base:Product", "left right"),
    Type("kernel/scaled", "gp.kernels.base:Scaled", "kernel scale"),
    Type("kernel/subset", "gp.kernels.base:Subset", "kernel columns"),
    *map(kernel_type, KERNELS),
    *(entry for baseline in BASELINES.values() for entry in baseline.types),
)

# Format 1 has the same fields, under these names.
_FORMAT_1 = """
    model:Model block:Block encoding:Encoding input:Input transform:Transform formula:Formula
    constant:Constant regression:Regression terms/polynomial:Polynomial terms/hinges:Hinges
    components:Components expansion:Expansion average:GPMixture estimates:Estimates
    noise-shape:NoiseShape data:Data process:GP solver/exact:Exact solver/vecchia:Vecchia
    solver/inducing:Inducing inducing-sums:Summary mean/zero:ZeroMean
    mean/polynomial:PolynomialMean mean/basis:BasisMean mean/fixed:FixedMean kernel/sum:Sum
    kernel/product:Product kernel/scaled:Scaled kernel/subset:Subset kernel/gaussian:Gaussian
    kernel/matern52:Matern52 kernel/matern32:Matern32 kernel/exponential:Exponential
    kernel/power-exponential:PowerExponential kernel/periodic:Periodic kernel/spherical:Spherical
    kernel/brownian:Brownian kernel/linear:Linear kernel/basis:Basis
"""


def types_of(version: int) -> tuple[Type, ...]:
    """The types, as a version of the format names them."""
    if version > 1:
        return TYPES
    then = dict(pair.split(":") for pair in _FORMAT_1.split())
    return tuple(entry._replace(name=then[entry.name]) for entry in TYPES if entry.name in then)


def write_model(model: object, path: str | os.PathLike[str]) -> None:
    """Write a model atomically."""
    archive.write(path, model, TYPES, format=FORMAT, written_by=__version__)
