"""What a forecast of the demand is, and the one that a caller gives."""

from typing import Any, NamedTuple

import numpy as np

from simtrack.base.arrays import Floats, Integers, as_amounts, as_positions
from simtrack.base.errors import InputError
from simtrack.base.sampling import sample_rows
from simtrack.base.user_calls import call_user
from simtrack.estimation.observation import Observation

# The sample that is planned on has about this many points for each facility, or else the least number.
_POINTS_A_FACILITY, _LEAST_SAMPLE = 80, 2000


class ForecastDemand(NamedTuple):
    """Points (N, d), their weights (N,) in the caller's units, and their consumption (N,) or None.

    `scatter` is how far a point is expected to be from where it was forecast.
    """

    points: Floats
    weights: Floats
    consumption: Floats | None
    scatter: float = 0.0


class Sample(NamedTuple):
    """The `demand` at some `rows` of what was observed, weighted to stand for all of it."""

    rows: Integers | slice
    demand: ForecastDemand


def given_forecast(seen: Observation, times: Floats) -> list[ForecastDemand]:
    """The checked answers of the caller's `forecast`, for `times` after this tick's command takes effect."""

    def at(seconds: float) -> ForecastDemand:
        what = f"forecast({seconds:g}) at t = {seen.time:g}"
        return call_user(what, lambda answer: _checked(answer, seen), seen.forecast, seconds)

    return [at(seen.delay + seconds) for seconds in times.tolist()]


def _checked(answer: Any, seen: Observation) -> ForecastDemand:
    """What is left out stays as it is now, if the number of points does."""
    problem = seen.problem
    assert problem is not None
    if isinstance(answer, list) and answer and np.ndim(answer[0]) == 2:
        answer = tuple(answer)
    parts = answer if isinstance(answer, tuple) else (answer,)
    if not 1 <= len(parts) <= 3 or parts[0] is None:
        raise InputError("it must give points, (points, weights) or (points, weights, consumption)")
    points, weights, consumption = (*parts, None, None)[:3]
    points = as_positions("points", points, problem.points.shape[1])
    count = len(points)
    same = count == len(problem.points)
    if weights is None:
        weights = problem.weights * seen.total_weight if same else 1.0
    if consumption is None:
        consumption = problem.consumption if same else None
    else:
        consumption = as_amounts("consumption", consumption, (count,), (count, problem.count))
    return ForecastDemand(points, as_amounts("weights", weights, (count,)), per_point(consumption))


def sensed(seen: Observation) -> Sample:
    """A sample of the observed points that is large enough to plan on."""
    problem = seen.problem
    assert problem is not None
    rows, shares = sample(problem.weights, seen.ids, problem.count)
    consumption = None if problem.consumption is None else per_point(problem.consumption[rows])
    return Sample(rows, ForecastDemand(problem.points[rows], shares * seen.total_weight, consumption))


def per_point(consumption: Floats | None) -> Floats | None:
    """A consumption matrix is planned for as its mean over the facilities."""
    return consumption if consumption is None or consumption.ndim == 1 else consumption.mean(axis=1)


def sample(weights: Floats, ids: Integers | None, facilities: int) -> tuple[Integers | slice, Floats]:
    """The rows of enough points for so many `facilities`, and weights for them with the same total."""
    return sample_rows(weights, ids, max(_POINTS_A_FACILITY * facilities, _LEAST_SAMPLE))
