"""Format 1 of a run folder: its files and their columns."""

from collections.abc import Container, Mapping
from dataclasses import fields
from typing import Any

from simtrack.base.arrays import axis_names
from simtrack.model.frame import Metrics

FORMAT = 1
STATUSES = ("running", "finished", "interrupted", "failed")

MANIFEST = "run.json"
SCENARIO = "scenario.toml"
METRICS = "metrics.csv"
FACILITIES = "facilities.csv"
EVENTS = "events.csv"
TASKS = "tasks.csv"
POINT_NAMES = "point_names.parquet"
LAND = "land.parquet"
DEMAND = "demand"
OVERLAYS = "overlays"
# Disk space held for the last manifest. Readers of Parquet folders skip names that start with a dot.
SPARE = ".run.json.spare"

# A part's own note of the frame after its last, by which a lost part is noticed.
PART_END = b"end_frame"

METRIC_NAMES = tuple(field.name for field in fields(Metrics))
# A controller's own metric had such a name first, so it keeps the column, and simtrack's gets a prefix.
LATER_METRICS = METRIC_NAMES[METRIC_NAMES.index("unseen") + 1 :]
# Column by field of `Fleet`.
FLEET_NUMBERS = {
    "loads": "load",
    "soft_loads": "soft_load",
    "prices": "price",
    "min_loads": "min_load",
    "max_loads": "max_load",
    "headings": "heading",
    "springs": "spring",
    "safety_change": "safety_change",
}


def fleet_vectors(dimension: int) -> dict[str, list[str]]:
    """The columns of each (M, d) field of `Fleet`."""
    prefixes = {"positions": "", "velocities": "v", "feedforward": "feedforward_", "targets": "target_"}
    return {field: [prefix + axis for axis in axis_names(dimension)] for field, prefix in prefixes.items()}


def part_name(first_frame: int) -> str:
    """A part of the demand or of the overlays is named for its first frame, so names sort in time."""
    return f"{first_frame:09d}.parquet"


def taken_columns(columns: Container[str], summary: Mapping[str, Any] = {}) -> list[str]:
    """The `LATER_METRICS` whose `columns` hold a controller's own metric. simtrack's then have a prefix.

    In the first folders, only the `summary` tells.
    """
    own = summary.get("metrics") or ()
    return [name for name in LATER_METRICS if f"simtrack_{name}" in columns or name in own]
