"""A tracking error that is the same for every controller, since it comes from the log alone."""

import numpy as np

from simtrack.analysis.logs import spaced_frames
from simtrack.base.arrays import Floats, lengths, means
from simtrack.costs import cost_class
from simtrack.model.frame import Frame
from simtrack.runs.reader import Run

_FRAMES = (60, 1600)
_COORDINATES_READ = 4_000_000
_MEDIAN_STEPS = 30


def tracking_errors(run: Run) -> tuple[Floats, Floats]:
    """Times, and the error at each. A long or crowded run is sampled at even intervals."""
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
