"""The cells of the assignment: where squared distance plus price is least."""

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.costs import cost_class
from simtrack.model.frame import Frame, Scene
from simtrack.runs.trace import has_limits
from simtrack.view.box import Box

# More cells than this take too long to cut, and are too small to read.
MOST_CELLS = 200


def cell_offsets(scene: Scene, frame: Frame) -> tuple[Floats | None, str]:
    """What each facility adds to its squared distances, or None to draw no cells; and what to say of them.

    Borders are straight only for the squared distance and one consumption for all points.
    """
    fleet, consumption = frame.fleet, frame.demand.consumption
    if scene.dimension > 2 or scene.count > MOST_CELLS:
        return None, ""
    prices = np.where(fleet.failed, 0, fleet.prices)
    alike = len(consumption) == 0 or consumption.min() == consumption.max()
    if cost_class(scene.cost).quadratic and alike and np.isfinite(prices).all():
        return prices * (consumption[0] if len(consumption) else 1), ""
    return np.zeros(scene.count), "cells show the nearest facility" if has_limits(fleet) else ""


def power_cells(sites: Floats, offsets: Floats, box: Box) -> list[Floats]:
    """For each of (M, 2) `sites`, the corners of the part of `box` where |x − site|² + offset is least."""
    heights = np.vecdot(sites, sites) + offsets
    # A point x is `x @ normals[j] − levels[j]` beyond the borders of site j with each of its rivals.
    steps = 2 * (sites[None] - sites[:, None])
    sizes = np.maximum(lengths(steps), 1e-9)
    all_normals, all_levels = (steps / sizes[..., None]).mT, (heights - heights[:, None]) / sizes
    cells = []
    for normals, levels in zip(all_normals, all_levels, strict=True):
        corners = np.array(box.corners, dtype=float)
        for _ in sites:
            excess = corners @ normals - levels
            corner, rival = divmod(int(excess.argmax()), len(sites))
            if excess[corner, rival] <= 0:
                break
            corners = _cut(corners.tolist(), excess[:, rival].tolist())
            levels[rival] = np.inf
            if not len(corners):
                break
        cells.append(corners)
    return cells


def _cut(corners: list[list[float]], excess: list[float]) -> Floats:
    """The part of a convex polygon where a linear function, `excess` at its corners, is not positive."""
    kept = []
    (x0, y0), before = corners[-1], excess[-1]
    for (x, y), now in zip(corners, excess, strict=True):
        if (before > 0) != (now > 0):
            share = before / (before - now)
            kept.append((x0 + share * (x - x0), y0 + share * (y - y0)))
        if now <= 0:
            kept.append((x, y))
        x0, y0, before = x, y, now
    return np.array(kept).reshape(-1, 2)
