"""The building blocks of a scenario's tables. Motion laws declare their own keys with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from simtrack.model.choices import suggestion
from simtrack.model.sizes import MAX_DIMENSION

# Far enough from the ends of float64 that speed × time, squared and summed, stays finite.
LARGEST = 1e30


def _moderate(value: float) -> float:
    if not abs(value) <= LARGEST:
        raise ValueError(f"must be finite and at most {LARGEST:g} in size")
    if 0 < abs(value) < 1 / LARGEST:
        raise ValueError(f"is too close to zero: the least size is {1 / LARGEST:g}")
    return value


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("must not be zero")
    return value


Number = Annotated[float, Field(strict=True), AfterValidator(_moderate)]
Positive = Annotated[float, Field(strict=True, gt=0), AfterValidator(_moderate)]
Amount = Annotated[float, Field(strict=True, ge=0), AfterValidator(_moderate)]
NotZero = Annotated[Number, AfterValidator(_not_zero)]
Whole = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Count = Annotated[int, Field(strict=True, ge=1, lt=2**63)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(strict=True, min_length=1)]
Vector = Annotated[list[Number], Field(min_length=1, max_length=MAX_DIMENSION)]


@dataclass(frozen=True)
class UnknownKey:
    """Stands in for the value of a key that does not exist, and carries a hint to the error message."""

    value: Any
    hint: str


class Section(BaseModel):
    """A table of a scenario: frozen, and with no keys but its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # Keys that exist, but not here, each with what to tell the user.
    misplaced: ClassVar[Mapping[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {
            key: value if key in cls.model_fields else UnknownKey(value, cls._hint(key))
            for key, value in table.items()
        }

    @classmethod
    def _hint(cls, key: str) -> str:
        if key in cls.misplaced:
            return cls.misplaced[key]
        alike = [name for name in cls.model_fields if name.lower() == str(key).lower()]
        near = suggestion(key, [*cls.model_fields, *cls.misplaced])
        if alike or near.startswith("choose"):
            return suggestion(alike[0] if alike else key, cls.model_fields)
        return near
