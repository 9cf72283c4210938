"""A run folder read back: its tables, as far as they are whole, and those as frames again."""

import codecs
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from simtrack.base.arrays import Floats, axis_names
from simtrack.base.errors import InputError
from simtrack.base.text import for_terminal
from simtrack.geometry.obstacles import Polygon
from simtrack.model.control import Event
from simtrack.model.frame import Demand, Fleet, Frame, Metrics, Scene, Task
from simtrack.runs import layout, overlays, tables
from simtrack.runs.files import newest


class StoredTables:
    """Each table is read when first used. metrics.csv says which frames there are: it is written last."""

    def __init__(self, folder: Path, scene: Scene, frames: int | None) -> None:
        """`frames` is how many the run says it logged: None if it was never closed."""
        self._folder, self._scene = folder, scene
        self._still_open = frames is None
        self.metrics = self._read_metrics()
        self.times: Floats = self.metrics["t"].to_numpy()
        with _reading(folder / layout.METRICS):
            if not (np.diff(self.times, prepend=-1) > 0).all():
                raise ValueError("its times do not rise")
            if frames not in (None, len(self.times)):
                raise ValueError(f"it has {len(self.times)} rows, but the run logged {frames}")
        self._part = lru_cache(2)(self._read_part)
        self._overlays = lru_cache(2)(_read_parquet)

    @cached_property
    def facilities(self) -> pa.Table:
        count, frames = self._scene.count, len(self.times)
        empty = tables.facilities_table(self._scene, [])
        table = self._read_csv(layout.FACILITIES, empty, first_added="target_")[: frames * count]
        with _reading(self._folder / layout.FACILITIES):
            same_times = np.array_equal(table["t"], self.times.repeat(count))
            if not (same_times and np.array_equal(table["facility"], np.tile(np.arange(count), frames))):
                raise ValueError(f"it does not have a row for each facility at each time of {layout.METRICS}")
            if not all(np.isfinite(table[axis]).all() for axis in axis_names(self._scene.dimension)):
                raise ValueError("a position is missing")
        return table

    @cached_property
    def events(self) -> pa.Table:
        table = self._read_csv(layout.EVENTS, tables.events_table([]))
        return self._up_to_last_frame(table) if self._still_open else table

    @cached_property
    def tasks(self) -> pa.Table:
        empty = tables.tasks_table(self._scene, [])
        return self._read_csv(layout.TASKS, empty) if self._scene.task_groups else empty

    @property
    def demand(self) -> pa.Table:
        with _reading(self._folder / layout.DEMAND):
            return pa.concat_tables([self._read_part(first) for first in self._first_frames])

    def demand_at(self, frame: int) -> pa.Table:
        """The rows of one frame."""
        part = self._part(self._first_frames[bisect_right(self._first_frames, frame) - 1])
        times = part["t"].to_numpy()
        return part[times.searchsorted(self.times[frame]) : times.searchsorted(self.times[frame], "right")]

    def overlays_at(self, frame: int, positions: Floats) -> dict[str, Any]:
        """The plans, drift and edited obstacles of one frame, whose fleet is at `positions`."""
        before = bisect_right(self._overlay_frames, frame)
        if not before:
            return {}
        first = self._overlay_frames[before - 1]
        path = self._folder / layout.OVERLAYS / layout.part_name(first)
        with _reading(path):
            table = self._overlays(path)
            row = frame - first
            return overlays.read_overlays(table, row, positions) if row < len(table) else {}

    @cached_property
    def _overlay_frames(self) -> list[int]:
        folder = self._folder / layout.OVERLAYS
        return sorted(self._parts_in(folder)) if folder.exists() else []

    @cached_property
    def _first_frames(self) -> list[int]:
        return sorted({0} | self._parts_in(self._folder / layout.DEMAND))

    def _parts_in(self, folder: Path) -> set[int]:
        """The first frame of each part."""
        with _reading(folder):
            names = (path.stem for path in folder.iterdir() if path.suffix == ".parquet")
            firsts = {int(name) for name in names if name.isdecimal()}
        return {first for first in firsts if first < len(self.times)}

    def _read_part(self, first_frame: int) -> pa.Table:
        path = self._folder / layout.DEMAND / layout.part_name(first_frame)
        with _reading(path):
            table = _read_parquet(path)
            stop = int((table.schema.metadata or {})[layout.PART_END])
            if stop < len(self.times) and stop not in (0, *self._first_frames):
                raise ValueError(f"the part after it, {layout.part_name(stop)}, is missing")
            table = table.replace_schema_metadata().combine_chunks()
            for column in tables.demand_table(self._scene, [], None).schema:
                if column.name == "id":  # its type is that of the user's names
                    continue
                if table[column.name].type != column.type or table[column.name].null_count:
                    raise ValueError(f"column {column.name} has changed")
            labels = table["facility"].to_numpy()
            if labels.min(initial=0) < -1 or labels.max(initial=0) >= self._scene.count:
                raise ValueError("it names a facility that does not exist")
        return self._up_to_last_frame(table)

    def _up_to_last_frame(self, table: pa.Table) -> pa.Table:
        return table[: int((table["t"].to_numpy() <= self.times.max(initial=-1)).sum())]

    def _read_metrics(self) -> pa.Table:
        table = self._read_csv(layout.METRICS, tables.metrics_table([]), first_added="own_violation")
        columns = dict(zip(table.column_names, table.columns, strict=True))
        # The parser takes a controller's own column for integers if it has no fractions.
        for name, column in columns.items():
            if pa.types.is_integer(column.type) or pa.types.is_null(column.type):
                columns[name] = column.cast(pa.float64(), safe=False)
        return pa.table(columns)

    def _read_csv(self, name: str, empty: pa.Table, first_added: str | None = None) -> pa.Table:
        """The file with the columns of `empty`, and any others after them.

        The first release wrote those before the one that starts with `first_added`. The rest may be missing.
        """
        names = empty.column_names
        required = takewhile(lambda column: not (first_added and column.startswith(first_added)), names)
        with _reading(self._folder / name):
            content = newest(self._folder / name).read_bytes().removeprefix(codecs.BOM_UTF8)
            if self._still_open:
                content = content[: content.rfind(b"\n") + 1]
            table = pyarrow.csv.read_csv(
                pa.py_buffer(content if content.endswith(b"\n") else content + b"\n"),
                pyarrow.csv.ReadOptions(use_threads=False),
                convert_options=pyarrow.csv.ConvertOptions(column_types=empty.schema),
            )
            for column in required:
                if table.column_names.count(column) != 1:
                    raise ValueError(f"it needs one column {column!r}, and commas between columns")
            if table[time := "t" if "t" in names else "appeared"].null_count:
                raise ValueError(f"a row has no time, in column {time}")
            found = dict(zip(table.column_names, table.columns, strict=True))
            blanks = {column: pa.nulls(len(table), pa.float64()) for column in names}
            return pa.table(blanks | found).combine_chunks()


def read_point_names(folder: Path) -> NDArray | None:
    """The user's names for the points, if they have any."""
    path = folder / layout.POINT_NAMES
    with _reading(path):
        return _read_parquet(path)["id"].to_numpy() if path.exists() else None


def read_land(folder: Path) -> tuple[Polygon, ...]:
    """The land of the run's map, if it has any."""
    path = folder / layout.LAND
    with _reading(path):
        return overlays.read_land(_read_parquet(path)) if path.exists() else ()


def _read_parquet(path: Path) -> pa.Table:
    content = pa.BufferReader(path.read_bytes())
    return pyarrow.parquet.ParquetFile(content, page_checksum_verification=True).read(use_threads=False)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"the run folder is damaged: {path} is missing") from None
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged: {for_terminal(str(error)[:200])}") from None


class StoredFrames(Sequence[Frame]):
    """Builds a frame when it is asked for, from the one part of the demand log that holds it.

    Unless the run has simtrack's `later_metrics`, a column with such a name is the controller's own.
    """

    def __init__(self, scene: Scene, stored: StoredTables, later_metrics: bool) -> None:
        self._scene, self._tables, self._later_metrics = scene, stored, later_metrics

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
            tasks=self._tasks_at(index),
        )

    def _tasks_at(self, index: int) -> tuple[Task, ...]:
        """The tasks as far as they had come. The log does not say when a facility was sent."""
        if not self._scene.task_groups:
            return ()
        table, times = self._tables.tasks, self._tables.times
        t, before = times[index], times[index - 1] if index else -np.inf
        columns = np.array([table[name].to_numpy() for name in ("appeared", "reached", "done")])
        rows = np.flatnonzero((columns[0] <= t) & ~(columns[2] <= before))
        known, table = np.where(columns[:, rows] <= t, columns[:, rows], np.nan), table.take(rows)
        facilities = np.where(np.isnan(known[1]), -1, table["facility"].fill_null(-1)).tolist()
        places = map(tuple, _side_by_side(table, axis_names(self._scene.dimension)).tolist())
        return tuple(map(Task, table["task"].to_pylist(), places, *known.tolist(), facilities))

    @cached_property
    def _taken(self) -> Sequence[str]:
        columns = self._tables.metrics.column_names
        return layout.taken_columns(columns) if self._later_metrics else layout.LATER_METRICS

    @cached_property
    def _metrics(self) -> dict[str, NDArray]:
        table = self._tables.metrics
        columns = {name: f"simtrack_{name}" if name in self._taken else name for name in layout.METRIC_NAMES}
        return {name: table[each].to_numpy() for name, each in columns.items() if each in table.column_names}

    @cached_property
    def _own_metrics(self) -> dict[str, NDArray]:
        table, displaced = self._tables.metrics, [f"simtrack_{name}" for name in self._taken]
        names = [*self._taken, *tables.own_columns(table)]
        return {name: table[name].to_numpy() for name in names if name not in displaced}

    @cached_property
    def _fleets(self) -> dict[str, NDArray]:
        """Each field of `Fleet`, with the frames along the first axis."""
        table = self._tables.facilities
        fields = {field: table[name].to_numpy() for field, name in layout.FLEET_NUMBERS.items()}
        fields["max_loads"] = np.where(np.isnan(fields["max_loads"]), np.inf, fields["max_loads"])
        fields["failed"] = table["failed"].to_numpy() > 0
        if self._scene.chargers is not None:
            fields["charge"] = table["charge"].to_numpy()
        if self._scene.has_errands:
            fields["activities"] = table["activity"].to_numpy()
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
