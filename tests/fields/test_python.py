"""Fields through `emulator.fit` and `Model`."""

import numpy as np
import pytest

import emulator
from emulator.models.model import surrogate_of
from emulator.outputs.fields.extra import library
from tests.fields.cases import BOX, QUICK, flood, plume, plume_model, points, triangles

xr = library("xarray")
NEW = points(20, seed=1)


def test_every_cell_is_predicted_and_a_masked_one_is_nan():
    model = plume_model()
    prediction = model.predict(NEW)
    truth = plume(NEW)
    assert model.outputs == ("total", "c")
    assert len(surrogate_of(model).outputs) < truth[0].size - 25
    for statistic in (prediction.mean, prediction.sd, prediction.lower, prediction.upper):
        assert np.isnan(statistic["c"][:, :5, :5]).all()
        assert np.isnan(statistic["c"]).sum() == 20 * 25
    assert np.nanmax(np.abs(prediction.mean["c"] - truth)) < 0.02
    inside = (prediction.lower["c"] <= truth) & (truth <= prediction.upper["c"])
    assert inside[:, 5:].mean() > 0.88
    assert not prediction.outside.any()
    np.testing.assert_allclose(model(NEW)["c"], prediction.mean["c"], rtol=1e-9)
    np.testing.assert_allclose(prediction.mean["total"], NEW.sum(axis=1), atol=0.01)


def test_a_selected_cell_is_that_cell_of_the_field():
    model = plume_model()
    whole = model.predict(NEW)
    for cell in (1234, 1235, 1236):
        one = model.select(f"c[{cell}]").predict(NEW)
        np.testing.assert_allclose(one.mean, whole.mean["c"].reshape(20, -1)[:, cell], rtol=1e-9)
        np.testing.assert_allclose(one.sd, whole.sd["c"].reshape(20, -1)[:, cell], rtol=1e-6)
    assert model.select("c")(NEW).shape == (20, 50, 60)
    assert model.select("total")(NEW).shape == (20,)
    for name, message in (("c[0]", "is masked"), ("c[3000]", "does not exist"), ("d", "no output")):
        with pytest.raises(emulator.EmulatorError, match=message):
            model.select(name)
    with pytest.raises(emulator.EmulatorError, match="select some cells"):
        model.covariance(NEW)


def test_draws_have_the_predicted_sd_and_are_not_speckled():
    X = points(20)
    model = emulator.fit(X, plume(X, 20, 24), **QUICK | {"components": 2})
    draws = model.sample(NEW[:1], 3000, seed=0)[:, 0]
    prediction = model.predict(NEW[:1])
    np.testing.assert_allclose(draws.std(axis=0), prediction.sd[0], rtol=0.15)
    errors = draws - prediction.mean
    assert np.diff(errors, axis=2).std() < 0.5 * errors.std()


def test_the_gradient_agrees_with_differences():
    model = plume_model().select("c")
    step = np.array([1e-4, 0])
    expected = (model(NEW[:2] + step) - model(NEW[:2] - step)) / 2e-4
    np.testing.assert_allclose(model.gradient(NEW[:2])[..., 0], expected, atol=1e-3)


def test_leave_one_out_has_the_runs_shape():
    errors = plume_model().loo().mean["c"] - plume(points(30))
    assert 0 < np.sqrt(np.nanmean(errors**2)) < 0.01


def test_labels_come_back_also_from_a_saved_model(tmp_path):
    X = points(12)
    coords = {"time": xr.date_range("2020-01-01", periods=4), "site": ["p", "q", "r"]}
    field = xr.DataArray(plume(X, 4, 3), coords, ["run", "time", "site"], "heat", {"units": "K"})
    emulator.fit(X, field, type="linear").save(tmp_path / "model.npz")
    mean = emulator.load(tmp_path / "model.npz").predict(NEW).mean
    assert (mean.name, mean.dims, mean.units) == ("heat", ("point", "time", "site"), "K")
    assert (mean.time.values == field.time.values).all()
    assert mean.site.values.tolist() == ["p", "q", "r"]


def test_a_cell_that_some_runs_lack_is_predicted_from_the_others():
    X = points(40)
    field = plume(X, 10, 12)
    field[np.random.default_rng(0).random(field.shape) < 0.3] = np.nan
    field[2:, 0, 0] = np.nan
    prediction = emulator.fit(X, field, **QUICK).predict(NEW)
    truth = plume(NEW, 10, 12)
    assert np.isnan(prediction.mean).sum(axis=0).nonzero() == (0, 0)
    assert np.sqrt(np.nanmean((prediction.mean - truth) ** 2)) < 0.1 * truth.std(axis=0).mean()
    assert ((prediction.lower <= truth) & (truth <= prediction.upper)).mean() > 0.88
    assert not prediction.outside.any()


def test_a_depth_is_never_negative_and_is_learnt_behind_its_floor():
    X = points(30)
    plain = emulator.fit(X, flood(X, 40, 60), **QUICK)
    floored = emulator.fit(X, flood(X, 40, 60), outputs={"depth": {"min": 0}}, **QUICK)
    truth = flood(NEW, 40, 60)
    assert plain(NEW).min() < 0
    assert min(floored.predict(NEW).lower.min(), floored.sample(NEW, 5, seed=0).min()) == 0
    assert np.std(floored(NEW) - truth) < 0.7 * np.std(np.maximum(plain(NEW), 0) - truth)


def test_the_default_finds_that_a_series_stops_at_zero():
    X = points(20)
    model = emulator.fit(X, flood(X, 2, 12).reshape(20, -1), components=2)
    assert model.predict(NEW).lower.min() == 0
    assert "stops at zero" in str(model)


def test_a_hot_spot_of_one_cell_has_its_own_component():
    X = points(15)
    field = np.zeros((15, 150, 150)) + X[:, 0, None, None]
    field[:, 77, 31] = 2 + 5 * X[:, 1]
    mean = emulator.fit(X, field, type="linear")(NEW)
    np.testing.assert_allclose(mean[:, 77, 31], 2 + 5 * NEW[:, 1], atol=1e-9)


def test_derived_quantities_are_those_of_each_drawn_field():
    X = points(20)
    derived = {"peak": "max(c)", "area": "sum(c > 2)", "excess": "max(c - mean(c)) + c[7] * a"}
    model = emulator.fit(X, {"c": plume(X, 12, 14)}, inputs=BOX, derived=derived, **QUICK)
    draws = model.sample(NEW[:3], 5, seed=0)
    for results in (draws, model(NEW[:3]), model.predict(NEW[:3]).mean):
        c = results["c"].reshape(*results["peak"].shape, -1)
        np.testing.assert_allclose(results["peak"], c.max(axis=-1))
        np.testing.assert_allclose(results["area"], (c > 2).sum(axis=-1))
        excess = c.max(axis=-1) - c.mean(axis=-1) + c[..., 7] * NEW[:3, 0]
        np.testing.assert_allclose(results["excess"], excess)
    assert model.select("peak").predict(NEW).sd.shape == (20,)


def test_meshes_may_move_but_not_change():
    X = points(8)
    nodes, cells = triangles(4)

    def run(x, cells=cells):
        data = {"u": np.outer(nodes[:, 0], x)}
        return library("meshio").Mesh(nodes * (1 + x[0]), [("triangle", cells)], data)

    meshes = [run(x) for x in X]
    meshes[3] = None
    model = emulator.fit(X, {"u": meshes}, type="linear")
    np.testing.assert_allclose(model(NEW)[0], np.outer(nodes[:, 0], NEW[0]), atol=1e-9)
    meshes[5] = run(X[5], cells[::-1])
    with pytest.raises(emulator.EmulatorError, match="run 6 is not that of run 1"):
        emulator.fit(X, {"u": meshes}, type="linear")


def test_a_field_has_fidelities():
    X = np.vstack([points(16), points(8, seed=2)])
    level = np.repeat(["coarse", "fine"], [16, 8])
    field = X[:, :1, None] ** 2 * np.arange(6.0).reshape(2, 3) + 1
    field[:16] *= 0.8
    inputs = {"mesh": {"fidelities": ["coarse", "fine"]}}
    model = emulator.fit({"a": X[:, 0], "mesh": level}, field, inputs=inputs, components=2)
    fine, coarse = model({"a": [0.5, 0.5], "mesh": ["fine", "coarse"]})
    np.testing.assert_allclose([fine[1, 2], coarse[1, 2]], [2.25, 1.8], rtol=0.02)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(unit):
    X = points(12)
    one, other = (emulator.fit(X, u * plume(X, 5, 6), type="linear") for u in (1, unit))
    np.testing.assert_allclose(other.predict(NEW).sd / unit, one.predict(NEW).sd, rtol=1e-6)


def test_a_field_that_never_changes_is_predicted_as_it_is():
    field = np.tile(np.arange(6.0).reshape(2, 3), (8, 1, 1))
    prediction = emulator.fit(points(8), field).predict(NEW[:1])
    assert (prediction.mean == field[:1]).all()
    assert not prediction.sd.any()


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.ones((7, 3, 3)), {}, "along its first axis"),
        (np.full((8, 3, 3), np.nan), {}, "fewer than two cells"),
        (np.ones((8, 3, 3), complex), {}, "real numbers"),
        (np.ones((8, 3, 3)), {"components": "none"}, "needs principal components"),
        (np.ones((8, 3, 3)), {"outputs": ["p", "q"]}, "one field"),
        (np.ones((8, 3, 3)), {"gradients": np.ones((8, 2))}, "derivatives cannot be used"),
        (np.ones((8, 3, 3)), {"derived": {"twice": "2 * y"}}, "whole series"),
    ],
)
def test_bad_fields_are_refused(y, options, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        emulator.fit(points(8), y, **options)


def test_a_mask_in_a_plain_matrix_is_predicted_as_nan():
    Y = plume(points(10), 5, 8).reshape(10, -1)
    Y[:, :20] = np.nan
    with pytest.warns(emulator.EmulatorWarning, match="could not be fitted"):
        model = emulator.fit(points(10), Y, type="linear")
    for mean in (model(NEW), model.predict(NEW).mean, model.sample(NEW)[0], model.loo().mean):
        assert (np.isnan(mean) == (np.arange(40) < 20)).all()


def test_a_labelled_table_of_outputs_is_still_a_table():
    X = points(8)
    table = xr.DataArray(X * [1, 1e6], {"output": ["mass", "cost"]}, ["run", "output"])
    assert emulator.fit(X, table, type="linear").outputs == ("y[0]", "y[1]")


def test_an_output_that_could_not_be_fitted_does_not_stop_a_field(tmp_path):
    X = points(8)
    with pytest.warns(emulator.EmulatorWarning, match="could not be fitted"):
        model = emulator.fit(X, {"c": plume(X, 3, 4), "lost": np.nan * X[:, 0]}, type="linear")
    mean = model.predict(NEW).mean
    assert np.isnan(mean["lost"]).all()
    assert np.isfinite(mean["c"]).all()
    assert len(emulator.plot(model, "effects", output="c").axes) == 2
