"""Every public file, against pandas or NumPy told exactly how to read it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simtrack.readers import read_points, read_tracks


def test_points_with_no_header(shared):
    paths = [path for path in (shared / "data/points").iterdir() if path.name != "us-cities.csv"]
    assert len(paths) >= 8
    for path in paths:
        counted = path.name == "gr666.txt"
        table = read_points(path)
        delimiter = "," if path.suffix == ".csv" else None
        assert_array_equal(table.positions, np.loadtxt(path, delimiter=delimiter, skiprows=int(counted)))
        assert bool(table.warnings) == counted


@pytest.mark.parametrize(
    ("name", "axes", "weight"),
    [
        ("instances/depots.csv", ["x", "y"], "demand"),
        ("instances/paper-400x4.csv", ["x", "y"], None),
        ("instances/paper-2000x10.csv", ["x", "y"], None),
        ("points/us-cities.csv", ["lon", "lat"], None),
    ],
)
def test_points_with_a_header(shared, name, axes, weight):
    table, expected = read_points(shared / "data" / name), pd.read_csv(shared / "data" / name)
    assert_allclose(table.positions, expected[axes], rtol=1e-12)
    assert_array_equal(table.weights, expected.get(weight))
    assert list(table.table) == list(expected)
    assert ["Population" in warning for warning in table.warnings] == [True] * ("Population" in expected)


@pytest.mark.parametrize(
    ("name", "columns", "used"),
    [
        ("ny-harbor-ais.csv", None, ["MMSI", "BaseDateTime", "LON", "LAT"]),
        ("football.csv", None, ["player", "frame", "x", "y"]),
        (
            "football.csv",
            {"id": "player", "time": "frame", "x": "x", "y": "y"},
            ["player", "frame", "x", "y"],
        ),
        ("ucy-students003.txt", {"time": 0, "id": 1, "x": 2, "y": 3}, [1, 0, 2, 3]),
    ],
)
def test_tracks(shared, name, columns, used):
    path = shared / "data/tracks" / name
    table = read_tracks(path, columns=columns)
    rows = pd.read_csv(path, **({"sep": "\t", "header": None} if name.endswith(".txt") else {}))[used]
    expected = rows.set_axis(["id", "t", "x", "y"], axis=1).drop_duplicates().sort_values(["id", "t"])
    expected = expected[expected.duplicated("id", keep=False)]
    if table.dated:
        expected = expected.assign(t=(pd.to_datetime(expected["t"]) - pd.Timestamp(0)).dt.total_seconds())
    fixes = np.column_stack([table.names[table.track], table.times, table.positions])
    assert_allclose(fixes, expected, rtol=1e-12)
    assert sum(table.dropped.values()) == len(rows) - len(expected)
