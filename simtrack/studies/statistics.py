"""Statistics over seeds. One run is one observation: its ticks are not independent of each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from simtrack.base.arrays import Floats

CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean of `n` values, their standard deviation, and half the width of Student's t interval."""

    n: Any
    mean: Any
    std: Any
    margin: Any

    @property
    def low(self) -> Any:
        return self.mean - self.margin

    @property
    def high(self) -> Any:
        return self.mean + self.margin

    @property
    def p_value(self) -> Any:
        """Of the two-sided t test that the mean is 0."""
        with np.errstate(all="ignore"):
            return 2 * stdtr(self.n - 1, -np.abs(self.mean) / self.std * np.sqrt(self.n))

    def columns(self) -> dict[str, Any]:
        """As the CSV files name its parts."""
        return {"n": self.n, "mean": self.mean, "ci_low": self.low, "ci_high": self.high, "std": self.std}


def estimate(values: Floats) -> Estimate:
    """Along the first axis, leaving out NaN. A mean needs one value and an interval two, or it is NaN."""
    n = np.count_nonzero(~np.isnan(values), axis=0)
    with np.errstate(all="ignore"):
        # Measured from one of the values, equal values have a spread of exactly 0.
        base = np.fmin.reduce(values, axis=0, initial=np.nan)
        mean = base + np.nansum(values - base, axis=0) / n
        std = np.sqrt(np.nansum((values - mean) ** 2, axis=0) / np.maximum(n - 1, 0))
        return Estimate(n, mean, std, stdtrit(n - 1, (1 + CONFIDENCE) / 2) * std / np.sqrt(n))
