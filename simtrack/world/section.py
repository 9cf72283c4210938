"""The building blocks of a scenario's tables: the types of values, and the base class of a table."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    TypeAdapter,
    WrapValidator,
    model_validator,
)
from pydantic_core import core_schema

from simtrack.base.choices import as_listed, suggestion
from simtrack.base.sizes import MAX_DIMENSION
from simtrack.base.user_calls import split_reference
from simtrack.world import units
from simtrack.world.places import Metres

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


def _coordinate(value: Any, validate: Any) -> float:
    return Metres(validate(units.LENGTH.convert(value))) if isinstance(value, str) else validate(value)


Number = Annotated[float, Field(strict=True), AfterValidator(_moderate)]
Positive = Annotated[float, Field(strict=True, gt=0), AfterValidator(_moderate)]
Amount = Annotated[float, Field(strict=True, ge=0), AfterValidator(_moderate)]
NotZero = Annotated[Number, AfterValidator(_not_zero)]
Whole = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Count = Annotated[int, Field(strict=True, ge=1, lt=2**63)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(strict=True, min_length=1)]

# Each lets a number also be given as text with a unit of that kind: Annotated[Number, ANGLE].
LENGTH, TIME, SPEED, ACCELERATION, ANGLE, TURN_RATE, RATE = (
    BeforeValidator(quantity.convert) for quantity in units.QUANTITIES
)
Distance = Annotated[Amount, LENGTH]
Length = Annotated[Positive, LENGTH]
Seconds = Annotated[Amount, TIME]
Period = Annotated[Positive, TIME]
Speed = Annotated[Positive, SPEED]

ONE_PER_AXIS = Field(min_length=1, max_length=MAX_DIMENSION)
# A position, for `places.as_metres`.
Vector = Annotated[list[Annotated[Number, WrapValidator(_coordinate)]], ONE_PER_AXIS]
Velocity = Annotated[list[Annotated[Number, SPEED]], ONE_PER_AXIS]


def own_part(kind: str, example: str) -> AfterValidator:
    """An annotation: text that names a `kind` of thing in a file of the user's."""

    def checked(text: str) -> str:
        if split_reference(text) is None:
            raise ValueError(f'must name a file and a {kind} in it, such as "mine.py:{example}"')
        return text

    return AfterValidator(checked)


@dataclass(frozen=True)
class UnknownKey:
    """Stands in for the value of a key that does not exist, and carries a hint to the error message."""

    value: Any
    hint: str


class Section(BaseModel):
    """A table of a scenario: frozen, with no keys but its own, and with choices in any case."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # Keys that exist, but not here, each with what to tell the user.
    misplaced: ClassVar[Mapping[str, str]] = {}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        self.model_rebuild()  # or older pydantic cannot dump a table in a process that has validated none
        super().__setstate__(state)

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {key: cls._read(key, value) for key, value in table.items()}

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        if key not in cls.model_fields:
            return UnknownKey(value, cls._hint(key))
        return as_listed(value, _choices(cls.model_fields[key].annotation))

    @classmethod
    def _hint(cls, key: str) -> str:
        if key in cls.misplaced:
            return cls.misplaced[key]
        near = suggestion(key, [*cls.model_fields, *cls.misplaced])
        return suggestion(key, cls.model_fields) if near.startswith("choose") else near


def _choices(annotation: Any) -> Iterator[str]:
    """The words that a type allows."""
    for argument in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _choices(argument)
        elif isinstance(argument, str):
            yield argument


def chosen_by(choose: Callable[[Any], Any]) -> GetPydanticSchema:
    """An annotation that validates a value as the type that `choose` gives for it."""
    adapter = cache(TypeAdapter)
    schema = core_schema.no_info_plain_validator_function(
        lambda value: adapter(choose(value)).validate_python(value)
    )
    return GetPydanticSchema(lambda source, handler: dict(schema))


def by_kind(noun: str, types: Mapping[str, type[Section]]) -> GetPydanticSchema:
    """An annotation: the one of `types` that a table's `kind` names. `noun` says what they are."""

    def refuse(kind: str) -> str:
        raise ValueError(f"unknown {noun}; {suggestion(kind, types)}")

    class Unknown(Section):
        model_config = ConfigDict(extra="ignore")

        kind: Annotated[Text, AfterValidator(refuse)]

    def choose(table: Any) -> type[Section]:
        kind = table.get("kind") if isinstance(table, dict) else None
        return types.get(str(kind).lower(), Unknown)

    return chosen_by(choose)


def either(form: type, then: Any, otherwise: Any) -> GetPydanticSchema:
    """An annotation: the type `then` for a value that is an instance of `form`, else `otherwise`."""
    return chosen_by(lambda value: then if isinstance(value, form) else otherwise)


def one_or_list(item: Any) -> GetPydanticSchema:
    """An annotation: one `item`, or a list of them."""
    return either(list, list[item], item)
