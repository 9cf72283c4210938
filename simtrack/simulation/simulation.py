"""A run that can be stepped, edited and copied. The command line, the window and studies all drive it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.base.copying import Copyable, independent
from simtrack.base.errors import InputError, SimtrackWarning, UserCodeError
from simtrack.base.precompile import precompile
from simtrack.base.user_calls import part_name
from simtrack.model.control import Event, Setup
from simtrack.model.frame import Frame, Scene
from simtrack.runs.folders import check_space, claim_folder
from simtrack.runs.writer import RunWriter
from simtrack.safety.arguments import as_vectors
from simtrack.scenario.build import Prepared, prepare
from simtrack.scenario.edits import Edit
from simtrack.scenario.remarks import ignored_settings
from simtrack.scenario.scenario import Scenario, load_scenario
from simtrack.scenario.sources import file_hash
from simtrack.scenario.user_code import UserFiles
from simtrack.simulation.edits import apply_edit
from simtrack.simulation.features import run_features, scene_features
from simtrack.simulation.launch import launched
from simtrack.simulation.loop import Loop
from simtrack.simulation.scores import Scores
from simtrack.simulation.static import static_frames


@dataclass(frozen=True, eq=False, kw_only=True)
class Seen:
    """What a controller is told at time `t`: the M facilities, and the N points as sensed. All are copies."""

    t: float
    facilities: Floats
    facility_velocities: Floats
    headings: Floats
    extras: Mapping[str, Floats]
    failed: Flags
    points: Floats
    velocities: Floats
    weights: Floats
    weight_rates: Floats | None
    consumption: Floats
    ids: Integers
    uncertainty: Floats | None = None
    ages: Floats | None = None


class Simulation(Copyable):
    """One run of a scenario, which is a path or a dict, with dotted keys changed by `overrides`.

    It is logged to the folder `out`, if given, which is closed when the run ends or the `with` block is left.
    `controller` is a class or an object that takes the place of the scenario's. Service before `warm_up`
    seconds is not scored.
    """

    scene: Scene
    status: str
    _edited: Scenario
    _steered: bool

    def __init__(
        self,
        scenario: str | Path | Mapping[str, Any] | Prepared,
        *,
        overrides: Mapping[str, Any] | None = None,
        out: str | Path | None = None,
        controller: Any = None,
        warm_up: float = 0.0,
    ) -> None:
        if not (controller is None or callable(getattr(controller, "step", None))):
            hint = '; name a built-in one in overrides={"controller.kind": ...}' * isinstance(controller, str)
            raise InputError(f"controller must be a class or an object with a step method{hint}")
        if not isinstance(scenario, Prepared):
            loaded = load_scenario(scenario, overrides or {})
            scenario = prepare(loaded, own_controller=controller is not None)
            for doubt in scenario.warnings:
                warnings.warn(doubt, SimtrackWarning, stacklevel=2)
        if scenario.ticks == 0 and (scenario.misfit or controller is not None):
            raise InputError(scenario.misfit or "a static solve (time.duration = 0) takes no controller")
        self._own, self._warm_up = controller, warm_up
        self.folder: Path | None = None
        self._writer: RunWriter | None = None
        self._begin(scenario)
        if out is not None:
            log_demand = scenario.scenario.log.demand
            check_space(out, self.scene, scenario.logged_frames, scenario.most_points, log_demand)
            self.folder = claim_folder(out)
            self._writer = RunWriter(self.folder, self.scene, self._toml(), scenario.input_hashes, log_demand)

    @property
    def t(self) -> float:
        """The time of the next step's frame, or of the last once the run is done."""
        return 0.0 if self._started is None else self._started.t

    @property
    def done(self) -> bool:
        """Whether the run has ended, after its frame at `time.duration` or early."""
        return self.status != "running"

    @property
    def summary(self) -> dict[str, Any]:
        """The scores so far, with the keys of run.json's."""
        return self._scores.summary()

    @property
    def cost(self) -> float:
        """The judge's cost of the fleet as it stands, which the next frame will hold. NaN with no demand."""
        with self._closing_on_failure(UserCodeError):
            return self._loop().verdict().cost

    @property
    def setup(self) -> Setup:
        """The whole fleet's limits and barriers, as edits have left them."""
        return self._prepared.with_own_cost().setup if self._started is None else self._started.setup

    @property
    def resolved(self) -> dict[str, Any]:
        """What each "auto" came to. An automatic β follows the demand, so this is its latest value."""
        return self._scores.resolved

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of each file that the scenario names."""
        return self._prepared.input_hashes

    def observe(self) -> Seen:
        """What the controller will be told on the next step. Looking changes nothing."""
        with self._closing_on_failure():
            loop = self._loop()
            state, demand = loop.plant.sensed, loop.sense()
        assert demand.velocities is not None
        seen = Seen(
            t=loop.t,
            facilities=state.positions,
            facility_velocities=state.velocities,
            headings=state.headings,
            extras=state.extras,
            failed=loop.plant.failed,
            points=demand.positions,
            velocities=demand.velocities,
            weights=demand.weights,
            weight_rates=demand.weight_rates,
            consumption=demand.consumption,
            ids=demand.ids,
            uncertainty=demand.uncertainty,
            ages=demand.ages,
        )
        return Seen(**{name: deepcopy(each) for name, each in vars(seen).items()})

    def step(self, velocity: Floats | None = None) -> Frame:
        """Run one tick, and give the frame at its start. A static solve is one step.

        The controller decides, unless `velocity` (M, d) is given, which then goes through the safety filter.
        """
        self._require_running()
        if self._prepared.ticks == 0 and velocity is None:
            return list(self.frames())[-1]
        if velocity is not None:
            velocity = as_vectors("velocity", velocity, self._loop().plant.state.positions).copy()
            self._note_steering()
        frame = self._tick(velocity, "all")
        assert frame is not None
        return replace(frame, demand=_read_only(frame.demand), fleet=_read_only(frame.fleet))

    def frames(self) -> Iterator[Frame]:
        """Step to the end, and give each logged frame. A static solve gives one for each stage."""
        if self._prepared.ticks == 0 and not self.done:
            with self._closing_on_failure():
                precompile(self._features)
                for frame, answer in static_frames(self._prepared.with_own_cost(), self._scores):
                    if answer and self._writer is not None:
                        self._writer.write(frame)
                    yield frame
            self._close("finished")
        while not self.done:
            if (judged := self._tick(None, "logged")) is not None:
                yield judged

    def apply(self, edit: Mapping[str, Any]) -> None:
        """Change the run now. `edit` has the keys of an [[edits]] table, without `at`."""
        self._require_running()
        if not isinstance(edit, Mapping) or "at" in edit:
            raise InputError('an edit is a dict such as {"kind": "fail", "facility": 0}, and has no "at"')
        loop, table = self._loop(), {**edit, "at": float(f"{self.t:.12g}")}
        edited = self._edited.with_overrides({f"edits.{len(self._edited.edits)}": table})
        self._apply(loop, edited.edits[-1])
        self._edited = edited
        self._rewrite_scenario()

    def reset(self, seed: int | None = None) -> None:
        """Go back to time 0, without the edits that were applied, and with another seed if one is given."""
        if self.folder is not None:
            raise InputError(f"{self.folder} holds one run; make a new Simulation for another")
        prepared = self._stated
        if seed is not None and seed != prepared.scene.seed:
            prepared = prepare(prepared.scenario.with_overrides({"seed": seed}))
        if not isinstance(self._own, type) and hasattr(self._own, "reset"):
            self._own.reset()
        self._begin(prepared, self._start if prepared is self._stated else None)

    def flush(self) -> None:
        """Put all frames so far on disk, as before a pause."""
        if self._writer is not None:
            self._writer.flush()

    def close(self) -> None:
        """End the run here, and close its folder."""
        self._close("interrupted")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, Exception):
            self._close("failed", str(error))
        else:
            self.close()

    def __getstate__(self) -> bytes:
        self._require_unlogged()
        return super().__getstate__()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        self._require_unlogged()
        # The scenario and its data never change, so copies share them.
        shared = (self._stated, self._stated.scenario, self._stated.demand, self._edited, self.scene)
        memo.update({id(each): each for each in shared})
        if not self._prepared.files.loaded:
            return super().__deepcopy__(memo)
        copy = memo[id(self)] = object.__new__(type(self))
        vars(copy).update(independent(vars(self), memo))
        return copy

    def __repr__(self) -> str:
        return f"<Simulation {self.scene.name!r}, {self.status}, t = {self.t:g} of {self.scene.duration:g} s>"

    def _begin(self, prepared: Prepared, start: Floats | None = None) -> None:
        self._stated, self._edited, self._start = prepared, prepared.scenario, start
        self._prepared = replace(prepared, files=UserFiles())
        self.scene = prepared.scene
        self.status = "running"
        self._steered = False
        self._features = run_features(prepared, self._own)
        if self._own is not None:
            forecast = prepared.scenario.controller.forecast
            name = part_name(self._own)
            self.scene = replace(
                self.scene, controller=name, forecast=None if forecast == "velocity" else forecast
            )
        self._scores = Scores(self.scene, self._warm_up, prepared.scenario.sensing.velocity)
        self._started: Loop | None = None
        self._due = list(reversed(prepared.edits))
        # The events of frames that were stepped but not logged. They go out with the next logged one.
        self._unlogged: tuple[tuple[float, Event], ...] = ()

    def _loop(self) -> Loop:
        """The moving run. The fleet is placed on first use, which may take a while."""
        if self._prepared.ticks == 0:
            raise InputError("a static solve (time.duration = 0) has no ticks to observe, steer or edit")
        if self._started is None:
            precompile(scene_features(self._prepared))
            known = self._prepared if self._start is None else replace(self._prepared, start=self._start)
            self._prepared, self._start = launched(known, self._own)
            self._started = Loop(self._prepared, self._start.copy(), self._scores, self._own)
            self._apply_due(self._started)
        return self._started

    def _note_steering(self) -> None:
        if not self._steered:
            self._steered = True
            self._loop().events.append((self.t, Event("steering", "velocities are given from outside")))
            self._rewrite_scenario()

    def _tick(self, velocity: Floats | None, frames: Literal["all", "logged", "none"]) -> Frame | None:
        with self._closing_on_failure():
            if velocity is None:
                precompile(self._features)
            loop = self._loop()
            last = loop.tick == self._prepared.ticks
            logged = last or loop.tick % self.scene.every == 0
            frame = loop.step(velocity, logged, frames == "all" or (logged and frames == "logged"))
            if frame is not None and self._writer is not None:
                self._unlogged += frame.events
                if logged:
                    events, self._unlogged = self._unlogged, ()
                    self._writer.write(replace(frame, events=events))
            if last:
                self._close("finished")
            else:  # after the log, so that an error in the user's motion law loses no frame
                loop.advance()
            self._apply_due(loop)
        return frame

    def _apply_due(self, loop: Loop) -> None:
        while self._due and self._due[-1][0] <= loop.tick:
            edit = self._due.pop()[1]
            try:
                self._apply(loop, edit)
            except UserCodeError:
                raise
            except InputError as error:
                # An earlier edit may have removed what this one is for, which must not end the run.
                loop.events.append((loop.t, Event("edit", f"{edit.kind} was refused: {error}")))
                doubt = f"the edit {edit.kind!r} at t = {edit.at:g} was refused: {error}"
                warnings.warn(doubt, SimtrackWarning, stacklevel=2)

    def _apply(self, loop: Loop, edit: Edit) -> None:
        if (event := apply_edit(edit, loop)) is not None:
            loop.events.append((loop.t, event))
        if edit.kind == "controller":
            for doubt in ignored_settings(loop.settings):
                warnings.warn(doubt, SimtrackWarning, stacklevel=3)

    def _rewrite_scenario(self) -> None:
        if self._writer is not None:
            added = set(self._edited.files) - set(self._prepared.scenario.files)
            self._writer.rewrite_scenario(self._toml(), {path.name: file_hash(path) for path in added})

    def _toml(self) -> str:
        assert self.folder is not None
        toml = self._edited.to_toml(self.folder)
        if not self._steered and self._own is None:
            return toml
        outside = "velocities" if self._steered else self.scene.controller
        return (
            f"# This run was steered by {outside} given in Python, so this file does not repeat it.\n{toml}"
        )

    @contextmanager
    def _closing_on_failure(self, kind: type[Exception] = Exception) -> Iterator[None]:
        try:
            yield
        except kind as error:
            if isinstance(error, UserCodeError) and "at t = " not in str(error):
                error.args = (f"at t = {self.t:g}, {error}",)
            self._close("failed", str(error))
            raise

    def _close(self, status: str, error: str | None = None) -> None:
        if self.done:
            return
        self.status = status
        if self._writer is not None:
            if late := [*self._unlogged, *(() if self._started is None else self._started.events)]:
                self._writer.write_events(late)
            self._writer.close(status, self.summary, self.resolved, error)

    def _require_running(self) -> None:
        if self.done:
            raise InputError(f"the run has ended ({self.status}) at t = {self.t:g}; reset() starts it again")

    def _require_unlogged(self) -> None:
        if self.folder is not None:
            raise InputError(f"a Simulation that logs to {self.folder} cannot be copied; leave out `out`")


def _read_only(record: Any) -> Any:
    """A dataclass with read-only views of its arrays, which the run still uses."""
    views = {name: each.view() for name, each in vars(record).items() if isinstance(each, np.ndarray)}
    for view in views.values():
        view.setflags(write=False)
    return type(record)(**vars(record) | views)
