"""The answer of `simtrack place`, in the table's own terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, axis_names, lengths
from simtrack.base.text import counted, for_terminal
from simtrack.cli.messages import print_rows
from simtrack.cli.place_input import PlaceJob
from simtrack.costs import as_cost
from simtrack.costs.cost import Cost
from simtrack.model.limits import Bounds, Limits
from simtrack.placement.fit import Placement
from simtrack.readers.reading import quoted


@dataclass(frozen=True, eq=False)
class PlaceAnswer:
    """`options` are those that `place` was given. `heavy` is a point that fits no facility, if any."""

    job: PlaceJob
    fit: Placement
    options: Mapping[str, Any]
    heavy: int | None

    @cached_property
    def bounds(self) -> Bounds:
        limits = {name: value for name, value in self.options.items() if hasattr(Limits, name)}
        return Limits(**limits).loads(self.job.count, float(self.job.weights.sum()))

    @cached_property
    def locations(self) -> Floats:
        """The facilities (M, d) in the table's coordinates, fixed ones and sites exactly as read."""
        job, placed = self.job, self.fit.locations
        placed = placed if job.projection is None else job.projection.to_degrees(placed)
        placed = placed if self.fit.sites is None else job.sites_as_read[self.fit.sites]
        return np.concatenate([job.fixed_as_read, placed[len(job.fixed) :]])

    @cached_property
    def site_rows(self) -> list[int | None] | None:
        """Each facility's data row in the file of sites, from 0. A fixed one may have none."""
        if self.fit.sites is None:
            return None
        rows = np.flatnonzero(self.job.site_table.kept).tolist()
        return [rows[site] if site >= 0 else None for site in self.fit.sites]

    @cached_property
    def names(self) -> list[str] | None:
        """Each facility's name in the file of fixed ones, or else in that of sites. None if none has one."""
        job = self.job
        sites = [-1] * job.count if self.fit.sites is None else self.fit.sites
        pairs = zip_longest(job.fixed_names, (job.site_names[site] if site >= 0 else "" for site in sites))
        names = [own or of_site for own, of_site in pairs]
        return names if any(names) else None

    @cached_property
    def coordinates(self) -> dict[str, Floats]:
        """The facilities' positions, as named columns."""
        planar = dict(zip(axis_names(self.locations.shape[1]), self.fit.locations.T, strict=True))
        lon, lat = self.locations.T[0], self.locations.T[-1]
        return planar if self.job.projection is None else {"lat": lat, "lon": lon} | planar

    @cached_property
    def distances(self) -> Floats:
        """From each point to its facility, (N,). On the globe they are geodesic metres, not the map's."""
        points, facilities = self.job.table.positions, self.locations[self.fit.labels]
        if self.job.projection is None:
            return lengths(points - facilities)
        import pyproj

        return np.array(pyproj.Geod(ellps="WGS84").inv(*points.T.tolist(), *facilities.T.tolist())[2])

    @property
    def cost(self) -> Cost:
        return as_cost(self.options.get("cost", "squared-distance"), self.ranges)

    @cached_property
    def ranges(self) -> Floats | None:
        """Each facility's range, (M,), if one was given."""
        return np.full(self.job.count, self.options["range"]) if "range" in self.options else None

    @cached_property
    def in_range(self) -> Flags | None:
        """Whether each point is within its facility's range, (N,)."""
        return None if self.ranges is None else self.distances <= self.ranges[self.fit.labels]

    @property
    def title(self) -> str:
        fleet = counted(self.job.count, "facility", "facilities")
        missed = "" if self.fit.within_limits else ", NOT within the limits"
        return f"{fleet} for {counted(len(self.job.points), 'point')}{missed}"


def print_answer(answer: PlaceAnswer) -> None:
    """The facilities, then the cost."""
    columns = facility_columns(answer)
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    for cells in (columns, *zip(*columns.values(), strict=True)):
        print("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)).rstrip())
    print()

    job, fit, distances = answer.job, answer.fit, answer.distances
    mean, longest = np.average(distances, weights=job.weights), distances[job.weights > 0].max()
    total = job.weights.sum()
    rows = []
    if answer.in_range is not None:
        covered = float(job.weights @ answer.in_range)
        text = f"{covered / total:.2%} of the demand; {_number(covered)} of {_number(total)}"
        rows.append(("covered", text))
    if not answer.cost.covers:
        power = answer.cost.power
        cost = np.average(distances**power, weights=job.weights) if power else fit.cost
        meaning = "weighted " * (job.table.weights is not None) + f"mean {answer.cost.noun}"
        unit = job.units.power_unit(cost, power)
        rows.append(("cost", f"{_number(cost, *unit)} ({meaning}); {_number(cost * total, *unit)} in all"))
    spelled = (_number(each, *job.units.length_unit(each)) for each in (mean, longest))
    rows.append(("distance", "mean {}, longest {}".format(*spelled)))
    if not answer.cost.covers and not math.isclose(fit.soft_cost, fit.cost, rel_tol=1e-6):
        text = (
            f"cost {_number(fit.soft_cost, *unit)}{' on the map' * bool(job.projection)}, with points split"
        )
        rows.append(("fractional", text))
    if answer.bounds.limited:
        rows.append(("limits", "held" if fit.within_limits else "missed"))
    print_rows(answer.title, rows)


def shortfall(answer: PlaceAnswer) -> str:
    """Why the whole assignment is not within the limits."""
    job, bounds, loads = answer.job, answer.bounds, answer.fit.loads
    if (point := answer.heavy) is not None:
        row = int(np.flatnonzero(job.table.kept)[point])
        load = job.weights[point] * (1 if job.table.consumption is None else job.table.consumption[point])
        cells = quoted(", ".join(job.table.table.iloc[row, :20]))
        return (
            f"{job.name}, data row {row + 1} ({cells}), has a load of {load:,.10g}, "
            f"but no facility takes more than {bounds.upper.max():,.10g}"
        )
    j = int(np.maximum(bounds.lower - loads, loads - bounds.upper).argmax())
    name, limit = ("minimum", bounds.lower[j]) if loads[j] < bounds.lower[j] else ("maximum", bounds.upper[j])
    return (
        f"no whole assignment within the limits was found; in the best, facility {j} has a load of "
        f"{loads[j]:,.10g} against a {name} of {limit:,.10g}"
    )


def facility_columns(answer: PlaceAnswer) -> dict[str, list[str]]:
    """The table of facilities as text, by column, for the terminal and the report."""
    job, fit, bounds = answer.job, answer.fit, answer.bounds
    columns = {"facility": [str(j) for j in range(job.count)]}
    if answer.site_rows is not None:
        columns["site"] = ["" if row is None else str(row) for row in answer.site_rows]
    if job.projection is None:
        extent = np.ptp(job.points, axis=0).max() or np.abs(job.points).max() or 1
        decimals = max(5 - math.floor(math.log10(extent)), 0)
        columns |= {name: [f"{x:z.{decimals}f}" for x in xs] for name, xs in answer.coordinates.items()}
    else:
        columns |= {name: [f"{x:z.5f}" for x in answer.coordinates[name]] for name in ("lat", "lon")}
    amounts = {"load": fit.loads}
    amounts |= {"min": bounds.lower} if bounds.lower.any() else {}
    amounts |= {"max": bounds.upper} if np.isfinite(bounds.upper).any() else {}
    columns |= {name: [_number(value) for value in values] for name, values in amounts.items()}
    if ((counts := np.bincount(fit.labels, minlength=job.count)) != fit.loads).any():
        columns["points"] = [str(count) for count in counts]
    if answer.names:
        columns["name"] = [for_terminal(name) for name in answer.names]
    if len(job.fixed):
        columns[""] = ["fixed" if j < len(job.fixed) else "" for j in range(job.count)]
    return columns


def _number(value: float, size: float = 1.0, unit: str = "") -> str:
    """Six digits or more, in a form that other programs read, of a `unit` of this `size`."""
    value /= size
    return f"{value:{'.0f' if 1e5 <= value < 1e10 else '.6g'}} {unit}".rstrip()
