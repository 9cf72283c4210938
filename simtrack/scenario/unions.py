"""Keys that take more than one form. The form is chosen first, so an error speaks of that form alone."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, GetPydanticSchema, TypeAdapter
from pydantic_core import core_schema

from simtrack.base.choices import suggestion
from simtrack.world.section import Section, Text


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
