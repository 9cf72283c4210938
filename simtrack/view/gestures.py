"""The edits that gestures on the map stand for, in the scenario's own coordinates."""

import math
from typing import Any

import numpy as np
import shapely

from simtrack.base.arrays import Floats, lengths
from simtrack.view.feeds import Moment
from simtrack.view.link import EditKeys

_ADDED_SHARE = 0.1  # of the points that are there
_FEWEST_ADDED = 5
_CLOSED = 0.25  # a stroke is a loop if its ends are no further apart than this share of its length


class Gestures:
    """Makes edits to `moment`, from places in the plane that is drawn. One pixel there is `pixel` long."""

    def __init__(self, moment: Moment, pixel: float) -> None:
        self._moment, self._scene, self._pixel = moment, moment.scene, pixel
        self._fleet, self._demand = moment.frame.fleet, moment.frame.demand

    def move(self, facility: int, to: Floats) -> EditKeys:
        """Put a facility elsewhere. Its coordinates beyond the first two stay."""
        return {"kind": "move", "facility": facility, "to": self._stated(to, self._fleet.positions[facility])}

    def fail_or_restore(self, facility: int) -> EditKeys:
        return {"kind": "restore" if self._fleet.failed[facility] else "fail", "facility": facility}

    def limit(self, facility: int | None, key: str, load: float) -> EditKeys:
        """Set `key` of one facility, or of all for None."""
        return {"kind": "limit", **({} if facility is None else {"facility": facility}), key: load}

    def add_demand(self, center: Floats, radius: float) -> EditKeys:
        """A tenth more demand, most of it within `radius`."""
        weights = self._demand.weights
        return {
            "kind": "add-demand",
            "center": self._stated(center),
            "count": max(round(_ADDED_SHARE * len(weights)), _FEWEST_ADDED),
            "spread": rounded(radius / 2),
            "weight": rounded(weights.mean()) if weights.any() else 1.0,
        }

    def remove_demand(self, center: Floats, radius: float) -> EditKeys:
        return {"kind": "remove-demand", "center": self._stated(center), "radius": rounded(radius)}

    def add_disc(self, center: Floats, radius: float) -> EditKeys:
        return {"kind": "add-obstacle", "center": self._stated(center), "radius": rounded(radius)}

    def add_polygon(self, stroke: Floats, width: float) -> EditKeys:
        """A wall of this `width` along a (K, 2) stroke, and the inside too if the stroke is a loop."""
        line = shapely.LineString(stroke)
        if lengths(stroke[-1] - stroke[0]) <= _CLOSED * line.length:
            line = shapely.LineString([*stroke, stroke[0]])
        line = line.simplify(width / 3)
        wall = line.buffer(width / 2, cap_style="square", join_style="mitre", mitre_limit=2)
        outline = np.array(wall.exterior.simplify(width / 10).coords)[:-1]
        return {"kind": "add-obstacle", "polygon": [self._stated(corner) for corner in outline]}

    def remove_obstacle(self, at: Floats) -> EditKeys | None:
        """Remove the topmost obstacle at a place, if there is one."""
        for index, obstacle in reversed(list(enumerate(self._moment.limits.obstacles))):
            position = self._position(at, getattr(obstacle, "center", np.zeros(2)))
            if obstacle.distance(position[None])[0] < 3 * self._pixel:
                return {"kind": "remove-obstacle", "obstacle": index}
        return None

    def _position(self, place: Floats, like: Floats) -> Floats:
        return np.r_[place, like[2:]][: self._scene.dimension]

    def _stated(self, place: Floats, like: Floats | None = None) -> list[Any]:
        """A place as a scenario states it, to a tenth of a pixel. Hidden coordinates are the fleet's mean."""
        position = self._position(place, self._fleet.positions.mean(axis=0) if like is None else like)
        if self._scene.projection is not None:
            position[:2] = self._scene.projection.to_degrees(position[None, :2])[0]
            return position.round(7).tolist()
        return position.round(1 - math.floor(math.log10(self._pixel))).tolist()


def rounded(value: float) -> float:
    """To three significant digits, which is as well as a hand can point."""
    return float(f"{value:.3g}")
