"""A run, as tables and as frames. Reading one runs no code and unpickles nothing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from simtrack.model.frame import Frame, Scene
from simtrack.runs import layout, tables
from simtrack.runs.manifest import library_versions, read_manifest
from simtrack.runs.stored import StoredFrames, StoredTables, read_land, read_point_names

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """One run. Each table is a DataFrame, built when it is first used.

    `status` is "finished", "interrupted", "failed" (then `error` says why), or "running", which a killed run
    keeps. `resolved` holds what each "auto" came to, and `inputs` each input file's SHA-256. `folder` is None
    for a run kept in memory. `frames` gives any logged frame without loading the whole demand.
    `libraries` holds the versions that made the run.
    """

    scene: Scene
    status: str
    summary: Mapping[str, Any]
    resolved: Mapping[str, Any]
    inputs: Mapping[str, str] = field(default_factory=dict)
    libraries: Mapping[str, str] = field(default_factory=dict)
    error: str | None
    folder: Path | None
    frames: Sequence[Frame]
    _table: Callable[[str], pa.Table]

    @classmethod
    def from_frames(
        cls,
        scene: Scene,
        frames: Iterable[Frame],
        summary: Mapping[str, Any],
        resolved: Mapping[str, Any] = {},
        inputs: Mapping[str, str] = {},
    ) -> "Run":
        """A finished run, from its logged frames."""
        kept = list(frames)
        return cls(
            scene=scene,
            status="finished",
            summary=summary,
            resolved=dict(resolved),
            inputs=dict(inputs),
            libraries=dict(library_versions()),
            error=None,
            folder=None,
            frames=kept,
            _table=partial(tables.table_of, scene, kept),
        )

    @cached_property
    def metrics(self) -> "DataFrame":
        """A row a logged tick."""
        return self._table("metrics").to_pandas()

    @cached_property
    def facilities(self) -> "DataFrame":
        """A row a logged tick and facility."""
        return self._table("facilities").to_pandas()

    @cached_property
    def demand(self) -> "DataFrame":
        """A row a logged tick and point."""
        return self._table("demand").to_pandas()

    @cached_property
    def events(self) -> "DataFrame":
        """A row an event."""
        return self._table("events").to_pandas()

    @cached_property
    def tasks(self) -> "DataFrame":
        """A row a task."""
        return self._table("tasks").to_pandas()

    def __repr__(self) -> str:
        where = f" in {self.folder}" if self.folder else ""
        return f"<Run {self.scene.name!r}, {self.status}, {len(self.frames):,} frames{where}>"


def load_run(folder: str | Path) -> Run:
    """Open a run folder. One that is still being written, or was killed, opens as far as it goes."""
    folder = Path(folder)
    if folder.name == layout.MANIFEST and folder.is_file():
        folder = folder.parent
    manifest = read_manifest(folder)
    scene = replace(manifest.scene, point_names=read_point_names(folder), land=read_land(folder))
    stored = StoredTables(folder.absolute(), scene, manifest.frames)
    return Run(
        scene=scene,
        status=manifest.status,
        summary=manifest.summary,
        resolved=manifest.resolved,
        inputs=manifest.inputs,
        libraries=manifest.libraries,
        error=manifest.error,
        folder=folder,
        # The releases that recorded no libraries had none of the later metrics.
        frames=StoredFrames(scene, stored, later_metrics=bool(manifest.libraries)),
        _table=partial(getattr, stored),
    )
