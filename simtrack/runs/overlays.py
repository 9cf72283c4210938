"""What is drawn beside the fleet and the demand, as tables: land, plans, drift, beliefs and so on."""

import json
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from simtrack.base.arrays import Floats
from simtrack.geometry.obstacles import Obstacle, Polygon, as_obstacles
from simtrack.model.frame import Frame
from simtrack.runs.tables import number_array, text_array


def land_table(land: Sequence[Polygon]) -> pa.Table:
    """A row a ring: the number of its polygon, and its corners as x, y, x, y. Outlines precede holes."""
    rings = [(index, ring) for index, part in enumerate(land) for ring in (part.outline, *part.holes)]
    polygons = number_array(np.array([index for index, _ in rings], np.int64))
    return pa.table({"polygon": polygons, "corners": _lists([ring for _, ring in rings], np.float64)})


def read_land(table: pa.Table) -> tuple[Polygon, ...]:
    """The inverse of `land_table`."""
    rings: dict[int, list[Floats]] = {}
    for index, corners in zip(table["polygon"].to_pylist(), table["corners"], strict=True):
        rings.setdefault(index, []).append(np.array(corners.values.to_numpy(), float).reshape(-1, 2))
    return tuple(Polygon(outline, tuple(holes)) for outline, *holes in rings.values())


def overlay_table(frames: Sequence[Frame]) -> pa.Table | None:
    """A row a frame, or None if no frame has anything to add.

    Plans and anchors are offsets from their facility, so single precision is enough far from the origin.
    `obstacles` is JSON in the first row and where they change, and else empty.
    """
    drawn = attrgetter("plans", "anchors", "drift", "obstacles", "belief", "ages")
    if all(each is None for frame in frames for each in drawn(frame)):
        return None
    plans = [None if f.plans is None else f.plans - f.fleet.positions[:, None] for f in frames]
    anchors = [None if f.anchors is None else f.anchors - f.fleet.positions for f in frames]
    obstacles = [
        _as_json(frame.obstacles) if index == 0 or frame.obstacles != frames[index - 1].obstacles else ""
        for index, frame in enumerate(frames)
    ]
    return pa.table(
        {
            "plans": _lists(plans, np.float32),
            "drift_at": _lists([None if f.drift is None else f.drift[:, 0] for f in frames], np.float64),
            "drift": _lists([None if f.drift is None else f.drift[:, 1] for f in frames], np.float32),
            "obstacles": text_array(obstacles),
            "belief": _lists([f.belief for f in frames], np.float32),
            "ages": _lists([f.ages for f in frames], np.float32),
            "anchors": _lists(anchors, np.float32),
        }
    )


def read_overlays(table: pa.Table, row: int, positions: Floats) -> dict[str, Any]:
    """The fields of `Frame` that a row of `overlay_table` holds, for a fleet at `positions` (M, d)."""
    count, dimension = positions.shape
    plans, places, drift = (
        table[name][row].values.to_numpy(zero_copy_only=False).reshape(-1, dimension)
        for name in ("plans", "drift_at", "drift")
    )
    belief, ages, anchors = (
        table[name][row].values.to_numpy() if name in table.column_names else np.empty(0)
        for name in ("belief", "ages", "anchors")
    )
    return {
        "belief": belief.reshape(2, -1) if len(belief) else None,
        "ages": ages if len(ages) else None,
        "plans": plans.reshape(count, -1, dimension) + positions[:, None] if len(plans) else None,
        "anchors": anchors.reshape(count, dimension) + positions if len(anchors) else None,
        "drift": np.stack([places, drift], axis=1) if len(drift) else None,
        "obstacles": _from_json(next(filter(None, table["obstacles"].to_pylist()[row::-1]), "null")),
    }


def _as_json(obstacles: Sequence[Obstacle] | None) -> str:
    return json.dumps(None if obstacles is None else [obstacle.to_dict() for obstacle in obstacles])


# Cached, so that frames with the same obstacles share them, as in a live run.
@lru_cache(4)
def _from_json(text: str) -> tuple[Obstacle, ...] | None:
    obstacles = json.loads(text)
    return None if obstacles is None else as_obstacles(obstacles)


def _lists(arrays: Sequence[NDArray | None], dtype: type) -> pa.Array:
    flat = [np.ravel(() if array is None else array) for array in arrays]
    ends = np.cumsum([0, *map(len, flat)], dtype=np.int32)
    return pa.ListArray.from_arrays(number_array(ends), number_array(np.concatenate(flat, dtype=dtype)))
