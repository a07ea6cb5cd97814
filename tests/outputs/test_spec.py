import numpy as np

from emulator.outputs.spec import OutputSpec


def test_columns_are_grouped_with_their_units_bounds_and_masks():
    bounds = np.array([[0, 1, 2, 3], [4, 5, 6, 7]])
    series, scalar = OutputSpec.from_columns(
        ["t[2]", "mass", "t[0]", "t[1]"],
        units={"t[0]": "K", "mass": "kg"},
        bounds=bounds,
        mask=np.array([False, False, False, True]),
    )
    assert (series.label, series.shape, series.coordinates) == ("t (K)", (3,), (0, 1, 2))
    assert (series.columns, series.unmasked_columns) == ((2, 3, 0), [2, 0])
    np.testing.assert_array_equal(series.bounds, bounds[:, [2, 3, 0]])
    assert (scalar.label, scalar.shape, scalar.is_series) == ("mass (kg)", (), False)


def test_numbered_names_are_a_series_only_if_they_are_many():
    names = [f"mass_{year}" for year in range(1840, 1857)]
    (series,) = OutputSpec.from_columns(names)
    assert (series.name, series.coordinates[-1]) == ("mass", 1856)
    assert [spec.name for spec in OutputSpec.from_columns(names[:16])] == names[:16]


def test_column_names_lead_back_to_their_output():
    for size in (1, 3):
        names = OutputSpec.column_names("flow rate", size)
        assert [spec.name for spec in OutputSpec.from_columns(names)] == ["flow rate"]
        assert {OutputSpec.owner_of(name) for name in names} == {"flow rate"}
