"""Reference systems that files name."""

from typing import Any


def axes_of(system: Any) -> tuple[str, str]:
    """The roles of the two coordinates in a file that names this reference system, or none."""
    if system is None:
        return "lon", "lat"
    import pyproj

    try:
        return ("lon", "lat") if pyproj.CRS.from_user_input(system).is_geographic else ("x", "y")
    except pyproj.exceptions.CRSError:
        raise ValueError(f"unknown reference system {str(system)[:60]!r}") from None
