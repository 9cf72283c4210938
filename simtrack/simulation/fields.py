"""What is true of the densities of a run: their noisy samples, their ages, and how much of them is known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Flags, Floats
from simtrack.costs import SQUARED_DISTANCE, reaches
from simtrack.estimation.belief import Belief, empty_cells
from simtrack.model.control import Setup
from simtrack.model.frame import Demand, Scene
from simtrack.scenario.scenario import Scenario
from simtrack.world.streams import Use, stream


class Fields:
    """The cells of all the grids: when each was last visited, if it goes stale, and if it was ever sensed."""

    def __init__(self, scenario: Scenario, scene: Scene) -> None:
        self._scene, self._noise = scene, scenario.sensing.value_noise
        stale = (grid for grid in scene.grids if scenario.densities[grid.group].stale)
        self._visited = {grid: np.zeros(len(grid.cells)) for grid in stale}
        self._explored = {grid: np.zeros(len(grid.cells), bool) for grid in scene.grids}

    def sampled(self, tick: int, demand: Demand, whole: bool) -> Demand:
        """The demand with noise on its densities. If `whole`, a cell that is absent is there, and empty."""
        for grid in self._scene.grids if whole or self._noise else ():
            rows = grid.rows(demand.ids)
            cells = demand.among(rows)
            if whole and len(cells.ids) < len(grid.cells):
                gone = empty_cells(grid).among(
                    np.setdiff1d(range(len(grid.cells)), cells.ids - grid.first_id)
                )
                gone = replace(gone, consumption=gone.consumption * (cells.consumption[:1].sum() or 1))
                cells = Demand.joined([cells, gone])
                cells = cells.among(cells.ids.argsort())
            if self._noise and cells.weights.any():
                errors = stream(self._scene.seed, Use.VALUE_NOISE, grid.group, tick).normal(
                    size=len(cells.ids)
                )
                cells = replace(cells, weights=cells.weights + self._noise * cells.weights.mean() * errors)
            demand = Demand.joined(
                [demand.among(slice(rows.start)), cells, demand.among(slice(rows.stop, None))]
            )
        return demand

    def with_ages(self, t: float, demand: Demand, fleet: Floats, failed: Flags, setup: Setup) -> Demand:
        """The demand with the `ages` of its stale cells, which are 0 within range of a working facility."""
        if not self._visited:
            return demand
        assert self._scene.range is not None
        ages = np.full(len(demand.ids), np.nan)
        for grid, visited in self._visited.items():
            rows = grid.rows(demand.ids)
            near = reaches(demand.positions[rows], fleet, setup.paths) <= self._scene.range
            ages[rows] = (t - visited[demand.ids[rows] - grid.first_id]) * ~near[:, ~failed].any(axis=1)
        return replace(demand, ages=ages)

    def record(self, t: float, truth: Demand, sensed: Demand) -> None:
        """Note what is visited and what is sensed on this tick. A cell does not age while it is absent."""
        for grid, visited in self._visited.items():
            assert truth.ages is not None
            rows, visited[:] = grid.rows(truth.ids), t
            visited[truth.ids[rows] - grid.first_id] -= truth.ages[rows]
        for grid, explored in self._explored.items():
            explored[sensed.ids[grid.rows(sensed.ids)] - grid.first_id] = True

    def believed(self, beliefs: Sequence[Belief], fleet: Floats, sensed: Demand) -> Floats:
        """(2, C): each cell's believed weight, and 1 if it was ever sensed.

        With a belief for each of `fleet`, a cell is as the nearest facility believes it.
        """
        if not beliefs[0].maps:
            weights = self.on_cells(sensed, sensed.weights).clip(0)
        else:
            tables = np.array([np.concatenate([each.weights for each in belief.maps]) for belief in beliefs])
            centres = np.concatenate([empty_cells(grid).positions for grid in self._scene.grids])
            nearest = SQUARED_DISTANCE.value(centres, fleet).argmin(axis=1)
            weights = tables[nearest, np.arange(len(centres))]
        return np.array([weights, np.concatenate(list(self._explored.values()))])

    def metrics(self, demand: Demand, ages: Floats | None, believed: Floats | None) -> dict[str, float]:
        """Those of the true `demand`, before its weights are multiplied by their `ages`."""
        metrics = {}
        if believed is not None and (total := (weights := self.on_cells(demand, demand.weights)).sum()):
            metrics["explored"] = float(weights @ believed[1] / total)
            metrics["belief_error"] = float(np.abs(believed[0] - weights).sum() / total)
        if ages is not None and (stale := ~np.isnan(ages) & (demand.weights > 0)).any():
            metrics["age"] = float(np.average(ages[stale], weights=demand.weights[stale]))
            metrics["max_age"] = float(ages[stale].max())
        return metrics

    def on_cells(self, demand: Demand, values: Floats) -> Floats:
        """Some `values` of the demand's points, as one for each cell of all the grids, (C,)."""
        return np.concatenate([grid.spread(demand.ids, values) for grid in self._scene.grids])
