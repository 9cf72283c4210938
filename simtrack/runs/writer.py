"""A run folder, written as the run goes."""

import csv
import io
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from simtrack.base.arrays import axis_names
from simtrack.base.errors import NoResultError
from simtrack.model.control import Event
from simtrack.model.frame import Frame, Scene, Task
from simtrack.runs import files, layout, overlays, tables
from simtrack.runs.folders import writing_to
from simtrack.runs.manifest import Manifest

FLUSH_SECONDS = 2.0
# Small enough that a batch reuses the memory of the one before.
FLUSH_BYTES = 2 * 2**20
# What repeats in a density's frames is stored once a batch, so its batches are longer.
GRID_FLUSH_BYTES = 16 * 2**20
# A density's weights keep this many bits, or 11 digits. The rest is noise that does not compress.
_WEIGHT_BITS = 37
# What the Python objects of a frame weigh, beside its arrays.
_FRAME_BYTES = 3000
_ROOM_FOR_SUMMARY = 2**14
# In the order of writing.
_CSV_FILES = (layout.EVENTS, layout.FACILITIES, layout.METRICS)


@dataclass
class _Batch:
    """Frames not yet on disk. `first_frame` counts those that are."""

    first_frame: int
    frames: list[Frame] = field(default_factory=list)
    size: int = 0


class RunWriter:
    """Writes the frames that are to be logged into an empty folder.

    Frames reach the disk in batches, each whole or not at all. A batch goes to metrics.csv last, so a frame
    that is there is in every file, even after a kill.
    """

    def __init__(
        self,
        folder: Path,
        scene: Scene,
        scenario_toml: str,
        input_hashes: Mapping[str, str],
        log_demand: bool,
    ) -> None:
        self.folder = Path(folder)
        self._scene, self._log_demand = scene, log_demand
        self._names = tables.names_array(scene) if log_demand else None
        self._manifest = Manifest(status="running", scene=scene, inputs=input_hashes, resolved={}, summary={})
        self._no_demand = tables.no_demand(scene.dimension)
        self._batch = _Batch(0)
        self._own_columns: list[str] = []
        # The tasks that are not on disk yet, as last seen.
        self._tasks: dict[int, Task] = {}
        self._failure: str | None = None
        # The first frame is due at once, so that there is never a run with nothing to show.
        self._due = 0.0
        with writing_to(self.folder):
            self._lay_out(scenario_toml)

    def write(self, frame: Frame) -> None:
        """Log one frame. If the disk refuses, the folder is closed as failed and NoResultError is raised."""
        batch = self._batch
        if not self._log_demand:
            frame = replace(frame, demand=self._no_demand, labels=self._no_demand.ids, belief=None, ages=None)
        self._tasks |= {task.number: task for task in frame.tasks}
        batch.frames.append(replace(frame, tasks=()))
        batch.size += _FRAME_BYTES + 6 * frame.fleet.positions.nbytes
        batch.size += 2 * frame.demand.positions.nbytes + 5 * frame.labels.nbytes
        batch.size += sum(
            drawn.nbytes
            for drawn in (frame.plans, frame.drift, frame.belief, frame.ages)
            if drawn is not None
        )
        most = GRID_FLUSH_BYTES if self._scene.grids else FLUSH_BYTES
        if batch.size >= most or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Put the waiting frames on disk now; worth calling before a pause."""
        if not self._batch.frames or self._failure:
            return
        try:
            self._store(self._batch)
            self._store_tasks(takewhile(lambda task: isfinite(task.done), sorted(self._tasks.values())))
        except OSError as error:
            self._failure = (
                f"cannot write the log in {self.folder}: {_reason(error)}. The first "
                f"{self._batch.first_frame:,} frames are kept; a higher log.every makes a smaller log"
            )
            self.close("failed", {}, {})
            raise NoResultError(self._failure) from None
        self._due = time.monotonic() + FLUSH_SECONDS

    def rewrite_scenario(self, scenario_toml: str, input_hashes: Mapping[str, str] = {}) -> None:
        """Replace scenario.toml in one step after an edit, which may have named more input files."""
        self._manifest = replace(self._manifest, inputs={**input_hashes, **self._manifest.inputs})
        try:
            files.rewrite(self.folder / layout.SCENARIO, scenario_toml.encode(errors="replace"))
        except OSError as error:
            raise NoResultError(f"cannot write {self.folder / layout.SCENARIO}: {_reason(error)}") from None

    def write_events(self, events: Sequence[tuple[float, Event]]) -> None:
        """Log the events that came after the last frame of a run that ends early."""
        with suppress(NoResultError, OSError):  # `close` reports a disk that refuses
            self.flush()
            if events and self._batch.first_frame and not self._failure:
                self._append(layout.EVENTS, tables.timed_events_table(events))

    def close(
        self, status: str, summary: Mapping[str, Any], resolved: Mapping[str, Any], error: str | None = None
    ) -> None:
        """Write what is left, and the outcome. Once the disk has refused, the status stays "failed"."""
        try:
            self.flush()
            try:
                self._store_tasks(sorted(self._tasks.values()))
            except OSError as refusal:
                self._failure = self._failure or f"cannot write {layout.TASKS}: {_reason(refusal)}"
        finally:
            if self._failure:
                status, error = "failed", self._failure
            elif self._batch.frames and status == "finished":
                status = "interrupted"
            outcome = replace(self._manifest, status=status, summary=summary, resolved=resolved, error=error)
            try:
                self._write_manifest(replace(outcome, frames=self._batch.first_frame).to_json())
            except OSError as refusal:
                if not self._failure:
                    raise NoResultError(f"cannot finish {self.folder}: {_reason(refusal)}") from None
        for name in (layout.SCENARIO, *_CSV_FILES, layout.TASKS):
            files.warn_if_held(self.folder / name)

    def _lay_out(self, scenario_toml: str) -> None:
        (self.folder / layout.DEMAND).mkdir(parents=True)
        (self.folder / layout.SCENARIO).write_bytes(scenario_toml.encode(errors="replace"))
        for name, table in self._csv_tables([]).items():
            (self.folder / name).write_bytes(_header(table) + b"\n")
        if self._scene.task_groups:
            (self.folder / layout.TASKS).write_bytes(_header(tables.tasks_table(self._scene, [])) + b"\n")
        if self._names is not None:
            _write_parquet(pa.Table.from_arrays([self._names], ["id"]), self.folder / layout.POINT_NAMES)
        if self._scene.land:
            _write_parquet(overlays.land_table(self._scene.land), self.folder / layout.LAND)
        self._store_demand([], 0)
        content = self._manifest.to_json()
        self._write_manifest(content)
        (self.folder / layout.SPARE).write_bytes(os.urandom(len(content) + _ROOM_FOR_SUMMARY))

    def _write_manifest(self, content: bytes) -> None:
        """Replace run.json in one step. The spare file is written over, which takes no new disk space."""
        spare = self.folder / layout.SPARE
        try:
            with spare.open("r+b" if spare.exists() else "wb") as file:
                file.write(content)
                file.truncate()
            spare.replace(self.folder / layout.MANIFEST)
        finally:
            spare.unlink(missing_ok=True)

    def _store(self, batch: _Batch) -> None:
        rows = self._csv_tables(batch.frames)
        if tables.own_columns(rows[layout.METRICS]) != self._own_columns:
            self._widen_metrics(rows[layout.METRICS])
        lengths = {name: files.settle(self.folder / name).stat().st_size for name in rows}
        try:
            if self._log_demand:
                self._store_demand(batch.frames, batch.first_frame)
            if (drawn := overlays.overlay_table(batch.frames)) is not None:
                (self.folder / layout.OVERLAYS).mkdir(exist_ok=True)
                _write_parquet(drawn, self.folder / layout.OVERLAYS / layout.part_name(batch.first_frame))
            for name, table in rows.items():
                self._append(name, table)
            self._batch = _Batch(batch.first_frame + len(batch.frames))
        finally:
            # Ctrl-C lands here too, and then `close` writes the same batch again.
            if self._batch is batch:
                self._roll_back(batch.first_frame, lengths)

    def _store_tasks(self, tasks: Iterable[Task]) -> None:
        """Add to tasks.csv, which is in order of appearance. So a task waits for those before it to end."""
        if rows := [self._tasks.pop(task.number) for task in tasks]:
            self._append(layout.TASKS, tables.tasks_table(self._scene, rows))

    def _roll_back(self, first_frame: int, lengths: dict[str, int]) -> None:
        for name, length in reversed(lengths.items()):
            with suppress(OSError):
                os.truncate(files.newest(self.folder / name), length)
        with suppress(OSError):
            (self.folder / layout.OVERLAYS / layout.part_name(first_frame)).unlink(missing_ok=True)
            if first_frame:
                (self.folder / layout.DEMAND / layout.part_name(first_frame)).unlink(missing_ok=True)
            else:
                self._store_demand([], 0)

    def _widen_metrics(self, table: pa.Table) -> None:
        """Give metrics.csv the columns of `table`. The new ones are empty in the rows so far."""
        path = self.folder / layout.METRICS
        header, rows = files.newest(path).read_bytes().split(b"\n", 1)
        added = table.num_columns - len(next(csv.reader([header.decode()])))
        files.rewrite(path, _header(table) + b"\n" + rows.replace(b"\n", b"," * added + b"\n"))
        self._own_columns = tables.own_columns(table)

    def _store_demand(self, frames: list[Frame], first_frame: int) -> None:
        table = tables.demand_table(self._scene, frames, self._names)
        table = table.replace_schema_metadata({layout.PART_END: str(first_frame + len(frames))})
        path = self.folder / layout.DEMAND / layout.part_name(first_frame)
        if self._scene.grids:
            _write_density(table, path, [grid.group for grid in self._scene.grids])
        else:
            noise = [*axis_names(self._scene.dimension), "lat", "lon"]
            codecs = {name: "none" if name in noise else "snappy" for name in table.column_names}
            _write_parquet(table, path, compression=codecs)

    def _csv_tables(self, frames: list[Frame]) -> dict[str, pa.Table]:
        return {
            layout.EVENTS: tables.events_table(frames),
            layout.FACILITIES: tables.facilities_table(self._scene, frames),
            layout.METRICS: tables.metrics_table(frames, self._own_columns),
        }

    def _append(self, name: str, table: pa.Table) -> None:
        quoting = "needed" if name == layout.EVENTS else "none"
        rows = pa.BufferOutputStream()
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
        pyarrow.csv.write_csv(table, rows, options)
        files.append(self.folder / name, rows.getvalue().to_pybytes())


def _header(table: pa.Table) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(table.column_names)
    return line.getvalue().encode()


def _write_density(table: pa.Table, path: Path, groups: list[int]) -> None:
    """The same rows as for points, encoded so that only weights that change take room in every frame."""
    weights = table["weight"].to_numpy()
    fraction, exponent = np.frexp(weights)
    rounded = np.ldexp(np.rint(fraction * 2.0**_WEIGHT_BITS), exponent - _WEIGHT_BITS)
    weights = np.where(np.isin(table["group"].to_numpy(), groups), rounded, weights)
    index = table.column_names.index("weight")
    table = table.set_column(index, table.field(index), tables.number_array(weights))
    counters = [
        field.name for field in table.schema if field.name in ("id", "point") and field.type == pa.int64()
    ]
    encodings = dict.fromkeys(counters, "DELTA_BINARY_PACKED")
    if 4 * len(np.unique(weights)) > len(weights):
        encodings["weight"] = "BYTE_STREAM_SPLIT"
    repeating = [name for name in table.column_names if name not in encodings]
    _write_parquet(table, path, column_encoding=encodings, use_dictionary=repeating)


def _write_parquet(table: pa.Table, path: Path, **options: Any) -> None:
    usual = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}
    content = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table, content, write_page_checksum=True, **usual | options)
    files.replace_file(path, memoryview(content.getvalue()))


def _reason(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
