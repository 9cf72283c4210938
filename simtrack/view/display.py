"""Opening and closing the display, and what it shows until the first frame."""

import ctypes
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pygame

from simtrack.base.errors import SimtrackError
from simtrack.model.frame import Scene
from simtrack.presentation.palette import facility_colors
from simtrack.view import theme
from simtrack.view.canvas import Canvas
from simtrack.view.options import SIZE, within_limits

_KEY_REPEAT = 300, 40  # milliseconds to the first repeat, and between the rest
_WINDOWS_USABLE = 0.85  # of the desktop; a centred window must clear the task bar and keep its title bar
_DOTS = 6


class NoDisplayError(SimtrackError):
    """No window can be opened."""


def open_display(size: tuple[int, int]) -> None:
    """Open a window of `size` pixels, or as much of that as fits the desktop, or raise `NoDisplayError`."""
    # Else Windows stretches the window by its display scale: blurred, and larger than was asked.
    os.environ.setdefault("SDL_WINDOWS_DPI_AWARENESS", "permonitorv2")
    # Else the click that gives the window the focus is lost.
    os.environ.setdefault("SDL_MOUSE_FOCUS_CLICKTHROUGH", "1")
    os.environ.setdefault("SDL_VIDEO_X11_WMCLASS", "simtrack")
    try:
        pygame.display.init()
        if invisible() and not os.environ.get("SDL_VIDEODRIVER"):
            raise pygame.error("no screen answers")
        pygame.display.set_caption("simtrack")
        pygame.display.set_icon(_icon())
        size = size if invisible() else window_size(size)
        pygame.display.set_mode(size, pygame.RESIZABLE).fill(theme.GROUND)
    except pygame.error as error:
        pygame.display.quit()
        raise NoDisplayError(str(error)) from None
    pygame.display.flip()
    pygame.key.set_repeat(*_KEY_REPEAT)


def window_size(wanted: tuple[int, int]) -> tuple[int, int]:
    """`wanted`, shrunk in proportion to fit the desktop. On Windows the default follows the display scale."""
    scale, usable = 1.0, 1.0
    if sys.platform == "win32":
        usable = _WINDOWS_USABLE
        if wanted == SIZE:
            with suppress(AttributeError):  # before Windows 10
                scale = ctypes.windll.user32.GetDpiForSystem() / 96
    for desktop in pygame.display.get_desktop_sizes()[:1]:
        scale = min(scale, *(usable * room / side for room, side in zip(desktop, wanted, strict=True)))
    return within_limits((round(scale * wanted[0]), round(scale * wanted[1])))


@contextmanager
def closing_display() -> Iterator[None]:
    try:
        yield
    finally:
        pygame.display.quit()


def screen() -> pygame.Surface:
    surface = pygame.display.get_surface()
    assert surface is not None, "the display is not open"
    return surface


def show(picture: pygame.Surface) -> None:
    screen().blit(picture, (0, 0))
    pygame.display.flip()


def invisible() -> bool:
    """Whether the video driver shows nothing, as in tests and scripts."""
    return pygame.display.get_driver() in ("dummy", "offscreen")


def _icon() -> pygame.Surface:
    icon = pygame.Surface((256, 256), pygame.SRCALPHA, 32)
    pygame.draw.rect(icon, theme.GROUND, icon.get_rect(), border_radius=56)
    for center, color in zip(((128, 78), (76, 168), (180, 168)), facility_colors(3), strict=True):
        pygame.draw.circle(icon, color, center, 42)
    return pygame.transform.smoothscale(icon, (64, 64))


def show_splash(scene: Scene) -> None:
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
