"""Polygons on the globe and coasts, brought into the plane of a run."""
