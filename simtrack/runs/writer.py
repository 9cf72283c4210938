"""A run folder, written as the run goes."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from simtrack.model.arrays import axis_names
from simtrack.model.errors import NoResultError
from simtrack.model.frame import Frame, Scene
from simtrack.runs import layout, tables
from simtrack.runs.folders import writing_to
from simtrack.runs.manifest import Manifest

FLUSH_SECONDS = 2.0
# Small enough that a batch reuses the memory of the one before.
FLUSH_BYTES = 2 * 2**20
# What the Python objects of a frame weigh, beside its arrays.
_FRAME_BYTES = 3000
_ROOM_FOR_SUMMARY = 2**14


@dataclass
class _Batch:
    """Frames not yet on disk, and what is: the number of frames, and each CSV file's length."""

    first_frame: int
    lengths: dict[str, int]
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
        self._nobody = tables.no_demand(scene.dimension)
        self._failure: str | None = None
        # The first frame is due at once, so that there is never a run with nothing to show.
        self._due = 0.0
        with writing_to(self.folder):
            self._batch = _Batch(0, self._lay_out(scenario_toml))

    def write(self, frame: Frame) -> None:
        """Log one frame. If the disk refuses, the folder is closed as failed and NoResultError is raised."""
        batch = self._batch
        if not self._log_demand:
            frame = replace(frame, demand=self._nobody, labels=self._nobody.ids)
        batch.frames.append(frame)
        batch.size += _FRAME_BYTES + 6 * frame.fleet.positions.nbytes
        batch.size += 2 * frame.demand.positions.nbytes + 5 * frame.labels.nbytes
        if batch.size >= FLUSH_BYTES or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Put the waiting frames on disk now; worth calling before a pause."""
        if not self._batch.frames or self._failure:
            return
        try:
            self._store(self._batch)
        except OSError as error:
            self._failure = (
                f"cannot write the log in {self.folder}: {_reason(error)}. The first "
                f"{self._batch.first_frame:,} frames are kept; a higher log.every makes a smaller log"
            )
            self.close("failed", {}, {})
            raise NoResultError(self._failure) from None
        self._due = time.monotonic() + FLUSH_SECONDS

    def close(
        self, status: str, summary: Mapping[str, Any], resolved: Mapping[str, Any], error: str | None = None
    ) -> None:
        """Write what is left, and the outcome. Once the disk has refused, the status stays "failed"."""
        try:
            self.flush()
        finally:
            if self._failure:
                status, error = "failed", self._failure
            elif self._batch.frames and status == "finished":
                status = "interrupted"
            outcome = replace(self._manifest, status=status, summary=summary, resolved=resolved, error=error)
            try:
                self._publish(replace(outcome, frames=self._batch.first_frame).to_json())
            except OSError as refusal:
                if not self._failure:
                    raise NoResultError(f"cannot finish {self.folder}: {_reason(refusal)}") from None

    def _lay_out(self, scenario_toml: str) -> dict[str, int]:
        (self.folder / layout.DEMAND).mkdir(parents=True)
        (self.folder / layout.SCENARIO).write_bytes(scenario_toml.encode(errors="replace"))
        headers = {name: ",".join(table.column_names) + "\n" for name, table in self._csv_tables([]).items()}
        for name, header in headers.items():
            (self.folder / name).write_bytes(header.encode())
        if self._names is not None:
            _write_parquet(pa.Table.from_arrays([self._names], ["id"]), self.folder / layout.POINT_NAMES, [])
        self._store_demand([], 0)
        content = self._manifest.to_json()
        self._publish(content)
        (self.folder / layout.SPARE).write_bytes(os.urandom(len(content) + _ROOM_FOR_SUMMARY))
        return {name: len(header) for name, header in headers.items()}

    def _publish(self, content: bytes) -> None:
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
        try:
            if self._log_demand:
                self._store_demand(batch.frames, batch.first_frame)
            lengths = {
                name: self._append(name, table) for name, table in self._csv_tables(batch.frames).items()
            }
            self._batch = _Batch(batch.first_frame + len(batch.frames), lengths)
        finally:
            # Ctrl-C lands here too, and then `close` writes the same batch again.
            if self._batch is batch:
                self._take_back(batch)

    def _take_back(self, batch: _Batch) -> None:
        demand = self.folder / layout.DEMAND
        with suppress(OSError):
            (demand / layout.UNFINISHED_PART).unlink(missing_ok=True)
            for name, length in reversed(batch.lengths.items()):
                os.truncate(self.folder / name, length)
            if batch.first_frame:
                (demand / layout.part_name(batch.first_frame)).unlink(missing_ok=True)
            else:
                self._store_demand([], 0)

    def _store_demand(self, frames: list[Frame], first_frame: int) -> None:
        table = tables.demand_table(self._scene, frames, self._names)
        table = table.replace_schema_metadata({layout.PART_END: str(first_frame + len(frames))})
        unfinished = self.folder / layout.DEMAND / layout.UNFINISHED_PART
        _write_parquet(table, unfinished, [*axis_names(self._scene.dimension), "lat", "lon"])
        unfinished.replace(unfinished.with_name(layout.part_name(first_frame)))

    def _csv_tables(self, frames: list[Frame]) -> dict[str, pa.Table]:
        return {
            layout.EVENTS: tables.events_table(frames),
            layout.FACILITIES: tables.facilities_table(self._scene, frames),
            layout.METRICS: tables.metrics_table(frames),
        }

    def _append(self, name: str, table: pa.Table) -> int:
        quoting = "needed" if name == layout.EVENTS else "none"
        rows = pa.BufferOutputStream()
        pyarrow.csv.write_csv(
            table, rows, pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
        )
        with (self.folder / name).open("ab") as file:
            file.write(rows.getvalue())
            return file.tell()


def _write_parquet(table: pa.Table, path: Path, incompressible: list[str]) -> None:
    codecs = {name: "none" if name in incompressible else "snappy" for name in table.column_names}
    content = pa.BufferOutputStream()
    pyarrow.parquet.write_table(
        table,
        content,
        compression=codecs,
        use_dictionary=False,
        write_statistics=False,
        write_page_checksum=True,
    )
    path.write_bytes(content.getvalue())


def _reason(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
