"""The keys of a [[demand]] table: generated points, a file, a density or a model."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from simtrack.base.sizes import MAX_POINTS
from simtrack.base.user_calls import split_reference
from simtrack.world.motions import MOTIONS
from simtrack.world.motions.law import Motion
from simtrack.world.section import (
    ANGLE,
    RATE,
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
    Text,
    Vector,
    Whole,
    by_kind,
    chosen_by,
    either,
    one_or_list,
    own_part,
)

UNIFORM = "uniform"
_MOST_DRAWN = 1000


def _known_density(text: str) -> str:
    if text.lower() != UNIFORM and split_reference(text) is None:
        raise ValueError('must be "uniform", or name a file and a function in it, such as "mine.py:phi"')
    return UNIFORM if text.lower() == UNIFORM else text


AnyMotion = Annotated[Motion, by_kind("motion", MOTIONS)]
Motions = Annotated[Motion | list[Motion], one_or_list(AnyMotion)]
ColumnKey = Annotated[str | int, either(str, Text, Whole)]

_SOURCES = ("tracks", "points", "events", "gaussians", "random_gaussians", "density", "image", "model")
FORMAT_KEYS = ("columns", "skip_rows", "decimal", "where", "crs", "layer", "encoding", "drop_outliers")
TIME_KEYS = ("time_scale", "time_format")
TRACK_KEYS = ("max_gap", "interval", "start_together")
# What to say of a key in a group that does not have it.
_OTHER_GROUPS = {
    **dict.fromkeys(_SOURCES, f"a group has only one of {', '.join(_SOURCES)}"),
    **dict.fromkeys(("count", "center", "spread"), "only a generated group has it, not one from a file"),
    **dict.fromkeys(FORMAT_KEYS, "only a group with points, tracks or events has it"),
    **dict.fromkeys(TIME_KEYS, "only a group with tracks or events has it"),
    **dict.fromkeys(TRACK_KEYS, "only a group with tracks has it"),
    "lifetime": "only a group with events has it",
    "service_time": "only a group with events, or a density with arrivals, has it",
    **dict.fromkeys(("arrivals", "resolution", "stale"), "only a density has it"),
    "options": "only a group with a model has it",
    "invert": "only a group with an image has it",
}


def keyed_motions(key: str, stated: Motion | list[Motion] | None) -> dict[str, Motion]:
    """The laws that are stated under `key`, by their dotted keys."""
    if isinstance(stated, list):
        return {f"{key}.{index}": motion for index, motion in enumerate(stated)}
    return {} if stated is None else {key: stated}


class Timed(Section):
    """Something that is present from `enter` until just before `leave`."""

    enter: Seconds = 0.0
    leave: Seconds | None = None

    @model_validator(mode="after")
    def _stays_a_while(self) -> Self:
        if self.leave is not None and self.leave <= self.enter:
            raise ValueError(f"leave = {self.leave:g} must be after enter = {self.enter:g}")
        return self


class Moving(Section):
    """Something that moves by one law, or by several whose velocities add up."""

    motion: Motions | None = None

    @property
    def motions(self) -> dict[str, Motion]:
        """The laws by their keys."""
        return keyed_motions("motion", self.motion)


class _Weighted(Section):
    name: Text | None = None
    weight: Amount = 1.0
    consumption: Amount = 1.0


class DemandTable(Timed, _Weighted):
    """What every group has. `weight` and `consumption` multiply those in a file or of a density."""

    misplaced: ClassVar = _OTHER_GROUPS

    @property
    def file(self) -> str:
        """The data file that it is read from, or nothing."""
        keys = ("tracks", "points", "events", "image")
        return next((getattr(self, key) for key in keys if hasattr(self, key)), "")


class Generated(Moving, DemandTable):
    count: Annotated[Count, Field(le=MAX_POINTS)] = 100
    center: Vector | None = None
    spread: Annotated[float | list[float], one_or_list(Distance)] = 1.0


class FromFile(DemandTable):
    columns: dict[str, ColumnKey] | None = None
    skip_rows: Whole | None = None
    decimal: Literal[".", ","] | None = None
    where: Text | None = None
    crs: Text | None = None
    layer: Text | None = None
    encoding: Text | None = None
    drop_outliers: Flag | None = None


class Points(Moving, FromFile):
    points: Text


class Recorded(FromFile):
    """A file with times, which sets the run's clock."""

    misplaced: ClassVar = _OTHER_GROUPS | {"motion": "recorded tracks and events move as they were recorded"}

    time_scale: Period = 1.0
    time_format: Text | None = None


class Tracks(Recorded):
    tracks: Text
    max_gap: Period | None = None
    interval: Period | None = None
    start_together: Flag | None = None


class Events(Recorded):
    events: Text
    lifetime: Period | None = None
    service_time: Seconds | None = None


class Pulse(Section):
    """Multiplies a weight by 1 + depth sin(2πt / period + phase)."""

    period: Period
    depth: Annotated[Amount, Field(le=1)] = 0.5
    phase: Annotated[Number, ANGLE] = 0.0


class Gaussian(Moving, Timed):
    """`weight` is the integral over all space. It takes `fade` seconds to enter, and to leave."""

    center: Vector | None = None
    spread: Annotated[float | list[float], one_or_list(Length)] = 1.0
    weight: Amount = 1.0
    pulse: Pulse | None = None
    fade: Seconds = 0.0


class DensityTable(DemandTable):
    """A density over the domain, sampled on `resolution` cells along its longest side."""

    misplaced: ClassVar = _OTHER_GROUPS | {
        "count": "a density has a resolution instead",
        **dict.fromkeys(
            ("center", "spread", "motion", "pulse", "fade"), "it belongs in an entry of gaussians"
        ),
    }

    resolution: Annotated[Count, Field(le=MAX_POINTS)] | None = None
    stale: Flag = False
    arrivals: Annotated[Positive, RATE] | None = None
    service_time: Seconds | None = None

    @model_validator(mode="after")
    def _tasks_are_whole(self) -> Self:
        if (self.arrivals is None) != (self.service_time is None):
            raise ValueError("makes tasks only with both arrivals and service_time, which may be 0")
        return self


class Gaussians(DensityTable):
    gaussians: Annotated[list[Gaussian], Field(min_length=1)]


def _interval(bounds: list[float]) -> list[float]:
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise ValueError("needs one number, or the least and the greatest, such as [40, 60]")
    return bounds


def _one_or_interval(item: Any) -> Any:
    return either(list, Annotated[list[item], AfterValidator(_interval)], item)


class GaussianDraw(Moving):
    """So many Gaussians, with centres drawn evenly over the domain, and the rest between their bounds."""

    count: Annotated[Count, Field(le=_MOST_DRAWN)]
    spread: Annotated[float | list[float], _one_or_interval(Length)] = 1.0
    weight: Annotated[float | list[float], _one_or_interval(Amount)] = 1.0


class RandomGaussians(DensityTable):
    random_gaussians: GaussianDraw


class Formula(DensityTable):
    density: Annotated[Text, AfterValidator(_known_density)]


class Image(DensityTable):
    image: Text
    invert: Flag = False


class Modelled(DemandTable):
    misplaced: ClassVar = _OTHER_GROUPS | dict.fromkeys(
        ("count", "center", "spread", "motion"), "a model decides that itself; its own keys go in options"
    )

    model: Annotated[Text, own_part("class", "Fire")]
    options: dict[str, Any] = Field(default_factory=dict)


def _group_type(table: Any) -> type[DemandTable]:
    densities = Gaussians, RandomGaussians, Formula, Image
    types: tuple[type[DemandTable], ...] = Tracks, Points, Events, *densities, Modelled
    kinds = zip(_SOURCES, types, strict=True)
    return next((kind for key, kind in kinds if isinstance(table, dict) and key in table), Generated)


AnyGroup = Annotated[
    Generated | Points | Tracks | Events | Gaussians | RandomGaussians | Formula | Image | Modelled,
    chosen_by(_group_type),
]
