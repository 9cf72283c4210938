"""Running a scenario: the loop joined to the run folder."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from simtrack.assignment import flow
from simtrack.energy import kernel
from simtrack.energy.compiled import is_cached
from simtrack.inputs.build import Prepared, prepare
from simtrack.inputs.scenario import load_scenario
from simtrack.model.errors import InputError, SimtrackWarning
from simtrack.model.frame import Frame
from simtrack.runs.folders import check_space, claim_folder
from simtrack.runs.reader import Run, load_run
from simtrack.runs.writer import RunWriter
from simtrack.simulation.loop import moving_frames
from simtrack.simulation.scores import Scores
from simtrack.simulation.static import static_frames


def simulate(
    scenario: str | Path, *, out: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Run:
    """Run a scenario file with no window. It is logged to the folder `out`, or else kept in memory.

    `overrides` maps dotted keys to values, as `--set` does.
    """
    prepared = prepare(load_scenario(scenario, overrides or {}))
    for doubt in prepared.warnings:
        warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    with Execution(prepared, out) as execution:
        kept = [frame for frame in execution.frames() if out is None]
    if execution.folder is not None:
        return load_run(execution.folder)
    logged = kept if prepared.ticks else kept[-1:]
    return Run.from_frames(prepared.scene, logged, execution.summary, execution.resolved)


def needs_compiling() -> bool:
    """Whether the first frame must wait for numba."""
    return not (is_cached(kernel.sweep) and is_cached(flow.transport))


class Execution:
    """One run, logged to `folder` as its frames are taken, unless that is None.

    Leaving it closes the folder as finished, interrupted or failed. Service before `warm_up` is not scored.
    """

    def __init__(self, prepared: Prepared, folder: str | Path | None, warm_up: float = 0.0) -> None:
        self.prepared, self.scene, self.status = prepared, prepared.scene, "running"
        self.folder: Path | None = None
        self._scores = Scores(prepared.scene, warm_up, prepared.scenario.sensing.velocity)
        self._writer: RunWriter | None = None
        if prepared.ticks == 0 and prepared.misfit:
            raise InputError(prepared.misfit)
        if folder is not None:
            log_demand = prepared.scenario.log.demand
            check_space(folder, self.scene, prepared.logged_frames, prepared.most_points, log_demand)
            self.folder = claim_folder(folder)
            toml = prepared.scenario.to_toml(self.folder)
            self._writer = RunWriter(self.folder, self.scene, toml, prepared.input_hashes, log_demand)

    @property
    def summary(self) -> dict[str, Any]:
        """The scores so far."""
        return self._scores.summary()

    @property
    def resolved(self) -> dict[str, Any]:
        """What each "auto" came to. An automatic β follows the demand, so this is its latest value."""
        return self._scores.resolved

    def frames(self) -> Iterator[Frame]:
        """The run's frames. A static solve gives one for each stage, and logs only the last."""
        stream: Iterator[tuple[Frame, bool]]
        if self.prepared.ticks:
            stream = ((frame, True) for frame in moving_frames(self.prepared, self._scores))
        else:
            stream = static_frames(self.prepared, self._scores)
        for frame, logged in stream:
            if logged and self._writer is not None:
                self._writer.write(frame)
            if logged and frame.t >= self.scene.duration:
                self.status = "finished"
            yield frame

    def flush(self) -> None:
        """Put all frames so far on disk, as before a pause."""
        if self._writer is not None:
            self._writer.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        failed = isinstance(error, Exception)
        self.status = "failed" if failed else "interrupted" if self.status == "running" else self.status
        if self._writer is not None:
            self._writer.close(self.status, self.summary, self.resolved, str(error) if failed else None)
