"""The model file: a NumPy archive of plain arrays, and one JSON tree that says what they are.

The tree is made of the dataclasses in `TYPES`, so their tags and field names are the format.
To rename a field, raise `FORMAT` and migrate the tree on loading; a new field needs only a default.
"""

from __future__ import annotations

import os

import emulator
from emulator import archive

FORMAT = 1

# Nothing else is ever built from a file.
_MODULES = {
    "models.model": "Model Block",
    "models.encoding": "Encoding Input",
    "models.transform": "Transform",
    "models.formulas": "Formula",
    "models.regressor": "Constant",
    "models.regression": "Regression Polynomial",
    "models.mars": "Hinges",
    "models.components": "Components Expansion",
    "models.gaussian.average": "Average Estimates",
    "models.gaussian.varying_noise": "NoiseShape",
    "gp.process": "GP",
    "gp.data": "Data",
    "gp.posterior": "Exact",
    "gp.vecchia": "Vecchia",
    "gp.inducing": "Inducing Summary",
    "gp.means": "ZeroMean PolynomialMean BasisMean FixedMean",
    "gp.kernel": "Sum Product Scaled Subset",
    "gp.fused": "Gaussian Matern52 Matern32 Exponential",
    "gp.kernels": "PowerExponential Periodic Spherical Brownian Linear Basis",
}
TYPES = archive.types_in(_MODULES)


def save(model: object, path: str | os.PathLike[str]) -> None:
    """Write a model atomically."""
    archive.write(path, model, TYPES, format=FORMAT, written_by=emulator.__version__)
