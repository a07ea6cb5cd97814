"""The kernels and the baselines, each listed once for the options, the fit and the model file.

Entries name their code as `module:name` text, so that reading a study imports none of it.
"""

from __future__ import annotations

from typing import NamedTuple

from emulator.storage.archive import StoredType

# The arguments of a stationary kernel that are true or false.
SWITCHES = ("radial", "weights", "warps", "envelope")
# The `fields` and `arguments` that all stationary kernels share.
_STATIONARY = "lengthscale radial weight warp envelope", ("lengthscale", *SWITCHES)


class KernelEntry(NamedTuple):
    """Where a kernel's class is, what is saved of it, and what users may pass to it.

    Attributes
    ----------
    place
        `module:Class`, within gp/kernels.
    fields
        The fields that the model file holds, separated by spaces.
    arguments
        The keywords that a kernel expression may give it, or None if expressions cannot name it.
    """

    place: str
    fields: str
    arguments: tuple[str, ...] | None = None


KERNELS = {
    "gaussian": KernelEntry("stationary:Gaussian", *_STATIONARY),
    "matern52": KernelEntry("stationary:Matern52", *_STATIONARY),
    "matern32": KernelEntry("stationary:Matern32", *_STATIONARY),
    "exponential": KernelEntry("stationary:Exponential", *_STATIONARY),
    "power_exponential": KernelEntry(
        "uncommon:PowerExponential", "lengthscale power", ("lengthscale", "power")
    ),
    "periodic": KernelEntry("uncommon:Periodic", "period smoothness", ("period", "smoothness")),
    "brownian": KernelEntry("uncommon:Brownian", "origin", ()),
    "spherical": KernelEntry("uncommon:Spherical", "lengthscale", ("lengthscale",)),
    "linear": KernelEntry("uncommon:Linear", "spread origin offset", ()),
    "basis": KernelEntry("uncommon:Basis", "functions spread", ()),
    "ridge": KernelEntry("projection:ProjectionKernel", "base directions trend"),
    "network": KernelEntry("network:Network", "lengthscale warp bias gain"),
}
# The kernels that expressions can name, each with its keywords.
NAMED_KERNELS = {name: k.arguments for name, k in KERNELS.items() if k.arguments is not None}


def kernel_type(name: str) -> StoredType:
    """The model file's `StoredType` for a kernel in `KERNELS`. Its `kind` is the kernel's class."""
    entry = KERNELS[name]
    return StoredType(f"kernel/{name.replace('_', '-')}", f"gp.kernels.{entry.place}", entry.fields)


class Baseline(NamedTuple):
    """A kind of model that a GP is compared with: how it is fitted, and how it is saved.

    Attributes
    ----------
    fit
        `module:function`, within the package, of a function that fits a `Problem`.
    types
        The model file's entries for the classes that only this baseline uses.
    """

    fit: str
    types: tuple[StoredType, ...]


BASELINES = {
    "mars": Baseline(
        "models.baselines.mars:fit_mars",
        (StoredType("terms/hinges", "models.baselines.mars:Hinges", "terms"),),
    ),
    "linear": Baseline(
        "models.baselines.regression:fit_linear",
        (StoredType("terms/polynomial", "models.baselines.regression:Polynomial", "degree"),),
    ),
}
