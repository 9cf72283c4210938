"""Points, tracks, events and polygons from files as people have them."""

from simtrack.inputs.data.coordinates import LONLAT, transform
from simtrack.inputs.data.demand import (
    EventTable,
    PointTable,
    TrackTable,
    read_events,
    read_points,
    read_tracks,
)
from simtrack.inputs.data.formats import Polygons, read_polygons

__all__ = ["LONLAT", "EventTable", "PointTable", "Polygons", "TrackTable", "transform"]
__all__ += ["read_events", "read_points", "read_polygons", "read_tracks"]
