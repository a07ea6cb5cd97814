"""A quarter of a steel plate with an elliptical hole, in plane stress, solved by scikit-fem.

    python solve.py WIDTH HEIGHT PULL_X PULL_Y

The first two are the hole's half-axes in mm, and the others the stresses on the edges in MPa. It
writes plate.vtu, with the von Mises stress and the displacement at each node.
"""

import sys
from typing import Any

import numpy as np
import skfem
from skfem.helpers import sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress

SIDE = 50.0  # mm
MODULUS = 210_000.0  # MPa
POISSON = 0.3
# Lamé's parameters for plane stress.
LAME = (MODULUS * POISSON / (1 - POISSON**2), MODULUS / (2 + 2 * POISSON))


def mesh_around(width: float, height: float) -> skfem.MeshQuad:
    """Rings of elements from the hole to the edges. The nodes move, but keep their numbers."""
    rings = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 25) ** 2, np.linspace(0, np.pi / 2, 33))
    outward, angle = rings.p
    direction = np.array([np.cos(angle), np.sin(angle)])
    hole = np.array([[width], [height]]) * direction
    edge = SIDE * direction / direction.max(axis=0)
    return skfem.MeshQuad(hole + outward * (edge - hole), rings.t)


def main(width: float, height: float, pull_x: float, pull_y: float) -> None:
    """Solve the plate, and write its file."""
    mesh = mesh_around(width, height)
    element = skfem.ElementVector(skfem.ElementQuad2())
    basis = skfem.Basis(mesh, element)
    edges = mesh.facets_satisfying(lambda x: np.isclose(x.max(axis=0), SIDE))

    @skfem.LinearForm
    def pull(v: Any, w: Any) -> Any:
        return pull_x * w.n[0] * v[0] + pull_y * w.n[1] * v[1]

    stiffness = linear_elasticity(*LAME).assemble(basis)
    load = pull.assemble(skfem.FacetBasis(mesh, element, facets=edges))
    on_y_axis = basis.get_dofs(lambda x: x[0] < 1e-9).all("u^1")
    on_x_axis = basis.get_dofs(lambda x: x[1] < 1e-9).all("u^2")
    u = skfem.solve(*skfem.condense(stiffness, load, D=np.append(on_y_axis, on_x_axis)))

    (xx, xy), (_, yy) = linear_stress(*LAME)(sym_grad(basis.interpolate(u)))
    von_mises = np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)
    stress = basis.with_element(skfem.ElementQuad1()).project(von_mises)
    mesh.save("plate.vtu", {"stress": np.maximum(stress, 0), "u": u[basis.nodal_dofs].T})


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
