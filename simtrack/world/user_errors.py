"""The user's own code: references to it, checked calls of it, and words for its failures."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from simtrack.model.arrays import Floats, as_floats
from simtrack.model.errors import InputError, UserCodeError


@dataclass(frozen=True)
class UserFunction:
    """The user's function of the time and positions (N, d), under the `name` that messages give it."""

    function: Callable[[float, Floats], Any]
    name: str

    def __call__(self, t: float, x: Floats, what: str, *shapes: tuple[int, ...]) -> Floats:
        """Its result, `what`, as finite numbers in one of `shapes`."""
        # Copies both ways: the function may write into its argument, or return a buffer that it reuses.
        try:
            result = self.function(t, x.copy())
        except (Exception, SystemExit) as error:
            raise UserCodeError(f"{self.name} failed at t = {t:g}: {describe_failure(error)}") from error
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


def describe_failure(error: BaseException) -> str:
    """The error, and the last line that it passed in the file that the caller of the user's code entered."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if frame.filename[:1] != "<"]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({PurePath(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
