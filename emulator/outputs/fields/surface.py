"""The surface of a mesh as triangles, and its projection for the eye."""

from __future__ import annotations

import re

import numpy as np

from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import Mesh

# Each solid element's faces, by the positions of their corners. Nodes of higher order follow those.
_FACES = {
    "tetra": ((0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)),
    "pyramid": ((0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    "wedge": ((0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    "hexahedron": (
        *((0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4)),
        *((1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    ),
}
_CORNERS = {"triangle": 3, "quad": 4}
# A solid is seen from this direction above it, turned to the side that is of most interest.
_EYE = np.array([0.5, 0.7, 0.5])


def _family(element_type: str) -> str:
    """An element's type without its order: "tetra" for "tetra10" and for VTK's Lagrange type."""
    name = re.sub(r"^vtk_[a-z]+_|\d+$", "", element_type.lower())
    return {"tetrahedron": "tetra", "quadrilateral": "quad"}.get(name, name)


def surface_triangles(mesh: Mesh) -> tuple[Array, Array]:
    """The nodes (triangles, 3) of a mesh's flat elements and outer faces, and their elements."""
    faces: dict[int, list[Array]] = {3: [], 4: []}
    polygons = []
    start = 0
    for element_type, nodes in mesh.elements:
        family = _family(element_type)
        owners = start + np.arange(len(nodes))
        start += len(nodes)
        for face in _FACES.get(family, ()):
            faces[len(face)].append(np.column_stack([nodes[:, face], owners]))
        if family in (*_CORNERS, "polygon"):
            polygons.append(np.column_stack([nodes[:, : _CORNERS.get(family)], owners]))
    # Flat elements come first, so that a solid's own faces hide any that only mark its boundary.
    polygons += [_unshared(np.vstack(blocks)) for blocks in faces.values() if blocks]
    fans = [each[:, [0, k, k + 1, -1]] for each in polygons for k in range(1, each.shape[1] - 2)]
    triangles = np.vstack([np.empty((0, 4), dtype=int), *fans]).astype(int)
    return triangles[:, :3], triangles[:, 3]


def _unshared(faces: Array) -> Array:
    """Those faces (faces, corners and then the element) that just one element has."""
    keys = np.sort(faces[:, :-1], axis=1)
    order = np.lexsort(keys.T)
    is_twin = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
    return faces[order[~(np.append(is_twin, False) | np.append(False, is_twin))]]


def projected(points: Array, towards: Array) -> Array:
    """Points (points, 3) as seen from a corner on the side `towards`: across, up, and nearness."""
    eye = _EYE * [*np.where(towards[:2] < 0, -1, 1), 1]
    eye /= np.linalg.norm(eye)
    across = np.cross([0, 0, 1], eye)
    across /= np.linalg.norm(across)
    return points @ np.column_stack([across, np.cross(eye, across), eye])
