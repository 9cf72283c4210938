"""A run's log as arrays, cut down to what a figure can show."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, Integers, axis_names, lengths, means
from simtrack.base.errors import InputError
from simtrack.costs import cost_class, reaches
from simtrack.model.frame import Frame
from simtrack.runs.reader import Run

NO_FRAMES = "no frame was logged"
_BUCKETS = 600
_FRAMES = (60, 1600)
_COORDINATES_READ = 4_000_000
_MEDIAN_STEPS = 30
_MOST_MEASURED = 1000


def metric(run: Run, name: str) -> Floats:
    """A column of the metrics, (T,), with NaN for all that is not finite."""
    values = run.metrics[name].to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan)


def per_facility(run: Run, name: str) -> Floats:
    """A column of the facilities' table, (T, M)."""
    return run.facilities[name].to_numpy(float).reshape(-1, run.scene.count)


def positions(run: Run, axes: int = 2) -> Floats:
    """The facilities' first coordinates, (T, M, axes), or as many as they have."""
    return np.stack([per_facility(run, axis) for axis in axis_names(run.scene.dimension)[:axes]], axis=-1)


def spaced_frames(run: Run, most: int) -> Iterator[Frame]:
    """At most `most` frames, evenly spaced from the first to the last."""
    count = len(run.frames)
    return (run.frames[int(index)] for index in np.linspace(0, count - 1, min(most, count)).round())


def lacks_demand(run: Run) -> bool:
    """Whether there was demand, but it was left out of the log."""
    served = np.flatnonzero(np.isfinite(metric(run, "cost")))
    return bool(len(served)) and not len(run.frames[int(served[0])].labels)


def covered_by_path(run: Run) -> float | None:
    """For a run with straight distances among obstacles: the mean share in range by the way round them.

    Each point keeps its facility, as it does for `covered`. The loss is measured on a sample of the log.
    """
    scene, losses = replace(run.scene, distance="path"), []
    if run.scene.distance == "path" or scene.range is None or scene.dimension != 2 or lacks_demand(run):
        return None
    for frame in spaced_frames(run, _FRAMES[0]) if scene.duration else [run.frames[len(run.frames) - 1]]:
        try:
            paths = scene.paths(frame.fleet.positions, frame.obstacles)
        except InputError:  # the walls are too intricate to measure round
            return None
        rows = np.flatnonzero((frame.labels >= 0) & (frame.demand.weights > 0))
        rows = rows[:: len(rows) // _MOST_MEASURED + 1]
        if paths is not None and len(rows):
            points, labels = frame.demand.positions[rows], frame.labels[rows]
            straight, bent = (reaches(points, frame.fleet.positions, each, labels) for each in (None, paths))
            lost = (straight <= scene.range[labels]) & (bent > scene.range[labels])
            losses.append(np.average(lost, weights=frame.demand.weights[rows]))
    covered = run.summary.get("covered")
    return max(covered - float(np.mean(losses)), 0.0) if losses and covered is not None else None


def tracking_errors(run: Run) -> tuple[Floats, Floats]:
    """Times, and an error at each that comes from the log alone. A long or crowded run is sampled evenly."""
    crowd = max((frame.demand.positions.size for frame in spaced_frames(run, 5)), default=0)
    median = cost_class(run.scene.cost).power == 1
    most = int(np.clip(_COORDINATES_READ // (max(crowd, 1) * (5 if median else 1)), *_FRAMES))
    pairs = [(frame.t, _error(frame, median)) for frame in spaced_frames(run, most)]
    times, errors = np.reshape(pairs, (-1, 2)).T
    return times, errors


def _error(frame: Frame, median: bool) -> float:
    """The root mean square, by weight, of the way from each facility to the best spot for its points."""
    served = (frame.labels >= 0) & (frame.demand.weights > 0)
    if not served.any():
        return np.nan
    labels, weights, facilities = frame.labels[served], frame.demand.weights[served], frame.fleet.positions
    offsets = frame.demand.positions[served] - facilities[labels]
    best = means(labels, offsets, weights, len(facilities))
    floor = 1e-9 * np.abs(offsets).max() or 1.0
    for _ in range(_MEDIAN_STEPS if median else 0):  # Weiszfeld's iteration
        pulls = weights / np.maximum(lengths(offsets - best[labels]), floor)
        best = means(labels, offsets, pulls, len(facilities))
    return float(np.sqrt(np.average(lengths(best)[labels] ** 2, weights=weights)))


def rows_to_draw(*series: Floats) -> Integers:
    """The rows to draw of long (T,) series: in each short stretch, the least, the greatest and any gap.

    Unlike taking every n-th row, this loses no spike.
    """
    count = len(series[0])
    if count <= 4 * _BUCKETS:
        return np.arange(count)
    width = -(-count // _BUCKETS)
    starts, rows = np.arange(0, count, width), [np.array([0, count - 1])]
    for values in series:
        blocks = np.pad(values, (0, -count % width), "edge").reshape(-1, width)
        gaps = np.isnan(blocks)
        least, greatest = np.where(gaps, np.inf, blocks).argmin(1), np.where(gaps, -np.inf, blocks).argmax(1)
        rows += [starts + least, starts + greatest, starts + gaps.argmax(1)]
    return np.unique(np.concatenate(rows))
