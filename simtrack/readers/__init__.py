"""Points, tracks, events and polygons from files as people have them."""

from simtrack.readers.coordinates import LONLAT, transform
from simtrack.readers.demand import PointTable, read_events, read_points, read_tracks
from simtrack.readers.formats import read_polygons

__all__ = ["LONLAT", "PointTable", "read_events", "read_points", "read_polygons", "read_tracks", "transform"]
