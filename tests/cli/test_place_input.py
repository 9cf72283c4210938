"""What `simtrack place` reads: points and fixed facilities in any reference system."""

import json
from argparse import Namespace

import numpy as np
import pyproj
import pytest

from simtrack.cli.place_input import read_job

PLACES = np.array([[10.0, 60.0], [10.02, 60.01], [10.01, 60.03]])


def written(path, degrees, crs, named=True):
    points = np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.T))
    shape = {"type": "MultiPoint", "coordinates": points.tolist(), "crs": {"properties": {"name": crs}}}
    path.write_text(json.dumps(shape) if named else "x,y\n" + "".join(f"{x},{y}\n" for x, y in points))
    return str(path)


@pytest.mark.parametrize(
    ("own", "other", "named"),
    [
        ("EPSG:4807", "EPSG:4807", True),
        ("EPSG:3857", "EPSG:32632", True),
        ("EPSG:32632", "EPSG:4326", True),
        ("EPSG:3857", "EPSG:3857", False),
    ],
)
def test_a_fixed_facility_on_a_point_stays_on_it_in_any_system(tmp_path, own, other, named):
    files = {"points": written(tmp_path / "a", PLACES, own, named)}
    files["fixed"] = written(tmp_path / "b", PLACES[:1], other, named)
    job = read_job(Namespace(**files, sites=None, columns=[], count=2, crs=None if named else own))
    assert job.fixed[0] == pytest.approx(job.points[0], abs=0.01)
    metres = pyproj.Geod(ellps="WGS84").inv(*PLACES[0], *PLACES[1])[2]
    assert np.linalg.norm(job.points[1] - job.points[0]) == pytest.approx(metres, rel=1e-3)
