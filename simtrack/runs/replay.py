"""A run's tables as frames again."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from simtrack.base.arrays import axis_names
from simtrack.model.control import Event
from simtrack.model.frame import Demand, Fleet, Frame, Metrics, Scene
from simtrack.runs import layout
from simtrack.runs.stored import StoredTables
from simtrack.runs.tables import own_columns


class StoredFrames(Sequence[Frame]):
    """Builds a frame when it is asked for, from the one part of the demand log that holds it."""

    def __init__(self, scene: Scene, tables: StoredTables) -> None:
        self._scene, self._tables = scene, tables

    def __len__(self) -> int:
        return len(self._tables.times)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return [self._frame(each) for each in chosen] if isinstance(chosen, range) else self._frame(chosen)

    def _frame(self, index: int) -> Frame:
        rows = self._tables.demand_at(index)
        ids = "point" if "point" in rows.column_names else "id"
        demand = Demand(
            _side_by_side(rows, axis_names(self._scene.dimension)),
            None,
            *(np.array(rows[name].to_numpy()) for name in ("weight", "consumption", ids, "group")),
        )
        fleet = Fleet(**{field: values[index] for field, values in self._fleets.items()})
        own = ((name, values.item(index)) for name, values in self._own_metrics.items())
        return Frame(
            float(self._tables.times[index]),
            demand,
            np.array(rows["facility"].to_numpy()),
            fleet,
            Metrics(**{name: values.item(index) for name, values in self._metrics.items()}),
            tuple(self._events.get(index, ())),
            {name: value for name, value in own if not np.isnan(value)},
            **self._tables.overlays_at(index, fleet.positions),
        )

    @cached_property
    def _metrics(self) -> dict[str, NDArray]:
        return {name: self._tables.metrics[name].to_numpy() for name in layout.METRIC_NAMES}

    @cached_property
    def _own_metrics(self) -> dict[str, NDArray]:
        return {name: self._tables.metrics[name].to_numpy() for name in own_columns(self._tables.metrics)}

    @cached_property
    def _fleets(self) -> dict[str, NDArray]:
        """Each field of `Fleet`, with the frames along the first axis."""
        table = self._tables.facilities
        fields = {field: table[name].to_numpy() for field, name in layout.FLEET_NUMBERS.items()}
        fields["max_loads"] = np.where(np.isnan(fields["max_loads"]), np.inf, fields["max_loads"])
        fields["failed"] = table["failed"].to_numpy() > 0
        for field, names in layout.fleet_vectors(self._scene.dimension).items():
            fields[field] = _side_by_side(table, names)
        shape = (len(self), self._scene.count)
        return {field: values.reshape(shape + values.shape[1:]) for field, values in fields.items()}

    @cached_property
    def _events(self) -> dict[int, list[tuple[float, Event]]]:
        """Each event, under the first frame that is not before it."""
        by_frame = defaultdict(list)
        for row in self._tables.events.to_pylist():
            index = min(int(self._tables.times.searchsorted(row["t"])), len(self) - 1)
            by_frame[index].append((row["t"], Event(row["kind"], row["detail"], row["facility"])))
        return by_frame


def _side_by_side(table: pa.Table, names: list[str]) -> NDArray:
    return np.column_stack([table[name].to_numpy() for name in names])
