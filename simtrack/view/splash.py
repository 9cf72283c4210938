"""What the window shows until the first frame."""

import math
import time

import pygame

from simtrack.model.frame import Scene
from simtrack.model.palette import facility_colors
from simtrack.view import theme
from simtrack.view.canvas import Canvas
from simtrack.view.display import screen, show

_DOTS = 6


def greet(scene: Scene) -> None:
    """Put a first picture in the window, to stand while the solver is loaded."""
    canvas = Canvas(screen().get_size())
    draw_splash(canvas, scene, "Starting", time.monotonic())
    pygame.event.pump()
    show(canvas.opaque)


def draw_splash(canvas: Canvas, scene: Scene, message: str, seconds: float) -> None:
    """The scenario's name and `message`, under a ring of facilities that turns with `seconds`."""
    (x, y), room = canvas.box.center, canvas.box.width - 40
    canvas.fill(canvas.box, theme.GROUND)
    radius = 24 + 5 * math.sin(2 * seconds)
    for index, color in enumerate(facility_colors(_DOTS)):
        angle = 1.3 * seconds + math.tau * index / _DOTS
        canvas.circle((x + radius * math.cos(angle), y - 62 + radius * math.sin(angle)), 6, color)
    canvas.text(scene.name, (x, y + 8), theme.TEXT, 24, align=0.5, bold=True, room=room)
    canvas.text(message, (x, y + 42), theme.MUTED, 14, align=0.5, room=room)
