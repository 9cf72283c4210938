"""Opening and closing the display."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import pygame

from simtrack.model.errors import SimtrackError
from simtrack.model.palette import facility_colors
from simtrack.view import theme

_KEY_REPEAT = 300, 40  # milliseconds to the first repeat, and between the rest


class NoDisplayError(SimtrackError):
    """No window can be opened."""


def open_display(size: tuple[int, int]) -> None:
    """Open a window of `size` pixels, or raise `NoDisplayError`."""
    # Else the click that gives the window the focus is lost.
    os.environ.setdefault("SDL_MOUSE_FOCUS_CLICKTHROUGH", "1")
    os.environ.setdefault("SDL_VIDEO_X11_WMCLASS", "simtrack")
    try:
        pygame.display.init()
        if invisible() and not os.environ.get("SDL_VIDEODRIVER"):
            raise pygame.error("no screen answers")
        pygame.display.set_caption("simtrack")
        pygame.display.set_icon(_icon())
        pygame.display.set_mode(size, pygame.RESIZABLE).fill(theme.GROUND)
    except pygame.error as error:
        pygame.display.quit()
        raise NoDisplayError(str(error)) from None
    pygame.display.flip()
    pygame.key.set_repeat(*_KEY_REPEAT)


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
    """Whether SDL draws for nobody."""
    return pygame.display.get_driver() in ("dummy", "offscreen")


def _icon() -> pygame.Surface:
    icon = pygame.Surface((256, 256), pygame.SRCALPHA, 32)
    pygame.draw.rect(icon, theme.GROUND, icon.get_rect(), border_radius=56)
    for center, color in zip(((128, 78), (76, 168), (180, 168)), facility_colors(3), strict=True):
        pygame.draw.circle(icon, color, center, 42)
    return pygame.transform.smoothscale(icon, (64, 64))
