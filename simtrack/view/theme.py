"""The colours of everything but the facilities. White means a barrier binds, red that a limit is broken."""

from simtrack.model.palette import Color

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

# The share of a facility's colour in the ground of its cell.
CELL_TINT = 0.08


def mix(under: Color, over: Color, share: float) -> Color:
    """The colour of `over` laid on `under` with opacity `share`."""
    r, g, b = (round(low + (high - low) * share) for low, high in zip(under, over, strict=True))
    return r, g, b


def lifted(color: Color) -> Color:
    """A facility's own shade, which stands out from its demand."""
    return mix(color, BINDING, 0.25)
