"""Recorded tracks."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simtrack.inputs.data.points import load
from simtrack.model.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class TrackTable:
    """F fixes, sorted by track and then by strictly rising time."""

    track: Integers
    names: NDArray
    times: Floats
    dated: bool
    positions: Floats
    geographic: bool
    weights: Floats | None
    consumption: Floats | None
    notes: list[str]
    dropped: dict[str, int]
    warnings: list[str]


def read_tracks(
    path: str | Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    skip_rows: int | None = None,
    decimal: str | None = None,
    time_scale: float = 1.0,
    time_format: str | None = None,
) -> TrackTable:
    """Read a file with a row a fix."""
    table, roles = load(path, columns, skip_rows)
    fixes = pd.DataFrame({role: table[name] for role, name in roles.items()})
    dated = ":" in fixes["time"].iloc[0]
    if dated:
        fixes["time"] = (pd.to_datetime(fixes["time"]) - pd.Timestamp(0)).dt.total_seconds()
    fixes = fixes.astype(float).sort_values(["id", "time"]).drop_duplicates(["id", "time"])
    fixes = fixes[fixes.duplicated("id", keep=False)]
    names, track = np.unique(fixes["id"].to_numpy(np.int64), return_inverse=True)
    positions = fixes[[r for r in ("lon", "lat", "x", "y", "z") if r in roles]].to_numpy()
    times = fixes["time"].to_numpy() * time_scale
    return TrackTable(track, names, times, dated, positions, "lat" in roles, None, None, [], {}, [])
