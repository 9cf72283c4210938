"""The keys of an [[edits]] table: a change to a run at time `at`, which no controller knows of before."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import model_validator

from simtrack.scenario import schema
from simtrack.scenario.groups import Generated
from simtrack.world.clock import first_tick
from simtrack.world.section import Length, Seconds, Section, Text, Vector, Whole, by_kind


class Edit(Section):
    kind: Text
    at: Seconds


class Fail(Edit):
    facility: Whole


class Restore(Edit):
    facility: Whole


class Move(Edit):
    facility: Whole
    to: Vector


class ChangeLimit(schema.LimitChange, Edit):
    """Its keys are those of [[limit_changes]]."""


class AddDemand(Generated, Edit):
    """Its keys are those of a generated [[demand]] group."""

    misplaced: ClassVar = dict.fromkeys(Generated.misplaced, "an edit adds generated points only")


class RemoveDemand(Edit):
    center: Vector | None = None
    radius: Length | None = None
    group: Whole | None = None

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if (self.center is None) != (self.radius is None) or (self.center is None) == (self.group is None):
            raise ValueError("needs center and radius, or group")
        return self


class AddObstacle(schema.Shape, Edit):
    """Its keys are those of [[obstacles]], without a file."""


class RemoveObstacle(Edit):
    obstacle: Whole


class SwitchController(Edit):
    controller: schema.ControllerTable


EDITS: dict[str, type[Edit]] = {
    "fail": Fail,
    "restore": Restore,
    "move": Move,
    "limit": ChangeLimit,
    "add-demand": AddDemand,
    "remove-demand": RemoveDemand,
    "add-obstacle": AddObstacle,
    "remove-obstacle": RemoveObstacle,
    "controller": SwitchController,
}
AnyEdit = Annotated[Edit, by_kind("edit", EDITS)]


def timetable(
    failures: Sequence[schema.Failure], edits: Sequence[Edit], dt: float
) -> tuple[tuple[int, Edit], ...]:
    """Failures and edits, all as edits with their ticks, in order. Overlapping failures count as one."""
    listed: list[Edit] = []
    ends: dict[int, float] = {}
    for failure in sorted(failures, key=lambda failure: (failure.at, failure.facility)):
        facility, until = failure.facility, float("inf") if failure.until is None else failure.until
        if failure.at > ends.get(facility, -1.0):
            listed += _restored(facility, ends.get(facility))
            listed.append(Fail(kind="fail", at=failure.at, facility=facility))
        ends[facility] = max(until, ends.get(facility, 0.0))
    listed += [edit for facility, until in ends.items() for edit in _restored(facility, until)]
    listed.sort(key=lambda edit: edit.at)
    timed = [(first_tick(edit.at, dt), edit) for edit in [*listed, *edits]]
    return tuple(sorted(timed, key=lambda pair: pair[0]))


def _restored(facility: int, until: float | None) -> list[Edit]:
    return [] if until in (None, float("inf")) else [Restore(kind="restore", at=until, facility=facility)]
