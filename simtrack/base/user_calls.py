"""Calls of the user's own code. A fault names the part, the time, the file and the line."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from simtrack.base.arrays import Floats, as_floats
from simtrack.base.errors import InputError, UserCode, unusable

T = TypeVar("T")


def call_user(what: str, check: Callable[[Any], T], function: Any, /, *arguments: Any, **keywords: Any) -> T:
    """`check` of the function's result. It refuses one with an `InputError`. Messages begin with `what`."""
    with UserCode(f"{what} raised", function):
        result = function(*arguments, **keywords)
    try:
        return check(result)
    except InputError as error:
        raise unusable(function, f"{what}: {error}") from None


def make_own(base: type, load: Callable[[str], Any], reference: str, options: Any, *arguments: Any) -> Any:
    """An object of the class that "file.py:Class" names, which must derive from `base`."""
    factory, name = load(reference), part_name(reference)
    with UserCode(f"{name} could not be made:", factory):
        made = factory(*arguments, **deepcopy(options))
    if not isinstance(made, base):
        raise unusable(factory, f"{name} must derive from simtrack.{base.__name__}")
    return made


def as_result(name: str, result: Any, *shapes: tuple[int, ...]) -> Floats:
    """Finite numbers in one of `shapes`, if any are given. A copy, since the user may reuse the array."""
    if result is None:
        raise InputError(f"returned nothing in place of {name}")
    if isinstance(result, np.ndarray) and np.iscomplexobj(result):
        raise InputError(f"returned complex numbers; {name} must be real")
    values = as_floats(name, result)
    if shapes and values.shape not in shapes:
        raise InputError(f"returned shape {values.shape}, not {shapes[0]}, for {name}")
    return values.copy()


@dataclass(frozen=True)
class UserField:
    """The user's function of the time and positions (N, d), which gives a velocity at each or one for all."""

    function: Callable[[float, Floats], Any]
    name: str
    # Whether any shape will do that NumPy can broadcast to the positions'.
    broadcast: bool = False

    def __call__(self, t: float, x: Floats) -> Floats:
        count, dimension = x.shape
        others = [(), (1,), (1, 1), (1, dimension), (count, 1)] * self.broadcast

        def check(result: Any) -> Floats:
            return as_result("velocities", result, x.shape, (dimension,), *others)

        return call_user(f"{self.name} at t = {t:g}", check, self.function, t, x.copy())


def split_reference(text: str) -> tuple[str, str] | None:
    """The file and the name in "file.py:name", or None if the text has another form."""
    file, _, name = text.rpartition(":")
    return (file, name) if file.lower().endswith(".py") and name.isidentifier() else None


def part_name(source: Any) -> str:
    """What a "file.py:name", a class or an object of the user's is called in messages and logs."""
    if isinstance(source, str):
        return PurePath(source).name
    return getattr(source, "__name__", type(source).__name__)
