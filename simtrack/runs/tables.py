"""Frames as the tables of a run. What is not defined is null, which a CSV file shows as empty."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from simtrack.base.arrays import Floats, Integers, axis_names
from simtrack.base.text import for_spreadsheet, for_terminal
from simtrack.model.control import Event
from simtrack.model.frame import Activity, Demand, Fleet, Frame, Scene, Task
from simtrack.runs import layout

_METRIC_NUMBERS = [name for name in layout.METRIC_NAMES if name != "status"]


def table_of(scene: Scene, frames: Sequence[Frame], name: str) -> pa.Table:
    """The table "metrics", "facilities", "demand", "tasks" or "events"."""
    if name == "tasks":
        latest = {task.number: task for frame in frames for task in frame.tasks}
        return tasks_table(scene, sorted(latest.values()))
    if name == "demand":
        return demand_table(scene, frames, names_array(scene))
    if name == "facilities":
        return facilities_table(scene, frames)
    return metrics_table(frames) if name == "metrics" else events_table(frames)


def metrics_table(frames: Sequence[Frame], earlier: Sequence[str] = ()) -> pa.Table:
    """A row a frame. The controller's own metrics come last, from the `earlier` columns on."""
    rows = list(map(attrgetter(*_METRIC_NUMBERS), (frame.metrics for frame in frames)))
    numbers = np.array(rows, dtype=float).reshape(-1, len(_METRIC_NUMBERS))
    columns: dict[str, Any] = dict(zip(_METRIC_NUMBERS, numbers.T, strict=True))
    columns["status"] = text_array([frame.metrics.status for frame in frames])
    own = {name: np.full(len(frames), np.nan) for name in earlier}
    named = {name for frame in frames for name in frame.own_metrics}
    for name in layout.LATER_METRICS:
        if f"simtrack_{name}" in own or name in named:
            own[f"simtrack_{name}"], columns[name] = columns[name], np.full(len(frames), np.nan)
    for row, frame in enumerate(frames):
        for name, value in frame.own_metrics.items():
            if name in layout.LATER_METRICS:
                columns[name][row] = value
                continue
            column = _own_column(name)
            if column not in own:
                own[column] = np.full(len(frames), np.nan)
            own[column][row] = value
    return _table({"t": _times(frames)} | {name: columns[name] for name in layout.METRIC_NAMES} | own)


def own_columns(metrics: pa.Table) -> list[str]:
    """The columns of a metrics table that are the controller's own."""
    numbers = (field.name for field in metrics.schema if field.type == pa.float64())
    return [name for name in numbers if name not in ("t", *layout.METRIC_NAMES)]


def facilities_table(scene: Scene, frames: Sequence[Frame]) -> pa.Table:
    """A row a frame and facility."""

    def stacked(field: str, *shape: int) -> Floats:
        return np.concatenate([np.empty((0, *shape)), *(getattr(frame.fleet, field) for frame in frames)])

    vectors = {
        field: dict(zip(names, stacked(field, scene.dimension).T, strict=True))
        for field, names in layout.fleet_vectors(scene.dimension).items()
    }
    numbers = {name: stacked(field) for field, name in layout.FLEET_NUMBERS.items()}
    blank = np.full(scene.count, np.nan)
    numbers["max_load"][np.isinf(numbers["max_load"])] = np.nan
    return _table(
        {"t": _times(frames).repeat(scene.count), "facility": np.tile(np.arange(scene.count), len(frames))}
        | vectors["positions"]
        | vectors["velocities"]
        | {name: numbers[name] for name in ("load", "soft_load", "price")}
        | vectors["feedforward"]
        | {name: numbers[name] for name in ("min_load", "max_load", "heading")}
        | {"failed": stacked("failed").astype(np.int64)}
        | _degrees(scene, stacked("positions", scene.dimension))
        | vectors["targets"]
        | numbers
        | {
            "charge": np.ravel(
                [blank if (charge := frame.fleet.charge) is None else charge for frame in frames]
            )
        }
        | {"activity": text_array([name for frame in frames for name in _activities(frame.fleet)])}
    )


def _activities(fleet: Fleet) -> list[str]:
    usual = np.where(fleet.failed, Activity.FAILED.value, Activity.COVERING.value)
    return (usual if fleet.activities is None else fleet.activities).tolist()


def tasks_table(scene: Scene, tasks: Sequence[Task]) -> pa.Table:
    """A row a task."""
    positions = np.reshape([task.position for task in tasks], (-1, scene.dimension))
    facilities = np.array([task.facility for task in tasks], np.int64)
    return _table(
        {"task": np.array([task.number for task in tasks], np.int64)}
        | {name: _short(getattr(task, name) for task in tasks) for name in ("appeared", "reached", "done")}
        | {"facility": number_array(facilities, facilities >= 0)}
        | dict(zip(axis_names(scene.dimension), positions.T, strict=True))
        | _degrees(scene, positions)
    )


def demand_table(scene: Scene, frames: Sequence[Frame], names: pa.Array | None) -> pa.Table:
    """A row a frame and point. `id` is the user's name for it among `names`, and `point` its number."""

    def stacked(field: str, empty: NDArray) -> NDArray:
        return np.concatenate([empty, *map(attrgetter(field), frames)])

    amounts, numbers = np.empty(0), np.empty(0, np.int64)
    positions = stacked("demand.positions", np.empty((0, scene.dimension)))
    ids = stacked("demand.ids", numbers)
    points = number_array(ids)
    table = _table(
        {
            "t": _times(frames).repeat([len(frame.labels) for frame in frames]),
            "group": stacked("demand.groups", numbers),
            "id": points if names is None else _named(names, ids),
            **dict(zip(axis_names(scene.dimension), positions.T, strict=True)),
            "weight": stacked("demand.weights", amounts),
            "consumption": stacked("demand.consumption", amounts),
            "facility": stacked("labels", numbers),
            **({} if names is None else {"point": points}),
            **_degrees(scene, positions),
        }
    )
    # Parquet writes a column faster when it is told that nothing is missing.
    fields = [field.with_nullable(field.name in ("lat", "lon")) for field in table.schema]
    return pa.Table.from_arrays(table.columns, schema=pa.schema(fields))


def events_table(frames: Sequence[Frame]) -> pa.Table:
    """A row an event."""
    return timed_events_table([each for frame in frames for each in frame.events])


def timed_events_table(timed: Sequence[tuple[float, Event]]) -> pa.Table:
    """Each event is one line, and no spreadsheet takes its text for a formula."""
    times = _short(t for t, _ in timed)
    events = [event for _, event in timed]
    facilities = np.array([np.nan if event.facility is None else event.facility for event in events])
    return _table(
        {
            "t": times,
            "kind": text_array([for_spreadsheet(for_terminal(event.kind)) for event in events]),
            "facility": number_array(np.nan_to_num(facilities).astype(np.int64), ~np.isnan(facilities)),
            "detail": text_array([for_spreadsheet(for_terminal(event.detail)) for event in events]),
        }
    )


def names_array(scene: Scene) -> pa.Array | None:
    """The user's names for the points, as whole numbers or as text."""
    names = scene.point_names
    if names is None:
        return None
    if names.dtype.kind in "iu":
        return number_array(names.astype(np.int64))
    return text_array([str(name) for name in names])


def no_demand(dimension: int) -> Demand:
    """What a frame holds where the demand is not logged."""
    amounts, numbers = np.empty(0), np.empty(0, np.int64)
    return Demand(np.empty((0, dimension)), None, amounts, amounts, numbers, numbers)


def _own_column(name: str) -> str:
    taken = name in ("t", *layout.METRIC_NAMES)
    return f"controller_{name}" if taken else for_spreadsheet(for_terminal(name))


def _named(names: pa.Array, ids: Integers) -> pa.Array:
    """The name of each of `ids`. A point from an edit or a model has none, and keeps its number."""
    known = len(names)
    if len(added := np.unique(ids[ids >= known])):
        numbers = text_array(list(map(str, added))) if names.type == pa.string() else number_array(added)
        names = pa.concat_arrays([names, numbers])
        ids = np.where(ids < known, ids, known + added.searchsorted(ids))
    return names.take(number_array(ids))


def _times(frames: Sequence[Frame]) -> Floats:
    return _short(frame.t for frame in frames)


def _short(times: Iterable[float]) -> Floats:
    """Times to 12 digits. Tables are joined on them, and CSV parsers agree on 0.3 but not on 3 × 0.1."""
    return np.array([float(f"{t:.12g}") for t in times])


def _degrees(scene: Scene, positions: Floats) -> dict[str, Floats]:
    if scene.projection is None:
        return {}
    lon, lat = scene.projection.to_degrees(positions).T
    return {"lat": lat, "lon": lon}


def _table(columns: dict[str, Any]) -> pa.Table:
    arrays = [
        number_array(column) if isinstance(column, np.ndarray) else column for column in columns.values()
    ]
    return pa.Table.from_arrays(arrays, list(columns))


def number_array(values: NDArray, valid: NDArray | None = None) -> pa.Array:
    """`values` without a copy, with NaN as null. `pyarrow.array` imports pandas, which stalls a live run."""
    values = np.ascontiguousarray(values)
    if valid is None and values.dtype.kind == "f":
        valid = values == values
    mask = None if valid is None or valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [mask, pa.py_buffer(values)])


def text_array(texts: list[str]) -> pa.Array:
    """An array of strings, built like `number_array` without importing pandas."""
    encoded = [text.encode(errors="replace") for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)
