"""The user's own code: references to it, and checked calls of its functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, as_floats
from simtrack.base.copying import independent
from simtrack.base.errors import InputError, UserCode, UserCodeError


@dataclass(frozen=True)
class UserFunction:
    """The user's function of the time and positions (N, d), under the `name` that messages give it."""

    function: Callable[[float, Floats], Any]
    name: str

    def __deepcopy__(self, memo: dict) -> "UserFunction":
        """A copy with globals of its own, so a forecast draws none of the true world's random numbers."""
        return UserFunction(independent(self.function), self.name)

    def __call__(self, t: float, x: Floats, what: str, *shapes: tuple[int, ...]) -> Floats:
        """Its result, `what`, as finite numbers in one of `shapes`."""
        # Copies both ways: the function may write into its argument, or return a buffer that it reuses.
        with UserCode(f"{self.name} failed at t = {t:g}:"):
            result = self.function(t, x.copy())
        if result is None:
            raise UserCodeError(f"{self.name} returned nothing; it must return {what} of shape {shapes[0]}")
        if isinstance(result, np.ndarray) and np.iscomplexobj(result):
            raise UserCodeError(f"{self.name} returned complex numbers; {what} must be real")
        try:
            values = as_floats(what, result)
        except InputError as error:
            raise UserCodeError(f"{self.name} at t = {t:g}: {error}") from None
        if values.shape not in shapes:
            raise UserCodeError(f"{self.name} returned shape {values.shape}, not {shapes[0]}")
        return values.copy()


def split_reference(text: str) -> tuple[str, str] | None:
    """The file and the name in "file.py:name", or None if the text has another form."""
    file, _, name = text.rpartition(":")
    return (file, name) if file.lower().endswith(".py") and name.isidentifier() else None
