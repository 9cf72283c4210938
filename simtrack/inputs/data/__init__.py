"""Points, tracks, events and polygons from files as people have them."""

from simtrack.inputs.data.coordinates import LONLAT, transform
from simtrack.inputs.data.demand import PointTable, read_events, read_points, read_tracks
from simtrack.inputs.data.formats import read_polygons

__all__ = ["LONLAT", "PointTable", "read_events", "read_points", "read_polygons", "read_tracks", "transform"]
