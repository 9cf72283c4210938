"""Films the live edits: a scripted pointer works the real window, on the video's clock."""

import os
from pathlib import Path

import numpy as np
import pygame

from simtrack.cli.launcher import Launcher
from simtrack.view import theme
from simtrack.view.display import closing_display, open_display
from simtrack.view.live import LivePlayer
from simtrack.view.options import Options
from simtrack.view.process import SimulationProcess
from simtrack.view.video import Video
from simtrack.view.window import Window

OPTIONS = Options((960, 540), fps=20, speed=1.5, hidden=frozenset({"ranges", "grid"}))
SCENARIO = """
[time]
duration = 60
dt = 0.05

[domain]
box = [[-30, -19], [30, 19]]

[[demand]]
count = 150
center = [-13, 4]
spread = 3.5
motion = { kind = "orbit", center = [-13, 0], period = 40 }

[[demand]]
count = 150
center = [13, 1]
spread = 3.5
motion = { kind = "orbit", center = [13, 5], period = 40 }

[facilities]
count = 6
max_load = 70
max_speed = 6
min_separation = 2
min_clearance = 0.5
"""
_ARROW = np.array([(0, 0), (0, 17), (4, 13), (7, 20), (10, 19), (7, 12), (12, 12), (0, 0)])


class Hand:
    """Moves a pointer over a window, and films each picture with the pointer on it."""

    def __init__(self, player: LivePlayer, video: Video) -> None:
        self._player, self._video, self._at = player, video, np.array([400.0, 450])
        self.window = Window(player, OPTIONS, print, now=lambda: video.frames / OPTIONS.fps)
        while player.waiting and not player.failure:
            self.window.update(0)
        self.window.update(0)
        self.pane = self.window.renderer.panes[0]

    def wait(self, seconds: float) -> None:
        player, canvas = self._player, self.window.canvas
        for _ in range(round(seconds * OPTIONS.fps)):
            goal = player.clock + player.speed / OPTIONS.fps
            self.window.update(1 / OPTIONS.fps)
            while player.clock < goal - 1e-9 and not player.ended:
                player.advance((goal - player.clock) / player.speed)
            canvas.shape(_ARROW + self._at, theme.BINDING)
            canvas.stroke(_ARROW + self._at, theme.GROUND, 1.2)
            self._video.write(canvas.pixels)

    def go(self, target, seconds: float = 0.6) -> None:
        """Glide to a spot on the screen, or to where the function `target` says it now is."""
        start = self._at
        for share in np.linspace(0, 1, round(seconds * OPTIONS.fps) + 1)[1:]:
            goal = np.asarray(target() if callable(target) else target)
            self._at = start + (goal - start) * share**2 * (3 - 2 * share)
            self._post(pygame.MOUSEMOTION)
            self.wait(1 / OPTIONS.fps)

    def click(self, target, *through, button: int = pygame.BUTTON_LEFT, seconds: float = 0.8) -> None:
        """Press at `target`, drag `through` any further spots, and let go."""
        self.go(target)
        self._post(pygame.MOUSEBUTTONDOWN, button=button)
        for spot in through:
            self.go(spot, seconds / len(through))
        self._post(pygame.MOUSEBUTTONUP, button=button)
        self.wait(0.1)

    def press(self, label: str) -> None:
        self.click(
            next(box.center for name, (box, _) in self.window.editor.buttons.items() if name.endswith(label))
        )

    def spot(self, x: float, y: float) -> np.ndarray:
        return self.pane.camera.project(np.array([x, y], float), self.pane.map)

    def _post(self, kind: int, **more: int) -> None:
        pygame.event.post(pygame.event.Event(kind, pos=tuple(self._at * self.window.canvas.scale), **more))


def perform(hand: Hand) -> None:
    pane, tell = hand.pane, hand.window.tell
    tell("Drag a facility")
    hand.wait(0.6)
    hand.click(lambda: pane.spots[0], hand.spot(0, -13))
    hand.wait(2.2)
    for words in ("Right-click to fail one", "Right-click again to restore it"):
        tell(words)
        hand.click(lambda: pane.spots[1], button=pygame.BUTTON_RIGHT)
        hand.wait(2)
    tell("Drag a load limit")
    hand.click(pane.bars[2].part(70, 70).center, pane.bars[2].part(25, 25).center)
    hand.wait(2)
    hand.press("obstacle")
    hand.click(*(hand.spot(*place) for place in [(-8, -9), (-3, -7), (3, -7), (8, -9)]))
    hand.press("add demand")
    hand.click(hand.spot(0, -14), hand.spot(3, -14), seconds=0.5)
    hand.wait(3.5)
    hand.press("remove demand")
    hand.click(hand.spot(-14, 0), hand.spot(-8, 0), seconds=0.5)
    hand.wait(2.5)
    tell("Switch the controller")
    hand.press("controller")
    hand.press("capacitated-lloyd")
    hand.wait(2)
    hand.window.helping = True
    hand.wait(2.5)


def film(path: Path) -> None:
    """Write the video. The scenario and its run go to the working folder."""
    os.environ["SDL_VIDEODRIVER"] = "dummy"
    Path("what-if.toml").write_text(SCENARIO)
    launcher = Launcher("what-if.toml", [], None, Path("run"), None)
    video = Video(path, OPTIONS, [launcher.scene])
    open_display(OPTIONS.size)
    with (
        SimulationProcess() as process,
        closing_display(),
        LivePlayer(process, launcher.scene, launcher.launch, OPTIONS) as player,
    ):
        perform(Hand(player, video))
    video.close()
