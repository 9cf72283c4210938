"""Whole assignments of points to facilities: transport, rounding and repair."""
