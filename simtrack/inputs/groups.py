"""The keys of a [[demand]] table, which is generated, read as points, or read as tracks."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from simtrack.inputs.unions import chosen_by, either, one_or_list
from simtrack.model.choices import suggestion
from simtrack.model.sizes import MAX_POINTS
from simtrack.world.motions import MOTIONS
from simtrack.world.motions.law import Motion
from simtrack.world.section import Amount, Count, Positive, Section, Text, Vector, Whole


def _refuse_kind(kind: str) -> str:
    raise ValueError(f"unknown motion; {suggestion(kind, MOTIONS)}")


class _UnknownMotion(Section):
    model_config = ConfigDict(extra="ignore")

    kind: Annotated[Text, AfterValidator(_refuse_kind)]


def _motion_type(table: Any) -> type[Section]:
    kind = table.get("kind") if isinstance(table, dict) else None
    return MOTIONS.get(str(kind), _UnknownMotion)


AnyMotion = Annotated[Motion, chosen_by(_motion_type)]
Column = Annotated[str | int, either(str, Text, Whole)]

_GENERATED = dict.fromkeys(
    ("count", "center", "spread"), "only a generated group has it, not one from a file"
)
_FILE = dict.fromkeys(("columns", "skip_rows", "decimal"), "only a group with points or tracks has it")
_TRACKS = dict.fromkeys(("time_scale", "time_format", "max_gap"), "only a group with tracks has it")
_SOURCE = dict.fromkeys(("points", "tracks"), "a group has points or tracks, not both")


class Group(Section):
    """What every group has. `weight` and `consumption` multiply those in a file."""

    name: Text | None = None
    weight: Amount = 1.0
    consumption: Amount = 1.0
    enter: Amount = 0.0
    leave: Amount | None = None

    @model_validator(mode="after")
    def _stays_a_while(self) -> Self:
        if self.leave is not None and self.leave <= self.enter:
            raise ValueError(f"leave = {self.leave:g} must be after enter = {self.enter:g}")
        return self


class Moving(Group):
    motion: Annotated[Motion | list[Motion], one_or_list(AnyMotion)] | None = None

    @property
    def motions(self) -> dict[str, Motion]:
        """The laws that add up, by their keys."""
        if isinstance(self.motion, list):
            return {f"motion.{index}": motion for index, motion in enumerate(self.motion)}
        return {} if self.motion is None else {"motion": self.motion}


class FromFile(Group):
    columns: dict[str, Column] | None = None
    skip_rows: Whole | None = None
    decimal: Literal[".", ","] | None = None


class Generated(Moving):
    misplaced: ClassVar = _FILE | _TRACKS | _SOURCE

    count: Annotated[Count, Field(le=MAX_POINTS)] = 100
    center: Vector | None = None
    spread: Annotated[float | list[float], one_or_list(Amount)] = 1.0


class Points(Moving, FromFile):
    misplaced: ClassVar = _GENERATED | _TRACKS

    points: Text


class Tracks(FromFile):
    misplaced: ClassVar = _GENERATED | _SOURCE | {"motion": "recorded tracks move as they were recorded"}

    tracks: Text
    time_scale: Positive = 1.0
    time_format: Text | None = None
    max_gap: Positive | None = None


def _group_type(table: Any) -> type[Group]:
    keys = table if isinstance(table, dict) else {}
    return Tracks if "tracks" in keys else Points if "points" in keys else Generated


AnyGroup = Annotated[Generated | Points | Tracks, chosen_by(_group_type)]
