"""Points, tracks, events and polygons from files as people have them."""

from simtrack.inputs.data.crs import LONLAT, transform
from simtrack.inputs.data.points import PointTable, read_points
from simtrack.inputs.data.polygons import Polygons, read_polygons
from simtrack.inputs.data.tracks import EventTable, TrackTable, read_events, read_tracks

__all__ = ["LONLAT", "EventTable", "PointTable", "Polygons", "TrackTable", "transform"]
__all__ += ["read_events", "read_points", "read_polygons", "read_tracks"]
