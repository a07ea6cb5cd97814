"""The model file: a NumPy archive of plain arrays, and one JSON tree that says what they are.

The names and fields in `TYPES` are the format. A class may move or be renamed freely: only its
place changes here. A field that is renamed is listed as `saved=current`. A new field needs a
default, for the files that lack it.
"""

from __future__ import annotations

import os
from typing import Any

from emulator.models.catalogue import BASELINES, KERNELS, kernel_type
from emulator.outputs.fields.layout import STORED_TYPES
from emulator.storage import archive
from emulator.storage.archive import StoredType
from emulator.version import __version__

# The newest version of the format. All earlier ones can still be read.
FORMAT = 4

# Inherited fields: from `ScalarRegressor`, from the GP regressors' base, and from `GP`.
_FITTED = "transform summary"
_GAUSSIAN = f"{_FITTED} members weights widening=variance_inflation shape point run_noise estimates"
_PROCESS = "kernel mean variance nugget noise slope_nugget"

# Every class that a file may hold. No other is ever built from one, so loading runs no code.
TYPES = (
    StoredType(
        "model",
        "models.surrogate:Surrogate",
        "encoding outputs blocks X Y flat notes bounds units constraints failures scores"
        " coarser=lower_fidelities correlations derived fields",
    ),
    StoredType("field", "models.regressors.field:FieldModel", "layout expansion limits run_scores"),
    StoredType(
        "expansion/field",
        "models.regressors.components:FieldExpansion",
        "centre basis remainder shares dropped",
    ),
    *STORED_TYPES,
    StoredType("derived", "formulas.derived:Derived", "formulas shown"),
    StoredType("block", "models.surrogate:Block", "name columns used part suspects"),
    StoredType("constraints", "design.constraints:Constraints", "texts constants"),
    StoredType(
        "failures",
        "models.trust.failures:CrashClassifier",
        "share=crash_rate classifier odds=odds_correction",
    ),
    StoredType("classifier", "gp.solvers.classifier:Classifier", "process X precision shift"),
    StoredType("encoding", "models.data.encoding:Encoding", "inputs named"),
    StoredType(
        "input",
        "models.data.encoding:Input",
        "name low high bounds log levels seen=levels_run declared",
    ),
    StoredType("decades", "models.automatic.log_inputs:LogInputs", "columns offsets"),
    StoredType("transform", "models.regressors.transform:Transform", "centre scale sign ceiling"),
    StoredType("formula", "models.regressors.formulas:Formula", "text encoding scale position"),
    StoredType("constant", "models.regressors.interface:Constant", f"{_FITTED} value"),
    StoredType(
        "regression",
        "models.baselines.regression:Regression",
        f"{_FITTED} terms beta root noise freedom=degrees_of_freedom U z",
    ),
    StoredType("components", "models.regressors.components:Components", "expansion scores"),
    StoredType(
        "expansion", "models.regressors.components:Expansion", "centre basis remainder shares"
    ),
    StoredType(
        "average", "models.gaussian.average:GPMixture", f"{_GAUSSIAN} local stated=specified"
    ),
    StoredType(
        "blend",
        "models.automatic.ensemble:Ensemble",
        f"{_GAUSSIAN} errors freedom=degrees_of_freedom decades=log_inputs",
    ),
    StoredType(
        "estimates",
        "models.gaussian.estimates:Estimates",
        "values names units draws r_hat sample_size",
    ),
    StoredType("noise-shape", "models.gaussian.heteroskedastic:NoiseShape", "log_variance"),
    StoredType("data", "gp.data:Data", "X y noise count scatter log_volume"),
    StoredType(
        "data/sloped",
        "gp.data:GradientData",
        "X y noise count scatter log_volume step ahead ahead_noise",
    ),
    StoredType(
        "ladder",
        "models.multifidelity.cokriging:CoKriging",
        f"{_FITTED} level alone frame lower lower_suspects bridge weight unseen",
    ),
    StoredType(
        "bridge", "models.multifidelity.cokriging:Bridge", "blend=ensemble low span carried gain"
    ),
    StoredType("fidelity", "models.data.fidelity:Fidelity", "name position levels cost"),
    StoredType(
        "coarser", "models.multifidelity.levels:LowerFidelities", "fidelity X Y rows bounds"
    ),
    StoredType("process", "gp.process:GP", _PROCESS),
    StoredType("process/linked", "gp.output_warping:WarpedGP", f"{_PROCESS} link=warping learnt"),
    StoredType("link", "gp.output_warping:OutputWarping", "low span p q"),
    StoredType("solver/exact", "gp.solvers.posterior:Exact", "process data"),
    StoredType("solver/vecchia", "gp.solvers.vecchia:Vecchia", "process data neighbours"),
    StoredType("solver/inducing", "gp.solvers.inducing:Inducing", "process data Z summary"),
    StoredType(
        "inducing-sums",
        "gp.solvers.inducing:InducingStatistics",
        "R coefficients log_det squares unexplained",
    ),
    StoredType("mean/zero", "gp.means:ZeroMean", ""),
    StoredType("mean/polynomial", "gp.means:PolynomialMean", "degree terms"),
    StoredType("mean/basis", "gp.means:BasisMean", "functions"),
    StoredType("mean/fixed", "gp.means:FixedMean", "function"),
    StoredType("kernel/sum", "gp.kernels.base:Sum", "left right"),
    StoredType("kernel/product", "gp.kernels.base:Product", "left right"),
    StoredType("kernel/scaled", "gp.kernels.base:Scaled", "kernel scale"),
    StoredType("kernel/subset", "gp.kernels.base:Subset", "kernel columns"),
    *map(kernel_type, KERNELS),
    *(entry for baseline in BASELINES.values() for entry in baseline.types),
)

# The types that format 1 had, as `name now:name in format 1`. Their fields are the same in both.
_FORMAT_1 = """
    model:Model block:Block encoding:Encoding input:Input transform:Transform formula:Formula
    constant:Constant regression:Regression terms/polynomial:Polynomial terms/hinges:Hinges
    components:Components expansion:Expansion average:Average estimates:Estimates
    noise-shape:NoiseShape data:Data process:GP solver/exact:Exact solver/vecchia:Vecchia
    solver/inducing:Inducing inducing-sums:Summary mean/zero:ZeroMean
    mean/polynomial:PolynomialMean mean/basis:BasisMean mean/fixed:FixedMean kernel/sum:Sum
    kernel/product:Product kernel/scaled:Scaled kernel/subset:Subset kernel/gaussian:Gaussian
    kernel/matern52:Matern52 kernel/matern32:Matern32 kernel/exponential:Exponential
    kernel/power-exponential:PowerExponential kernel/periodic:Periodic kernel/spherical:Spherical
    kernel/brownian:Brownian kernel/linear:Linear kernel/basis:Basis
"""

# The field that format 4 added to "model".
_ADDED_IN_4 = " fields"
# The fields that format 3 added to "model". It also lets an input declare more than these.
_ADDED_IN_3 = " correlations derived"
_KEYS_IN_2 = {"min", "max", "scale", "type", "levels", "unit", "distribution"}
_FORMS_IN_2 = {
    "normal": {"mean", "sd"},
    "lognormal": {"mean", "sd", "median", "sigma"},
    "triangular": {"mode"},
    "uniform": set(),
}


def types_of(version: int) -> tuple[StoredType, ...]:
    """The types that a file in this version of the format may hold, under that version's names."""
    if version > 3:
        return TYPES
    model, *others = TYPES
    added = _ADDED_IN_4 if version == 3 else _ADDED_IN_3 + _ADDED_IN_4
    types = (model._replace(fields=str(model.fields).removesuffix(added)), *others)
    if version > 1:
        return types
    old_names = dict(pair.split(":") for pair in _FORMAT_1.split())
    return tuple(
        entry._replace(name=old_names[entry.name]) for entry in types if entry.name in old_names
    )


def write_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a `Surrogate` atomically: in the earliest format from 2 on that can hold it."""
    version = 2 if _fits_format_2(model) else 3
    if model.fields:
        version = FORMAT
    archive.write(path, model, types_of(version), format=version, written_by=__version__)


def _fits_format_2(model: Any) -> bool:
    """Whether a model declares nothing that a reader of format 2 would not know."""
    for entry in model.encoding.inputs:
        keys = entry.declared or {}
        form = _FORMS_IN_2.get(keys.get("distribution", "uniform"))
        if form is None or not keys.keys() <= _KEYS_IN_2 | form:
            return False
    return not (model.correlations or model.derived.formulas)
