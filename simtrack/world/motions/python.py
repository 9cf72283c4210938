"""The user's own κ."""

from dataclasses import dataclass

from pydantic import field_validator

from simtrack.base.arrays import Floats
from simtrack.base.user_calls import UserField, part_name, split_reference
from simtrack.world.motions.law import Law, Motion, Site
from simtrack.world.section import Text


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
        return _UserLaw(UserField(site.load(self.function), part_name(self.function)))


@dataclass
class _UserLaw(Law):
    field: UserField
    coupled = True

    def velocity(self, t: float, x: Floats) -> Floats:
        return self.field(t, x)
