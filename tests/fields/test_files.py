"""Reading fields from files, whole or damaged."""

import sys

import numpy as np
import pytest

from emulator import EmulatorError
from emulator.checks import limits
from emulator.outputs.fields.extra import library
from emulator.outputs.fields.reading import read_field
from tests.fields.cases import triangles

netCDF4, h5py, meshio = map(library, ("netCDF4", "h5py", "meshio"))
VALUES = np.arange(600.0).reshape(20, 30)


def write_netcdf(path, form="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "A test"
        file.createDimension("y", None)
        file.createDimension("x", 30)
        file.createVariable("x", "f4", ["x"])[:] = np.arange(30) / 2
        file["x"].units = "km"
        file.createVariable("h", "f8", ["y", "x"])[:] = VALUES
        file["h"].units = "m"


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["results/h"] = VALUES


def write_mesh(path, **options):
    nodes, cells = triangles(25)
    meshio.Mesh(nodes, [("triangle", cells)], {"h": np.arange(625.0)}).write(path, **options)


WRITERS = {
    "four.nc": (write_netcdf, "h"),
    "classic.nc": (lambda path: write_netcdf(path, "NETCDF3_CLASSIC"), "h"),
    "offset.nc": (lambda path: write_netcdf(path, "NETCDF3_64BIT_OFFSET"), "h"),
    "five.nc": (lambda path: write_netcdf(path, "NETCDF3_64BIT_DATA"), "h"),
    "wrfout_d01": (write_netcdf, "h"),
    "out.h5": (write_hdf5, "/results/h"),
    "out.npy": (lambda path: np.save(path, np.asfortranarray(VALUES)), None),
    "out.npz": (lambda path: np.savez_compressed(path, h=VALUES, g=VALUES), "h"),
    "out.vtu": (write_mesh, "h"),
    "out.vtk": (write_mesh, "h"),
    "text.vtk": (lambda path: write_mesh(path, binary=False), "h"),
    "out.xdmf": (write_mesh, "h"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_is_read_whole_or_refused(name, tmp_path):
    write, variable = WRITERS[name]
    path = tmp_path / name
    write(path)
    values = read_field(path, variable).values.ravel()
    assert values.tolist() == list(range(len(values)))
    assert len(values) in (600, 625)
    with pytest.raises(EmulatorError, match=r"no (variable|point data)|Leave `variable` out"):
        read_field(path, "depth")
    content = path.read_bytes()
    for size in (0, 5, len(content) // 2, len(content) - 12):
        path.write_bytes(content[:size])
        with pytest.raises(EmulatorError, match=r"cut short|is empty"):
            read_field(path, variable)


@pytest.mark.parametrize("name", ["out.nc", "out.h5"])
def test_values_are_unpacked_and_masked_as_the_conventions_say(name, tmp_path):
    stored = np.array([[-1, 2, 4], [-2, 500, 6]], dtype="i2")
    attributes = {"missing_value": np.int16(-2), "valid_max": np.int16(100), "units": "K"}
    attributes |= {"scale_factor": 0.5, "add_offset": 10.0}
    if name == "out.nc":
        with netCDF4.Dataset(tmp_path / name, "w") as file:
            axes = [file.createDimension(axis, size) for axis, size in (("y", 2), ("x", 3))]
            file.createVariable("t", "i2", axes, fill_value=-1)[:] = stored
            file["t"].setncatts(attributes)
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file["t"] = stored
            file["t"].attrs.update(attributes | {"_FillValue": np.int16(-1)})
    layout, values = read_field(tmp_path / name, None)
    np.testing.assert_array_equal(values, [[np.nan, 11, 12], [np.nan, np.nan, 13]])
    assert layout.attributes == {"units": "K"}


def test_cell_data_of_several_blocks_is_one_field(tmp_path):
    nodes, cells = triangles(3)
    blocks = [("triangle", cells), ("line", [[0, 1]])]
    data = {"s": [np.ones((8, 3)), np.zeros((1, 3))]}
    meshio.Mesh(nodes, blocks, cell_data=data).write(tmp_path / "out.vtu")
    layout, values = read_field(tmp_path / "out.vtu", "s")
    assert layout.size_in_words == "9 elements × 3"
    assert values[:, 0].tolist() == [1] * 8 + [0]
    np.testing.assert_array_equal(read_field(tmp_path / "out.vtu", "points").values, nodes)


def test_the_steps_of_a_mesh_are_an_axis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nodes, cells = triangles(3)
    with meshio.xdmf.TimeSeriesWriter("out.xdmf") as writer:
        writer.write_points_cells(nodes, [("triangle", cells)])
        for step in range(4):
            writer.write_data(step, point_data={"T": np.full(9, step / 2)})
    layout, values = read_field(tmp_path / "out.xdmf", "T")
    assert layout.axes == ("node", "step")
    assert values[5].tolist() == [0, 0.5, 1, 1.5]


def test_an_array_past_the_limit_is_refused_unread(tmp_path):
    with netCDF4.Dataset(tmp_path / "big.nc", "w") as file:
        file.createVariable("h", "f8", [file.createDimension(x, 10**6) for x in "xy"])
    with pytest.raises(EmulatorError, match=f"the limit is {limits.FIELD_CELLS:,}"):
        read_field(tmp_path / "big.nc", "h")


def test_an_array_of_objects_is_not_unpickled(tmp_path):
    np.save(tmp_path / "out.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(EmulatorError, match="real numbers"):
        read_field(tmp_path / "out.npy", None)


def test_without_the_extra_the_message_gives_the_command(tmp_path, monkeypatch):
    write_netcdf(tmp_path / "out.nc")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(EmulatorError, match="pip install netCDF4 h5py meshio xarray"):
        read_field(tmp_path / "out.nc", "h")
