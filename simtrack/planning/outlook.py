"""The demand ahead, for the planner and for rivals with a lead: by the caller's forecast or by velocities."""

from simtrack.base.arrays import Floats
from simtrack.estimation.forecast import ForecastDemand, Sample, given_forecast
from simtrack.estimation.observation import Observation
from simtrack.estimation.velocity_forecast import VelocityForecast
from simtrack.planning.mobility import Scales
from simtrack.planning.options import PlannerOptions


class Outlook:
    """Call `watch`, then `ahead`. `given` says whether the caller's forecast is the one in use."""

    def __init__(self, options: PlannerOptions) -> None:
        self._options, self._velocities, self.given = options, VelocityForecast(options.feedforward), False

    def watch(self, seen: Observation, now: Sample, scales: Scales) -> tuple[float, float]:
        """Take in a tick. Gives the shortest horizon, and the seconds for which the forecast is trusted."""
        self.given = seen.forecast is not None and self._options.feedforward != "none"
        if self.given:
            return (scales.crossing * self._options.given_crossings,) * 2
        least = scales.crossing * self._options.crossings
        return least, self._velocities.horizon(seen, now, scales.radius, least)

    def ahead(self, seen: Observation, now: Sample, times: Floats) -> tuple[list[ForecastDemand], Floats]:
        """The demand at each of `times` from now, and the clock by which its limits are read."""
        demands = given_forecast(seen, times) if self.given else self._velocities.ahead(seen, now, times)
        # Only a given forecast is taken to know the timetable of the limits.
        return demands, seen.time + times * self.given
