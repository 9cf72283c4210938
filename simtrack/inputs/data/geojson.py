"""GeoJSON."""

import json
from pathlib import Path

import numpy as np

from simtrack.model.arrays import Floats


def read_polygons(path: str | Path) -> list[list[Floats]]:
    """Each polygon of a GeoJSON file as rings of (corners, 2): the outline, then its holes."""
    root = json.loads(Path(path).read_bytes())
    shapes = [feature.get("geometry", feature) for feature in root.get("features", [root])]
    groups = [[s["coordinates"]] if s["type"] == "Polygon" else s["coordinates"] for s in shapes]
    return [[np.array(ring, float)[:-1, :2] for ring in rings] for group in groups for rings in group]
