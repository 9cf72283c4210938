"""The [map] table: the land, whether facilities keep off it, and the units that people read."""

from typing import Literal, Self

from pydantic import model_validator

from simtrack.world.section import Section, Text

WORLD = "world"


class MapTable(Section):
    """`land` is a polygon file, or "world" for the offline coastline."""

    land: Text | None = None
    keep_to: Literal["anywhere", "water"] = "anywhere"
    units: Literal["metric", "nautical"] = "metric"

    @model_validator(mode="after")
    def _has_land_to_avoid(self) -> Self:
        if self.keep_to == "water" and self.land is None:
            raise ValueError('keep_to = "water" needs land: a polygon file, or "world"')
        return self
