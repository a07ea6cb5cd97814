"""Fields in studies: from existing files and from simulators, through the store, to scores."""

import json
import re
import shutil

import numpy as np
import pytest

from emulator import EmulatorError
from emulator.models.fitting import fit_runs
from emulator.models.model import Model
from emulator.outputs.fields.extra import library
from emulator.simulate.store import run_store
from emulator.steps import intermediate
from emulator.steps.fit import fit_model, load_model, validate_model
from emulator.study.loading import load_study
from tests.fields.cases import BOX, plume, points
from tests.steps.direct import freeze_study, simulate

xr = library("xarray")
LINEAR = {"models": {"linear": {"type": "linear"}}}


def write_table(path, X, **columns):
    rows = zip(*X.T.tolist(), *columns.values(), strict=True)
    lines = [",".join(["a", "b", *columns]), *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n")


def labelled(values, x=None):
    x = np.arange(values.shape[-1]) / 2 if x is None else x
    axes = ["run", "y", "x"][-values.ndim :]
    return xr.DataArray(values, {"x": x}, axes, "h", {"units": "m"})


@pytest.fixture
def per_run(tmp_path):
    """A study of eight runs that have a file each, of which the third failed and has none."""
    X = points(8)
    status = ["ok", "ok", "failed", *["ok"] * 5]
    write_table(tmp_path / "runs.csv", X, run_id=range(11, 19), status=status)
    for k, values in enumerate(plume(X, 4, 5)):
        if k != 2:
            labelled(values).to_netcdf(tmp_path / f"out{11 + k:03d}.nc")
    fields = {"depth": {"file": "out{run_id:03d}.nc", "variable": "h"}}
    return {"data": {"train": "runs.csv", "fields": fields}}


def test_a_file_for_each_run_gives_a_table_and_a_netcdf_file(per_run, tmp_path):
    (runs,) = simulate(tmp_path, per_run)
    assert runs.worked.tolist() == [True, True, False, *[True] * 5]
    assert (tmp_path / "results/runs/train.csv").read_text().split()[0] == "run_id,a,b,status"
    saved = xr.load_dataset(tmp_path / "results/runs/train.nc")
    expected = np.where(runs.worked[:, None, None], plume(points(8), 4, 5), np.nan)
    np.testing.assert_array_equal(saved.depth, expected)
    assert (saved.depth.units, saved.x.values.tolist()) == ("m", [0, 0.5, 1, 1.5, 2])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "run 15 has no file out015.nc"),
        (lambda path: path.write_bytes(path.read_bytes()[:900]), "run 15, out015.nc: .* cut short"),
        (
            lambda path: labelled(np.ones((4, 6))).to_netcdf(path),
            "run 15 .* 4 × 6 cells, not 4 × 5",
        ),
        (lambda path: labelled(np.ones((4, 5)), range(5)).to_netcdf(path), "run 15 .* 'x' differs"),
    ],
)
def test_a_bad_file_names_its_run(spoil, message, per_run, tmp_path, command):
    spoil(tmp_path / "out015.nc")
    with pytest.raises(EmulatorError, match=message):
        simulate(tmp_path, per_run)
    status, printed = command("check", "study.yaml")
    assert status
    assert re.search(message, " ".join(printed.split()))


def test_a_run_that_blew_up_in_some_cells_is_named(per_run, tmp_path):
    values = np.ones((4, 5))
    values[0, :3] = np.inf
    labelled(values).to_netcdf(tmp_path / "out015.nc")
    (runs,) = simulate(tmp_path, per_run)
    assert "infinite in up to 3 cells that other runs have, in run 5." in runs.warnings[0]


def test_a_changed_file_is_collected_again(per_run, tmp_path):
    before = freeze_study(tmp_path, per_run).stamps["runs train"]
    labelled(np.ones((4, 5))).to_netcdf(tmp_path / "out015.nc")
    assert freeze_study(tmp_path, per_run).stamps["runs train"] != before


def test_the_runs_axis_is_found_or_asked_for(tmp_path):
    X = points(6)
    write_table(tmp_path / "runs.csv", X)
    np.save(tmp_path / "all.npy", np.moveaxis(plume(X, 6, 5), 0, -1))
    study = {"data": {"train": "runs.csv", "fields": {"c": {"file": "all.npy"}}}}
    with pytest.raises(EmulatorError, match="with `axis`"):
        simulate(tmp_path, study)
    study["data"]["fields"]["c"]["axis"] = 2
    (runs,) = simulate(tmp_path, study)
    np.testing.assert_array_equal(runs.Y, plume(X, 6, 5).reshape(6, -1))


def test_test_runs_never_get_the_training_runs_files(tmp_path):
    for name in ("train", "test"):
        write_table(tmp_path / f"{name}.csv", points(5))
    for k in range(5):
        np.save(tmp_path / f"{k + 1}.npy", np.ones((2, 2)))
    data = {"train": "train.csv", "test": "test.csv", "fields": {"c": {"file": "{run_id}.npy"}}}
    with pytest.raises(EmulatorError, match="the training runs' files"):
        simulate(tmp_path, {"data": data})


def test_scores_are_over_every_cell_of_runs_that_were_held_out(tmp_path):
    X, new = points(12), points(6, seed=1)
    observed = plume(new)
    observed[:, :3] = np.nan
    for name, at, values in (("train", X, plume(X)), ("test", new, observed)):
        write_table(tmp_path / f"{name}.csv", at, total=at.sum(axis=1))
        labelled(values).to_netcdf(tmp_path / f"{name}.nc")
    fields = {"c": {"file": "train.nc", "test": "test.nc"}}
    data = {"train": "train.csv", "test": "test.csv", "fields": fields}
    study = {"data": data, "outputs": ["total"]} | LINEAR
    frozen = freeze_study(tmp_path, study)
    train, _ = simulate(tmp_path, study)
    fit_model(frozen, "linear")
    validate_model(frozen, "linear")
    errors = intermediate.get(frozen.work / "held/linear.npz").fields["c"]

    prediction = Model(fit_runs(train, frozen.study.models["linear"], 0)).predict(new)
    misses = prediction.mean["c"].values - observed
    inside = (prediction.lower["c"] <= observed) & (observed <= prediction.upper["c"])
    assert errors.scores.rmse == pytest.approx(np.sqrt(np.nanmean(misses**2)))
    assert errors.scores.coverage == pytest.approx(inside[:, 3:].mean())
    assert errors.scores.r2 == pytest.approx(
        1 - np.nanmean(misses**2) / observed[:, 3:].var(0).mean()
    )
    assert errors.worst.run_id == 1 + np.nanmean(misses**2, axis=(1, 2)).argmax()
    np.testing.assert_allclose(errors.rmse, np.sqrt((misses**2).mean(axis=0)).ravel())
    assert load_model(frozen, "linear").scores["c"][0] == errors.scores.rmse


def python_study(folder, body, **simulator):
    (folder / "model.py").write_text(
        "import numpy as np\n"
        "def f(a, b):\n"
        "    print('run', file=open('calls.txt', 'a'))\n"
        f"    {body}\n"
    )
    simulator = {"python": "model.py:f", "runs_per_job": 10} | simulator
    return {"inputs": BOX, "outputs": ["c"], "simulator": simulator, "design": {"runs": 5}}


def store_format(folder):
    return json.loads((folder / "results/store/format.json").read_text())["format"]


def calls(folder):
    return len((folder / "calls.txt").read_text().split())


def test_a_plain_array_is_a_series_until_it_is_declared_a_field(tmp_path):
    study = python_study(tmp_path, "return np.outer([a, b], [1, 2, 3])")
    (runs,) = simulate(tmp_path, study)
    assert (len(runs.outputs), runs.fields, store_format(tmp_path)) == (6, {}, 1)
    assert "`field: true`" in runs.notes[-1]

    study["outputs"] = {"c": {"field": True}}
    (runs,) = simulate(tmp_path, study)
    assert (runs.layouts["c"].shape, calls(tmp_path)) == ((2, 3), 5)

    study["design"]["runs"] = 7
    (runs,) = simulate(tmp_path, study)
    assert (calls(tmp_path), store_format(tmp_path)) == (7, run_store.FORMAT)
    np.testing.assert_array_equal(runs.Y[:, [0, 5]], runs.X * [1, 3])


def test_a_damaged_field_is_named_and_only_its_run_is_made_again(tmp_path):
    study = python_study(tmp_path, "return {'c': np.full((400, 300), a)}")
    (runs,) = simulate(tmp_path, study)
    assert runs.layouts["c"].shape == (400, 300)
    journal = next(tmp_path.glob("results/store/simulators/*/journal/*"))
    assert journal.stat().st_size < 5000
    file = max(
        tmp_path.glob("results/store/simulators/*/fields/*/*"), key=lambda x: x.stat().st_size
    )
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    with pytest.raises(EmulatorError, match=f"{file.name} is damaged"):
        simulate(tmp_path, study)
    file.unlink()
    (again,) = simulate(tmp_path, study)
    assert calls(tmp_path) == 6
    np.testing.assert_array_equal(again.Y, runs.Y)


def test_another_grid_stops_the_runs_at_once(tmp_path):
    study = python_study(tmp_path, "return np.ones((2, 2 + int(1000 * a)))")
    study["outputs"] = {"c": {"field": True}}
    with pytest.raises(EmulatorError, match="run 2 is not that of run 1"):
        simulate(tmp_path, study)
    assert calls(tmp_path) == 2


def test_a_vectorised_function_gives_fields(tmp_path):
    study = python_study(tmp_path, "return a[:, None, None] * np.ones((2, 3))", vectorised=True)
    (runs,) = simulate(tmp_path, study)
    assert runs.layouts["c"].shape == (2, 3)
    np.testing.assert_array_equal(runs.Y[:, 4], runs.X[:, 0])


def test_a_commands_field_outlives_its_folder_and_a_wrong_name_costs_no_runs(tmp_path):
    labelled(np.arange(6.0).reshape(2, 3)).to_netcdf(tmp_path / "given.nc")
    command = "echo {{ a }} {{ b }} > /dev/null; echo run >> {{ study_dir }}/calls.txt"
    read = {"c": {"file": "out.nc", "variable": "depth"}}
    read["top"] = {"file": "out.nc", "variable": "h", "take": "max"}
    simulator = {"command": f"{command}; cp given.nc out.nc", "files": ["given.nc"], "read": read}
    study = {"inputs": BOX, "simulator": simulator, "design": {"runs": 5}}
    with pytest.raises(EmulatorError, match=r"No run gave the field c: .* no variable 'depth'"):
        simulate(tmp_path, study)
    read["c"]["variable"] = "h"
    simulate(tmp_path, study)
    shutil.rmtree(next(tmp_path.glob("results/store/simulators/*/runs")))
    (runs,) = simulate(tmp_path, study)
    assert runs.Y.tolist() == [[5, 0, 1, 2, 3, 4, 5]] * 5
    assert calls(tmp_path) == 5


def test_existing_fields_join_a_simulators(tmp_path):
    study = python_study(tmp_path, "return np.outer([a, b], [1, 2, 3])")
    X = points(3)
    write_table(tmp_path / "old.csv", X)
    np.save(tmp_path / "old.npy", X[:, :, None] * [1, 2, 3])
    study["data"] = {"train": "old.csv", "fields": {"c": {"file": "old.npy", "axis": 0}}}
    (runs,) = simulate(tmp_path, study)
    assert len(runs) == 8
    np.testing.assert_array_equal(runs.Y[:, [0, 5]], runs.X * [1, 3])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"optimization": {"minimize": "c"}}, "c is a whole field"),
        ({"derived": {"twice": "2 * c"}}, "whole series"),
        ({"risk": {"events": {"e": "max(a) > 1"}}}, "is taken over a series"),
        ({"models": {"gp": {"transform": "log"}}}, "Remove `transform: log`"),
    ],
)
def test_a_question_that_no_field_can_answer_is_refused_before_any_run(keys, message, tmp_path):
    study = python_study(tmp_path, "return a") | {"outputs": {"c": {"field": True}}}
    with pytest.raises(EmulatorError, match=message):
        freeze_study(tmp_path, study | keys)
    freeze_study(tmp_path, study | {"risk": {"events": {"e": "max(c) > 1", "map": "c > c[7]"}}})
    load_study(tmp_path / "study.yaml").check_tables()


def test_a_large_intermediate_array_is_mapped_and_not_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(intermediate, "MOST_READ_BYTES", 5000)
    values = np.asfortranarray(plume(points(3)))
    intermediate.put(tmp_path / "runs.npz", {"values": values})
    intermediate.get(tmp_path / "runs.npz")["values"][:] = 0
    np.testing.assert_array_equal(intermediate.get(tmp_path / "runs.npz")["values"], values)
