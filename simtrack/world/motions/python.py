"""The user's own κ."""

from dataclasses import dataclass
from typing import Annotated

from simtrack.base.arrays import Floats
from simtrack.base.user_calls import UserField, part_name
from simtrack.world.motions.law import Entry, Law, Motion
from simtrack.world.section import Text, own_part


class Python(Motion):
    """`function` is "file.py:name", for name(t, x) -> velocities with x and the result (N, d)."""

    function: Annotated[Text, own_part("function", "kappa")]

    def law(self, entry: Entry) -> Law:
        return _UserLaw(UserField(entry.load(self.function), part_name(self.function)))


@dataclass
class _UserLaw(Law):
    field: UserField
    coupled = True

    def velocity(self, t: float, x: Floats) -> Floats:
        return self.field(t, x)
