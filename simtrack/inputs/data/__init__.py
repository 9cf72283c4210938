"""Points, tracks and polygons from files as people have them."""

from simtrack.inputs.data.geojson import read_polygons
from simtrack.inputs.data.points import PointTable, read_points
from simtrack.inputs.data.tracks import TrackTable, read_tracks

__all__ = ["PointTable", "TrackTable", "read_points", "read_polygons", "read_tracks"]
