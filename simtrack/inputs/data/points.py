"""A table of demand points."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simtrack.model.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class PointTable:
    """The N usable rows of a file. `kept` marks them among the rows of `table`."""

    table: pd.DataFrame
    kept: Flags
    positions: Floats
    geographic: bool
    coordinate_names: list[str]
    weights: Floats | None
    consumption: Floats | None
    ids: NDArray | None
    notes: list[str]
    dropped: dict[str, int]
    warnings: list[str]


def read_points(
    path: str | Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    skip_rows: int | None = None,
    decimal: str | None = None,
    style: Literal["scenario", "command"] = "scenario",
) -> PointTable:
    """Read a file with a row a point."""
    table, roles = load(path, columns, skip_rows)
    axes = [roles[r] for r in ("lon", "lat", "x", "y", "z") if r in roles] or list(table.columns)
    positions = table[axes].astype(float).to_numpy()
    weights, use = (
        table[roles[r]].astype(float).to_numpy() if r in roles else None for r in ("weight", "consumption")
    )
    names = list(map(str, axes))
    return PointTable(
        table, np.ones(len(table), bool), positions, "lat" in roles, names, weights, use, None, [], {}, []
    )


def load(path: str | Path, columns: Any, skip_rows: int | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    first = Path(path).read_text().splitlines()[skip_rows or 0]
    header = 0 if any(c.isalpha() and c != "e" for c in first) else None
    table = pd.read_csv(
        path, sep="," if "," in first else r"\s+", header=header, skiprows=skip_rows, dtype=str
    )
    roles = {str(n).lower(): n for n in table if str(n).lower() in ("x", "y", "lat", "lon", "id", "time")}
    return table, roles | {
        r: table.columns[c] if isinstance(c, int) else c for r, c in (columns or {}).items()
    }
