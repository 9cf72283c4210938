import ctypes
import os
import sys
from types import SimpleNamespace

import pygame
import pytest

from simtrack.view import display


@pytest.mark.parametrize(
    "platform, desktop, dpi, wanted, size",
    [
        ("win32", (1920, 1080), 96, (1280, 720), (1280, 720)),
        ("win32", (1920, 1080), 144, (1280, 720), (1632, 918)),
        ("win32", (3840, 2160), 192, (1280, 720), (2560, 1440)),
        ("win32", (3840, 2160), 192, (1000, 600), (1000, 600)),
        ("win32", (1366, 768), 96, (1920, 1080), (1161, 653)),
        ("linux", (1280, 720), 192, (1280, 720), (1280, 720)),
        ("linux", (1024, 768), 96, (1280, 720), (1024, 576)),
    ],
)
def test_the_window_follows_the_display_scale_and_fits_the_desktop(
    monkeypatch, platform, desktop, dpi, wanted, size
):
    aware, start = [], pygame.display.init

    def init():
        aware.append(os.environ.get("SDL_WINDOWS_DPI_AWARENESS"))
        start()

    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.delenv("SDL_WINDOWS_DPI_AWARENESS", raising=False)
    monkeypatch.setattr(sys, "platform", platform)
    windll = SimpleNamespace(user32=SimpleNamespace(GetDpiForSystem=lambda: dpi))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(display, "invisible", lambda: False)
    monkeypatch.setattr(pygame.display, "init", init)
    monkeypatch.setattr(pygame.display, "get_desktop_sizes", lambda: [desktop])
    with display.closing_display():
        display.open_display(wanted)
        assert display.screen().get_size() == size
    assert aware == ["permonitorv2"]
