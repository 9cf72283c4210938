"""The colours of everything but the facilities. White means a barrier binds, red that a limit is broken."""

import numpy as np

from simtrack.presentation.palette import Color

GROUND = (12, 16, 24)
PANEL = (19, 25, 36)
RULE = (40, 50, 67)
BORDER = (56, 68, 88)
FAINT = (92, 105, 127)
MUTED = (146, 159, 180)
TEXT = (226, 232, 242)
BINDING = (255, 255, 255)
BROKEN = (255, 59, 78)
OBSTACLE = (46, 55, 71)
WATER = (11, 33, 60)
LAND = (66, 70, 58)
COAST = (134, 143, 122)
DRIFT = (150, 205, 225)
LINK = (120, 225, 190)
AGED = (104, 160, 176)
ARRIVAL = (255, 226, 140)
FEEDBACK = (255, 176, 46)
SPRING = (110, 240, 225)
# A density from nothing to its peak. It brightens steadily, and stays darker than the markers on it.
_HEAT = [GROUND, (40, 34, 88), (88, 42, 112), (140, 62, 104), (186, 98, 84), (214, 148, 84)]

# The share of a facility's colour in the ground of its cell.
CELL_TINT = 0.08


def mix(under: Color, over: Color, share: float) -> Color:
    """The colour of `over` laid on `under` with opacity `share`."""
    r, g, b = (round(low + (high - low) * share) for low, high in zip(under, over, strict=True))
    return r, g, b


def lifted(color: Color) -> Color:
    """A facility's own shade, which stands out from its demand."""
    return mix(color, BINDING, 0.25)


def heat_ramp(count: int) -> list[Color]:
    """`count` colours for evenly spaced densities."""
    shares, stops = np.linspace(0, 1, count), np.linspace(0, 1, len(_HEAT))
    channels = [np.interp(shares, stops, values).round().astype(int) for values in np.transpose(_HEAT)]
    return [(r, g, b) for r, g, b in np.transpose(channels).tolist()]
