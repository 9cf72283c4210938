"""What points, fixes and events have in common: filtered rows, each with a position and maybe a weight."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrack.inputs.data import values
from simtrack.inputs.data.companions import drop_outliers
from simtrack.inputs.data.crs import LONLAT, is_true_to_scale, parse_crs, transform
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.roles import axes_in, report_roles
from simtrack.inputs.data.rows import FILTERED, Rows
from simtrack.inputs.data.table import Table
from simtrack.inputs.data.where import Where
from simtrack.model.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Located:
    """The N usable rows of a file."""

    positions: Floats  # (N, d); [lon, lat] if `geographic`
    crs: str | None  # of `positions`: LONLAT, a projected system in true metres, or None if unknown
    weights: Floats | None  # (N,)
    consumption: Floats | None  # (N,)
    notes: list[str]  # what was chosen or assumed
    dropped: dict[str, int]  # the number of rows left out for each reason
    warnings: list[str]  # doubts, to be shown even where the notes are not

    @property
    def geographic(self) -> bool:
        """Whether the positions are degrees."""
        return self.crs == LONLAT


def load_rows(table: Table, wanted: Iterable[int], companions: Mapping[str, int], reading: Reading) -> Rows:
    """The `wanted` columns, less the rows that `where` or the file itself rules out."""
    where = None if reading.where is None else Where(reading.where, table, reading)
    rows = Rows(table, [*wanted, *companions.values(), *(where.columns.values() if where else ())], reading)
    drop_outliers(rows, companions)
    if where:
        first = rows.kept.copy()
        rows.drop(~where.passes(rows), FILTERED)
        if not rows.kept.any():
            example = rows.cell(first, next(iter(where.columns.values())))
            raise reading.error(f"no row meets {reading.setting('where', str(reading.where))}; see {example}")
    return rows


def located_fields(
    rows: Rows, roles: Mapping[str, int], numbers: Mapping[str, Floats], positions: Floats, order: Integers
) -> dict[str, Any]:
    """The fields of `Located` for the rows in `order`."""
    reading, positions = rows.reading, positions.take(order, axis=0)
    report_roles(rows.table, roles, reading)
    own = all(rows.table.geometry.get(axis) == roles[axis] for axis in axes_in(roles)[:2])
    crs = parse_crs(reading.crs, reading) or (LONLAT if "lat" in roles else rows.table.crs if own else None)
    if crs is None and any(rows.table.names):
        values.doubt_degrees(rows, roles, positions)
    elif crs and positions.shape[1] != 2:
        raise reading.error(f"a reference system needs 2 coordinates; set {reading.key('columns')}")
    elif (crs and "lat" not in roles) or crs not in (None, LONLAT):
        degrees = transform(positions, crs, LONLAT)
        if not (np.abs(degrees) <= (360, 90)).all():
            raise reading.error(f"has positions off the globe in {crs[:60]}; set {reading.key('crs')}")
        if not is_true_to_scale(crs, positions):
            reading.note(f"positions are converted from {crs[:60]} to latitude and longitude")
            positions, crs = degrees, LONLAT
    weights, consumption = (numbers[role][order] if role in roles else None for role in values.AMOUNTS)
    told = {"notes": reading.notes, "dropped": reading.dropped, "warnings": reading.warnings}
    return {"positions": positions, "crs": crs, "weights": weights, "consumption": consumption, **told}
