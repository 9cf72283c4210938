"""The keys of a scenario's tables, with their types and defaults. The demand's are in `groups`."""

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from simtrack import methods
from simtrack.base.choices import as_listed, suggestion
from simtrack.base.sizes import MAX_FACILITIES
from simtrack.base.user_calls import split_reference
from simtrack.costs import COSTS
from simtrack.model.control import BeliefKind, Feedforward, SafetyLevel
from simtrack.scenario.groups import Motions, keyed_motions
from simtrack.world import units
from simtrack.world.motions.law import Motion
from simtrack.world.section import (
    ACCELERATION,
    ANGLE,
    RATE,
    TURN_RATE,
    Amount,
    Count,
    Distance,
    Flag,
    Length,
    Number,
    Period,
    Positive,
    Seconds,
    Section,
    Speed,
    Text,
    Vector,
    Whole,
    chosen_by,
    either,
    one_or_list,
    own_part,
)

DEFAULT_DURATION = 60.0
LOAD_LIMITS = ("min_load", "max_load", "min_share", "max_share")
RADIO_KEYS = dict.fromkeys(("comm_range", "radio_range"), "it belongs under [network], as range")
MAX_SEEDS = 1_000_000
MAX_ROUNDS = 1000
_SHAPES = ({"center", "radius"}, {"polygon"}, {"polygon", "holes"}, {"geojson"}, {"geojson", "layer"})


def _listed_or_own(noun: str, names: Collection[str]) -> AfterValidator:
    """An annotation: one of `names`, in any case, or a class in a file of the user's."""

    def checked(text: str) -> str:
        if (text := as_listed(text, names)) in names or split_reference(text):
            return text
        if ".py" in text or ":" in text:
            raise ValueError(f'a {noun} of your own is named as "file.py:Class"')
        raise ValueError(f"unknown {noun}; {suggestion(text, names)}")

    return AfterValidator(checked)


def _auto_or(number: Any) -> Any:
    """An annotation: "auto", or a `number`. Any other single word is a slip for "auto"."""
    return chosen_by(lambda value: Literal["auto"] if isinstance(value, str) and value.isalpha() else number)


Amounts = Annotated[float | list[float], one_or_list(Amount)]
Distances = Annotated[float | list[float], one_or_list(Distance)]
Lengths = Annotated[float | list[float], one_or_list(Length)]
Speeds = Annotated[float | list[float], one_or_list(Speed)]
Angles = Annotated[float | list[float], one_or_list(Annotated[Number, ANGLE])]
TurnRates = Annotated[float | list[float], one_or_list(Annotated[Positive, TURN_RATE])]
Accelerations = Annotated[float | list[float], one_or_list(Annotated[Positive, ACCELERATION])]
Ceilings = Annotated[float | list[float], one_or_list(Annotated[float, Field(strict=True, ge=0)])]
Automatic = Annotated[float | Literal["auto"], _auto_or(Positive)]
Fraction = Annotated[Amount, Field(le=1)]
Periods = Annotated[float | list[float], one_or_list(Period)]
Charges = Annotated[float | list[float], one_or_list(Annotated[Positive, Field(le=1)])]
Ring = Annotated[list[Vector], Field(min_length=3)]
StartRule = Literal["random", "best-fixed", "first-half"]
FIXED_POSTS = ("best-fixed", "first-half")
Start = Annotated[list[list[float]] | StartRule, either(str, StartRule, list[Vector])]


class Time(Section):
    duration: Seconds | None = None
    dt: Period = 0.04


class LoadLimits(Section):
    min_load: Amounts | None = None
    max_load: Ceilings | None = None
    min_share: Amounts | None = None
    max_share: Amounts | None = None


class _Counted(Section):
    count: Annotated[Count, Field(le=MAX_FACILITIES)]


class Facilities(LoadLimits, _Counted):
    misplaced: ClassVar = RADIO_KEYS

    max_speed: Speeds | None = None
    min_separation: Distances | None = None
    min_clearance: Distance = 0.0
    range: Lengths | None = None
    model: Literal["point", "unicycle", "double-integrator", "fixed-wing"] = "point"
    max_turn_rate: TurnRates | None = None
    max_acceleration: Accelerations | None = None
    min_speed: Speeds | None = None
    wheel_base: Lengths | None = None
    drift: Motions | None = None
    start: Start | None = None
    base: Vector | None = None
    sites: Annotated[str | list[list[float]], either(str, Text, list[Vector])] | None = None
    names: list[Text] | None = None
    start_heading: Angles | None = None
    endurance: Periods | None = None
    idle_power: Fraction | None = None
    charge_time: Periods | None = None
    start_charge: Charges | None = None
    chargers: list[Vector] | None = None

    @property
    def drifts(self) -> dict[str, Motion]:
        """The laws of the drift, by their keys."""
        return keyed_motions("drift", self.drift)

    @field_validator("range", mode="before")
    @classmethod
    def _time_as_distance(cls, value: Any, info: ValidationInfo) -> Any:
        """A range that is a time becomes the distance covered in it at each facility's top speed."""
        ranges, speeds = value if isinstance(value, list) else [value], info.data.get("max_speed")
        if not any(map(units.TIME.fits, ranges)):
            return value
        if speeds is None:
            raise ValueError("is a time, which needs a max_speed to become a distance")
        if isinstance(speeds, list) and ranges is value and len(speeds) != len(ranges):
            raise ValueError(f"has {len(ranges)} values for {len(speeds)} facilities")
        pairs = zip(*np.broadcast_arrays(np.array(ranges, object), np.array(speeds, object)), strict=True)
        ranges = [
            units.TIME.convert(each) * speed if units.TIME.fits(each) else each for each, speed in pairs
        ]
        return ranges if isinstance(value, list) or isinstance(speeds, list) else ranges[0]

    @field_validator("*")
    @classmethod
    def _one_per_facility(cls, value: Any, info: ValidationInfo) -> Any:
        count = info.data.get("count")
        any_length = info.field_name in ("base", "sites", "names", "drift", "chargers")
        if isinstance(value, list) and count not in (None, len(value)) and not any_length:
            raise ValueError(f"has {len(value)} values for {count} facilities")
        return value

    @model_validator(mode="after")
    def _unambiguous(self) -> Self:
        if self.start is not None and self.base is not None:
            raise ValueError("has both start and base; give one")
        for key in ("idle_power", "charge_time", "start_charge", "chargers"):
            if getattr(self, key) is not None and self.endurance is None:
                raise ValueError(f"has {key}, which needs an endurance")
        if self.chargers and self.charge_time is None:
            raise ValueError("has chargers, which need a charge_time")
        if self.names and len(set(self.names)) < len(self.names):
            raise ValueError(f"names has {max(self.names, key=self.names.count)!r} more than once")
        return self


class Shape(Section):
    """A disc or a polygon."""

    center: Vector | None = None
    radius: Length | None = None
    polygon: Ring | None = None
    holes: list[Ring] | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = {key for key, value in self if value is not None} - {"kind", "at"}
        if given not in _SHAPES:
            or_file = ", or geojson" * hasattr(self, "geojson")
            raise ValueError(f"needs center and radius, or polygon{or_file}")
        return self


class ObstacleTable(Shape):
    geojson: Text | None = None
    layer: Text | None = None


class DomainTable(Section):
    """A `box`, as its lower and its upper corner, or a `polygon`, which may have `holes`."""

    box: list[Vector] | None = None
    polygon: Ring | None = None
    holes: list[Ring] | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given not in ({"box"}, {"polygon"}, {"polygon", "holes"}):
            raise ValueError("needs either box or polygon")
        if self.box is not None and (len(self.box) != 2 or len(self.box[0]) != len(self.box[1])):
            raise ValueError("box needs a lower and an upper corner, such as [[-5, -5], [5, 5]]")
        return self

    @property
    def dimension(self) -> int:
        """How many coordinates its positions have."""
        return 2 if self.box is None else len(self.box[0])


class Failure(Section):
    facility: Whole
    at: Seconds
    until: Seconds | None = None

    @model_validator(mode="after")
    def _lasts_a_while(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise ValueError(f"until = {self.until:g} must be after at = {self.at:g}")
        return self


class BarrierTable(Section):
    kind: Annotated[Text, own_part("class", "Fence")]
    options: dict[str, Any] = Field(default_factory=dict)


class LimitChange(LoadLimits):
    at: Seconds
    over: Seconds = 0.0
    facility: Whole | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if all(getattr(self, name) is None for name in LOAD_LIMITS):
            raise ValueError(f"needs one of {', '.join(LOAD_LIMITS)}")
        return self


class ControllerTable(Section):
    misplaced: ClassVar = RADIO_KEYS

    kind: Annotated[Text, _listed_or_own("controller", methods.CONTROLLERS | methods.PLACERS)] = "clf-cbf"
    feedforward: Feedforward = "exact"
    replan: Flag = True
    cost: Annotated[Text, _listed_or_own("cost", COSTS)] = "squared-distance"
    cost_options: dict[str, Any] | None = None
    gain: Annotated[float | Literal["auto"], _auto_or(Annotated[Positive, RATE])] = "auto"
    beta: Automatic = "auto"
    sharpness: Automatic = "auto"
    safety: SafetyLevel = "full"
    forecast: Literal["velocity", "model", "perfect"] = "velocity"
    horizon: Annotated[float | Literal["auto"], _auto_or(Period)] = "auto"
    move_cost: Amount = 1.0
    explore: Amount = 1.0
    dead_band: Amount = 0.0
    lead: Seconds = 0.0
    charge_below: Annotated[Positive, Field(lt=1)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def planned_with(self) -> str | None:
        """The forecast that the controller is given, if it plans ahead."""
        if (method := methods.CONTROLLERS.get(self.kind)) is None:
            return self.forecast if split_reference(self.kind) and self.forecast != "velocity" else None
        looks_ahead = self.lead > 0 if "lead" in method.keys else "forecast" in method.keys and self.replan
        return self.forecast if looks_ahead else None


class Sensing(Section):
    misplaced: ClassVar = RADIO_KEYS

    velocity: Literal["known", "estimated"] = "known"
    drift: Literal["known", "bounded"] = "known"
    position_noise: Distance = 0.0
    noise: Distance = 0.0
    dropout: Annotated[Amount, Field(lt=1)] = 0.0
    delay: Seconds = 0.0
    belief: BeliefKind | None = None
    value_noise: Amount = 0.0
    range: Length | None = None
    line_of_sight: Flag = False


class NetworkTable(Section):
    range: Length | None = None
    loss: Annotated[Amount, Field(le=1)] = 0.0
    latency: Seconds = 0.0
    rounds: Annotated[Count, Field(le=MAX_ROUNDS)] = 1
    keep_connected: Flag = False
    share_maps: Flag = True
    line_of_sight: Flag = False

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.keep_connected and self.range is None:
            raise ValueError("keep_connected needs a range")
        return self


class Log(Section):
    every: Count = 1
    demand: Flag = True


class Contender(ControllerTable):
    """One controller of a study. What it does not set comes from the scenario's [controller]."""

    name: Text

    @property
    def overrides(self) -> dict[str, Any]:
        """What turns the scenario into this contender's."""
        keys = [key for key in ControllerTable.model_fields if key in self.model_fields_set]
        return {f"controller.{key}": getattr(self, key) for key in keys}


class Goal(Section):
    """A share `covered` for `time_share` of the time, or a `response_time` for `task_share` of the tasks."""

    covered: Fraction | None = None
    time_share: Fraction = 1.0
    response_time: Period | None = None
    task_share: Fraction = 1.0
    fixed_posts: Flag = True

    @property
    def metric(self) -> str:
        """The share by which a run is held against the goal."""
        return "time_share" if self.response_time is None else "task_share"

    @property
    def share(self) -> float:
        """How large that must be."""
        return getattr(self, self.metric)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        other = self.task_share if self.response_time is None else self.time_share
        if (self.covered is None) == (self.response_time is None) or other != 1:
            raise ValueError("needs either covered, with time_share, or response_time, with task_share")
        return self


def _dotted(table: Any) -> Any:
    """Without its quotes, the key facilities.count is a table in a table. Take it as meant."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _dotted(value) if isinstance(value, dict) else {"": value}
        flat |= {f"{key}.{rest}" if rest else key: values for rest, values in inner.items()}
    return flat


Sweep = Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)]
SeedList = Annotated[list[Whole], Field(min_length=1)]


class CaseTable(Section):
    """One scene of a study: its own scenario, another .toml file or a shipped one, with some keys changed."""

    name: Text
    scenario: Text | None = None
    unset: list[Text] = Field(default_factory=list)
    set: Annotated[dict[str, Any], BeforeValidator(_dotted)] = Field(default_factory=dict)


class StudyTable(Section):
    """`seeds` is a count or a list. With no `controllers`, the scenario's own is studied."""

    misplaced: ClassVar = {"seed": "did you mean 'seeds'?"}

    controllers: list[Contender] = Field(default_factory=list)
    seeds: Annotated[int | list[int], either(list, SeedList, Annotated[Count, Field(le=MAX_SEEDS)])] = 10
    sweep: Sweep = Field(default_factory=dict)
    cases: list[CaseTable] = Field(default_factory=list)
    tradeoff: Annotated[list[Text], Field(min_length=2, max_length=2)] | None = None
    reference: Text | None = None
    warm_up: Seconds = 0.0
    logs: Flag = False
    goal: Goal | None = None
    files: list[Text] = Field(default_factory=list)
