"""The user's own κ."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import field_validator

from simtrack.model.arrays import Floats, as_floats
from simtrack.model.errors import InputError, UserCodeError
from simtrack.world.motions.law import Law, Motion, Site
from simtrack.world.section import Text
from simtrack.world.user_errors import describe_failure, split_reference


class Python(Motion):
    """`function` is "file.py:name", for name(t, x) -> velocities with x and the result (N, d)."""

    function: Text

    @field_validator("function")
    @classmethod
    def _is_reference(cls, function: str) -> str:
        if split_reference(function) is None:
            raise ValueError('must name a file and a function in it, such as "mine.py:kappa"')
        return function

    def law(self, site: Site) -> Law:
        return _UserField(site.load(self.function), PurePath(self.function).name)


@dataclass
class _UserField(Law):
    function: Callable[[float, Floats], Any]
    name: str

    def velocity(self, t: float, x: Floats) -> Floats:
        # Copies both ways: the function may write into its argument, or return a buffer that it reuses.
        try:
            result = self.function(t, x.copy())
        except (Exception, SystemExit) as error:
            raise UserCodeError(f"{self.name} failed at t = {t:g}: {describe_failure(error)}") from error
        if result is None:
            raise UserCodeError(f"{self.name} returned nothing; it must return velocities of shape {x.shape}")
        if isinstance(result, np.ndarray) and np.iscomplexobj(result):
            raise UserCodeError(f"{self.name} returned complex numbers; velocities must be real")
        try:
            velocities = as_floats("velocities", result)
        except InputError as error:
            raise UserCodeError(f"{self.name} at t = {t:g}: {error}") from None
        if velocities.shape not in (x.shape, x.shape[1:]):
            raise UserCodeError(f"{self.name} returned shape {velocities.shape}, not {x.shape}")
        return velocities.copy()
