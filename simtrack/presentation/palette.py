"""One colour a facility, the same in the window, the videos and the figures."""

from itertools import cycle, islice
from typing import TypeAlias

Color: TypeAlias = tuple[int, int, int]

# Mid-tones, so that each shows on white paper and on the window's dark ground. The first eight are at least
# 0.1 apart in OKLab with normal vision and with protanopia, deuteranopia and tritanopia; each later one is
# far from all before it.
_COLORS = """
    5ba8f5 d9af46 319a69 ee70b6 705bd9 e75400 85d9bd af469a fcaffc 8caf85
    856946 38777e a870f5 c4777e 31d269 7e7ec4 858c00 e085fc d23162 fc9aa8
    a8d91c 62af00 c4a8d9 e08c5b 69a1af 00c4e7 e7c493 467e00 d254bd 008cf5
    bd4d00 a1709a a193d2 0077bd a88554 07bda8 7e62af 9a5b70 85c400 a8cbee
    c49300 e04d93 b6bd7e d2939a 00af62 9ab6fc 7eb6c4 fc7715 46e09a 4d8569
"""


def facility_colors(count: int) -> list[Color]:
    """(r, g, b) from 0 to 255. A facility's colour does not depend on `count`; they repeat after 50."""
    return [(r, g, b) for r, g, b in islice(cycle(map(bytes.fromhex, _COLORS.split())), count)]
