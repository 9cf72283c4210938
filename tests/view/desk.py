"""A real X server, and a person at its keyboard and mouse."""

import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pygame
import pytest

from simtrack.view.window import Window

PATIENCE = 120  # seconds; only a failing test waits this long


@contextmanager
def x_server():
    """Runs Xvfb, and makes it the display."""
    if missing := [program for program in ("Xvfb", "xdotool") if not shutil.which(program)]:
        pytest.skip(f"needs {' and '.join(missing)}")
    command = ["Xvfb", "-displayfd", "1", "-noreset", "-nolisten", "tcp", "-screen", "0", "1200x800x24"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        try:
            patch.setenv("DISPLAY", f":{int(server.stdout.readline())}")
            patch.setenv("SDL_VIDEODRIVER", "x11")
            yield
        finally:
            server.terminate()


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return result


class Person:
    """Works a window through the X server, and looks at its state to see what happened."""

    def __init__(self, window):
        self.window, self.player, self.pictures = window, window.player, 0
        self.closed = False
        self._id = pygame.display.get_wm_info()["window"]

    def xdotool(self, command):
        """Send events, `{}` being the window, and wait until they have been acted on and drawn."""
        subprocess.run(["xdotool", *command.replace("{}", str(self._id)).split()], check=True)
        self.watch()

    def watch(self):
        seen = self.pictures
        until(lambda: self.pictures > seen + 2 or self.closed)

    def press(self, keys):
        self.xdotool(f"key {keys}")

    def mouse(self, at, then=""):
        x, y = (round(value * self.window.canvas.scale) for value in at)
        self.xdotool(f"mousemove --window {{}} {x} {y} {then}")


def put_person_at_window(monkeypatch, script):
    """Have `script(person)` work the next window that is shown. The window is closed after it."""
    show, update = Window.show, Window.update

    def attended(window):
        person = Person(window)

        def counted(*arguments):
            update(*arguments)
            person.pictures += 1

        def act():
            try:
                person.xdotool("windowfocus --sync {}")
                script(person)
            except BaseException:
                window.quit()
                raise
            pygame.event.post(pygame.event.Event(pygame.QUIT))

        monkeypatch.setattr(Window, "update", counted)
        with ThreadPoolExecutor(1) as pool:
            acting = pool.submit(act)
            try:
                show(window)
            finally:
                person.closed = True
                acting.result()

    monkeypatch.setattr(Window, "show", attended)
