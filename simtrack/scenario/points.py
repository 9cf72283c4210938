"""[[demand]] tables of points, tracks, events and models, made ready to become groups of a world."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.base.text import counted
from simtrack.base.user_calls import make_own, part_name
from simtrack.model.control import Setup
from simtrack.scenario.context import Context
from simtrack.scenario.groups import DemandTable, Events, Generated, Modelled, Moving, Points, Tracks
from simtrack.scenario.problems import Problems
from simtrack.scenario.sources import in_metres
from simtrack.world.arrivals import LoggedTasks, TaskSource
from simtrack.world.clock import TOLERANCE
from simtrack.world.group import Group, Members, MovingGroup
from simtrack.world.motions.law import Entry, Law, Sum
from simtrack.world.places import as_metres
from simtrack.world.reactive import DemandModel, ModelGroup
from simtrack.world.recordings import EventGroup, Recording, Records, TrackGroup
from simtrack.world.streams import Use, stream

Loader = Callable[[str], Any]

_TRIAL_POINTS = 100
# A model's points are not known beforehand. Each model has this many ids, after those of all other groups,
_MODEL_IDS = 10**12
# and is taken to have this many points at once, to estimate the size of a log and the work of a start.
_MODEL_POINTS = 1000


@dataclass(frozen=True)
class Slot:
    """A group's place in a run: its number, the first of its ids, and the run's context."""

    number: int
    first_id: int
    context: Context


class PreparedGroup:
    """A group with its data read. It owns `size` ids, and `names` holds the user's own for them, if any."""

    size: int
    most_at_once: int
    # How long each point stays, if they are events.
    lifetime: float | None = None
    names: NDArray | None = None
    tasks: TaskSource | None = None

    def __init__(self, group: DemandTable, slot: Slot) -> None:
        self.number, self.first_id, self.context = slot.number, slot.first_id, slot.context
        self.stay = slot.context.stay(group)
        self.source = f" from {PurePath(group.file).name}" if group.file else ""

    def start(self, load: Loader, setup: Setup) -> Group:
        """The group at tick 0. `load` gives the function that a "file.py:name" refers to."""
        raise NotImplementedError

    def describe(self) -> str:
        """What it is, in a few words."""
        raise NotImplementedError

    def check(self, problems: Problems) -> None:
        """Note what is wrong with its motions, without running any code of the user's."""

    def amounts_at_start(self) -> tuple[Floats, Floats]:
        """The weights and consumption of the points present at tick 0. NaN where the user's code decides."""
        demand = self.start(load_nothing, Setup()).demand(0)
        return (np.empty(0), np.empty(0)) if demand is None else (demand.weights, demand.consumption)

    def warnings(self) -> Iterator[str]:
        """Doubts about it."""
        yield from ()


class PreparedPoints(PreparedGroup):
    """A generated group, or one from a `table` of points."""

    def __init__(self, group: Generated | Points, table: Any, slot: Slot) -> None:
        super().__init__(group, slot)
        self._group, self._table = group, table
        if isinstance(group, Generated):
            self.size = group.count
            self._center = stated_center(group.center, group.spread, self.context)
        else:
            self.size, self.names = len(table.positions), table.ids
            self._center = in_metres(table, self.context.projection).mean(axis=0)
        self.most_at_once = self.size

    def start(self, load: Loader, setup: Setup) -> MovingGroup:
        positions = self._positions(self.size)
        law = sum_of_laws(self._group, self._entry(positions, load), self.context.seed, self.number)
        ids = np.arange(self.first_id, self.first_id + self.size)
        weights, consumption = _amounts(self._group, self._table, self.size)
        members = Members(weights, consumption, ids, np.full_like(ids, self.number))
        typical = self._positions(self.size, Use.TYPICAL_PLACES) if self.stay.start else None
        return MovingGroup(members, positions, law, self.stay, self.context.dt, typical)

    def describe(self) -> str:
        kinds = " + ".join(motion.kind for motion in self._group.motions.values())
        return f"{counted(self.size, 'point')}{self.source or ', generated'}, {kinds or 'at rest'}"

    def check(self, problems: Problems) -> None:
        entry = self._entry(self._positions(_TRIAL_POINTS), load_nothing)
        for key, motion in self._group.motions.items():
            with problems.under(f"demand.{self.number}.{key}."):
                motion.law(entry)

    def amounts_at_start(self) -> tuple[Floats, Floats]:
        weights, consumption = _amounts(self._group, self._table, self.size)
        return (weights, consumption) if 0 in self.stay else (weights[:0], consumption[:0])

    def _positions(self, most: int, use: Use = Use.PLACES) -> Floats:
        if not isinstance(self._group, Generated):
            return in_metres(self._table, self.context.projection)[:most].copy()
        shape = min(most, self.size), self.context.dimension
        return stream(self.context.seed, use, self.number).normal(self._center, self._group.spread, shape)

    def _entry(self, positions: Floats, load: Loader) -> Entry:
        context = self.context
        random = stream(context.seed, Use.MOTION, self.number)
        t = self.stay.start * context.dt
        return Entry(positions, self._center, t, context.dt, random, context.projection, load)


class PreparedRecording(PreparedGroup):
    """Recorded tracks or an event log, with an id for each track or event."""

    def __init__(self, group: Tracks | Events, table: Any, slot: Slot) -> None:
        super().__init__(group, slot)
        context, count = self.context, len(table.times)
        self.lifetime = (group.lifetime or 0.0) if isinstance(group, Events) else None
        self.size, self.names = (len(table.names), table.names) if self.lifetime is None else (count, None)
        ids = self.first_id + (table.track if self.lifetime is None else np.arange(count)).astype(np.int64)
        positions = in_metres(table, context.projection)
        records = Records(ids, table.times - context.epoch, positions, *_amounts(group, table, count))
        place = self.number, range(self.first_id, self.first_id + self.size), self.stay, context.dt
        if isinstance(group, Tracks):
            self._recording: Recording = TrackGroup(records, group.max_gap, *place)
        else:
            self._recording = EventGroup(records, group.lifetime or 0.0, *place)
            if group.service_time is not None:
                ticks = np.ceil(records.times / context.dt - TOLERANCE)
                rows = (self.stay.start <= ticks) & (ticks < self.stay.stop)
                log = records.times[rows], ticks[rows].astype(np.int64), positions[rows]
                self.tasks = LoggedTasks(self.number, group.service_time, *log)
        self.most_at_once = self._recording.most_at_once

    def start(self, load: Loader, setup: Setup) -> Recording:
        return copy(self._recording)

    def describe(self) -> str:
        if self.lifetime is None:
            return f"{counted(self.size, 'track')}{self.source}"
        if self.tasks is not None:
            return f"{counted(self.size, 'task')}{self.source}, each of {self.tasks.service_time:,g} s"
        return f"{counted(self.size, 'event')}{self.source}, each for {self.lifetime:,g} s"

    def warnings(self) -> Iterator[str]:
        if self.stay and not self.most_at_once and self.lifetime is None:
            yield "no track is present at any tick; see max_gap, time_scale and [time]"
        elif self.stay and not self.most_at_once:
            yield "no event is present at any tick; see enter, leave and time_scale"
        elif self.lifetime is not None and self.lifetime < self.context.dt:
            yield f"lifetime is below time.dt, so each event stays for one tick of {self.context.dt:g} s"


class PreparedModel(PreparedGroup):
    """The user's `DemandModel`."""

    size, most_at_once = 0, _MODEL_POINTS

    def __init__(self, group: Modelled, slot: Slot) -> None:
        super().__init__(group, slot)
        self._group, self._name = group, part_name(group.model)

    def start(self, load: Loader, setup: Setup) -> ModelGroup:
        group = self._group
        model = make_own(DemandModel, load, group.model, group.options, setup)
        ids = range((self.number + 1) * _MODEL_IDS, (self.number + 2) * _MODEL_IDS)
        amounts = {"weight": group.weight, "consumption": group.consumption}
        dt, dimension = self.context.dt, self.context.dimension
        return ModelGroup(model, self._name, ids, self.number, self.stay, dt, dimension=dimension, **amounts)

    def describe(self) -> str:
        return f"the model {self._name}, whose points are guessed at {_MODEL_POINTS:,}"

    def amounts_at_start(self) -> tuple[Floats, Floats]:
        return np.full(int(0 in self.stay), np.nan), np.ones(int(0 in self.stay))


def stated_center(center: list[float] | None, spread: float | list[float], context: Context) -> Floats:
    """The centre of a normal distribution in the plane of the run, once its spread is checked."""
    if isinstance(spread, list) and len(spread) != context.dimension:
        raise InputError(f"spread = {spread}: needs one number, or {context.dimension}")
    if center is None:
        return np.zeros(context.dimension)
    return as_metres("center", [center], context.dimension, context.projection)[0]


def sum_of_laws(moving: Moving, entry: Entry, seed: int, *owner: int) -> Law:
    """The laws of `moving`, each with a random stream of its own. An InputError starts with the key."""
    laws = []
    for number, (key, motion) in enumerate(moving.motions.items()):
        try:
            laws.append(motion.law(replace(entry, random=stream(seed, Use.MOTION, *owner, number))))
        except InputError as error:
            raise type(error)(f"{key}.{error}") from None
    return Sum(laws)


def load_nothing(reference: str) -> Any:
    """Stands in for the user's motions where no code of theirs may run."""
    return lambda t, x: 0 * x


def _amounts(group: DemandTable, table: Any, count: int) -> tuple[Floats, Floats]:
    def amount(factor: float, column: Floats | None) -> Floats:
        return np.full(count, factor) if column is None else factor * column

    columns = (None, None) if table is None else (table.weights, table.consumption)
    return amount(group.weight, columns[0]), amount(group.consumption, columns[1])
