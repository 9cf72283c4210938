"""The user's own κ."""

from dataclasses import dataclass
from pathlib import PurePath

from pydantic import field_validator

from simtrack.base.arrays import Floats
from simtrack.world.motions.law import Law, Motion, Site
from simtrack.world.section import Text
from simtrack.world.user_errors import UserFunction, split_reference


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
        return _UserField(UserFunction(site.load(self.function), PurePath(self.function).name))


@dataclass
class _UserField(Law):
    function: UserFunction

    def velocity(self, t: float, x: Floats) -> Floats:
        return self.function(t, x, "velocities", x.shape, x.shape[1:])
