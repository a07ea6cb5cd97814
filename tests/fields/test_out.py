"""Fields on their way out: NetCDF and VTU files, exports, and pictures."""

import itertools

import numpy as np
import pytest

import emulator
from emulator.outputs.fields.extra import library
from emulator.outputs.fields.layout import Coordinate, Layout, Mesh
from emulator.outputs.fields.raster import raster_of
from emulator.outputs.fields.surface import surface_triangles
from tests.fields.cases import BOX, plume, points, triangles

xr, meshio = library("xarray"), library("meshio")
NEW = points(2, seed=1)


def save(tmp_path, y, **options):
    model = emulator.fit(points(10), y, inputs=BOX, type="linear", **options)
    model.save(tmp_path / "model.npz")
    np.savetxt(tmp_path / "points.csv", NEW, "%.17g", ",", header="a,b", comments="")
    return model


def test_a_prediction_opens_in_xarray_with_the_same_coordinates(command, tmp_path):
    X = points(10)
    coordinates = {"time": xr.date_range("2020-01-01", periods=4), "x": np.arange(5) / 2}
    c = xr.DataArray(plume(X, 4, 5), coordinates, ["run", "time", "x"], attrs={"units": "K"})
    model = save(tmp_path, {"c": c, "last": c[:, -1], "total": X.sum(axis=1)})
    assert command("predict", "model.npz", "points.csv", "-o", "out.nc", "--draws", 3)[0] == 0
    saved = xr.load_dataset(tmp_path / "out.nc")
    prediction = model.predict(NEW)
    xr.testing.assert_allclose(saved.c_upper, prediction.upper["c"])
    np.testing.assert_allclose(saved.total_mean, prediction.mean["total"])
    np.testing.assert_allclose(saved.b, NEW[:, 1])
    assert (saved.c_sd.units, saved.last_mean.dims) == ("K", ("point", "x"))
    assert saved.c_draws.dims == ("point", "draw", "time", "x")

    status, printed = command("predict", "model.npz", "points.csv")
    assert (status, "total_mean" in printed, "-o c.nc" in printed) == (0, True, True)
    assert "no field on a mesh" in command("predict", "model.npz", "points.csv", "-o", "c.vtu")[1]


def test_a_prediction_on_a_mesh_is_read_back_by_meshio(command, tmp_path):
    nodes, cells = triangles(4)

    def run(a, b):
        on_nodes, on_cells = {"u": a * nodes}, {"s": [b * np.arange(18.0)]}
        return meshio.Mesh(nodes + a, [("triangle", cells)], on_nodes, on_cells)

    meshes = [run(*x) for x in points(10)]
    save(tmp_path, {"u": meshes, "s": meshes})
    status, printed = command("predict", "model.npz", "points.csv", "-o", "out.vtu", "--draws", 1)
    assert (status, "at their mean positions" in printed) == (0, True)
    saved = meshio.read(tmp_path / "out_2.vtu")
    np.testing.assert_array_equal(saved.cells[0].data, cells)
    np.testing.assert_allclose(saved.point_data["u_mean"], NEW[1, 0] * nodes, atol=1e-9)
    np.testing.assert_allclose(saved.cell_data["s_draw_1"][0], NEW[1, 1] * np.arange(18), atol=1e-6)
    assert 'file="out_2.vtu"' in (tmp_path / "out.pvd").read_text()


def test_an_export_refuses_a_field_but_holds_its_cells_and_what_is_derived(command, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    derived = {"peak": "max(c)", "level": "mean(c * (c > 0))"}
    model = save(tmp_path, {"c": plume(points(10))}, derived=derived)
    status, printed = command("export", "model.npz", "-o", "out.onnx")
    assert (status, "cannot hold the field c" in printed) == (1, True)
    assert (
        command("export", "model.npz", "-o", "out.onnx", "--outputs", "peak", "level", "c[77]")[0]
        == 0
    )
    session = runtime.InferenceSession(tmp_path / "out.onnx")
    mean = session.run(None, {session.get_inputs()[0].name: NEW})[0]
    exact = model(NEW)
    expected = np.column_stack([exact["peak"], exact["level"], exact["c"][:, 1, 17]])
    np.testing.assert_allclose(mean, expected, rtol=1e-3)


def pixel_centres(raster):
    left, right, bottom, top = raster.extent
    rows, columns = raster.index.shape[:2]
    up, across = np.mgrid[:rows, :columns] + 0.5
    return left + across * (right - left) / columns, bottom + up * (top - bottom) / rows


def test_a_flat_mesh_is_painted_where_its_nodes_lie():
    nodes, cells = triangles(6)
    layout = Layout((36,), ("node",), mesh=Mesh(nodes * [2, 1, 1], (("triangle", cells),), True))
    raster = raster_of(layout, np.ones(36), 200)
    x, y = pixel_centres(raster)
    image = raster.image((nodes @ [2, 3, 0])[raster.cells])
    assert np.nanmax(np.abs(image - (x + 3 * y))) < 0.05
    assert np.isfinite(image).mean() > 0.93


def test_a_grid_is_drawn_with_x_across_and_cut_where_it_varies_most():
    x, y = np.array([0, 1, 2, 4, 8.0]), np.array([3, 2, 1, 0.0])
    coordinates = {"x": Coordinate(("x",), x), "y": Coordinate(("y",), y)}
    layout = Layout((6, 5, 4), ("time", "x", "y"), coordinates)
    time, at_x, at_y = (each.ravel() for each in np.meshgrid(range(6), x, y, indexing="ij"))
    raster = raster_of(layout, time == 4, 100)
    across, up = pixel_centres(raster)
    assert (raster.labels, raster.note) == (("x", "y"), "at index 4 of time")
    assert (raster.image(time[raster.cells]) == 4).all()
    assert np.abs(raster.image(at_y[raster.cells]) - up).max() <= 0.5
    assert (raster.image(at_x[raster.cells]) == x[np.abs(across[..., None] - x).argmin(-1)]).all()


def test_only_the_outer_faces_of_a_solid_are_its_surface():
    nodes = np.array(list(itertools.product(range(3), range(2), range(2))), dtype=float)
    cube = np.array([0, 4, 6, 2, 1, 5, 7, 3])
    mesh = Mesh(nodes, (("hexahedron", np.array([cube, cube + 4])),), on_nodes=False)
    corners, owners = surface_triangles(mesh)
    a, b, c = nodes[corners].swapaxes(0, 1)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == 10
    assert np.bincount(owners).tolist() == [10, 10]
    assert raster_of(Layout((2,), ("element",), mesh=mesh), np.ones(2), 50).cells.tolist() == [0, 1]
