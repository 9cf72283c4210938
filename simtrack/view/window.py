"""The window: a player's clock, the renderer's picture, and the viewer's keys and mouse."""

import math
import time
from collections import deque
from collections.abc import Callable

import pygame

from simtrack.model.errors import SimtrackError
from simtrack.model.text import for_terminal
from simtrack.view import theme, words
from simtrack.view.canvas import Canvas
from simtrack.view.cards import draw_badge, draw_help
from simtrack.view.controls import Controls
from simtrack.view.display import draw_splash, invisible, screen, show
from simtrack.view.options import Options, within_limits
from simtrack.view.player import Player, ReplayPlayer
from simtrack.view.recorder import Clip, save_screenshot
from simtrack.view.renderer import Renderer

_BUSY_RATE, _IDLE_RATE, _LOWEST_RATE = 60, 20, 10  # pictures a second
_LONGEST_PICTURE = 0.25  # seconds; after a longer stall the clock does not leap
_LINGER = 5  # seconds for which a window that nobody has touched stays after the end
_TOUCHES = pygame.KEYDOWN, pygame.MOUSEBUTTONDOWN, pygame.MOUSEWHEEL


class Window:
    """Shows `player` on the open display. `say` gets a line for each file saved and each failure."""

    def __init__(self, player: Player, options: Options, say: Callable[[str], None]) -> None:
        self.player, self._options, self._say = player, options, say
        self.canvas = Canvas(within_limits(screen().get_size()))
        self.renderer = self._new_renderer(options.hidden)
        self.helping = False
        self._controls = Controls(self)
        self._clip: Clip | None = None
        self._open = True
        self._shot_wanted = False
        self._touched_at = -math.inf
        self._ended_at = math.inf
        self._message = "", theme.RULE, 0.0
        self._pace: deque[tuple[float, float]] = deque()

    def show(self) -> None:
        """Run until the viewer quits, or shortly after the end if there is no viewer."""
        ticker, seconds = pygame.time.Clock(), 0.0
        try:
            while self._open:
                for event in pygame.event.get():
                    if self._open:
                        self._handle(event)
                began = time.thread_time()
                self._draw(seconds)
                rate = min(_BUSY_RATE, self.player.drawing_share / max(time.thread_time() - began, 1e-3))
                # Last, so that the run makes its next frame while the window sleeps, not while it draws.
                self._play(seconds)
                still = self.player.paused or self.player.ended or self.player.waiting
                idle = still and not self._clip and time.monotonic() > self._touched_at + 2
                seconds = min(
                    ticker.tick(_IDLE_RATE if idle else max(rate, _LOWEST_RATE)) / 1000, _LONGEST_PICTURE
                )
        finally:
            if self._clip:
                self.toggle_clip()
        if self.player.failure:
            raise self.player.failure

    def quit(self) -> None:
        self._open = False

    def tell(self, message: str, *, alarm: bool = False) -> None:
        """Show a message for as long as it takes to read. An alarm stays until the next key or click."""
        until = math.inf if alarm else time.monotonic() + 1.2 + len(message) / 30
        self._message = message, theme.BROKEN if alarm else theme.FAINT, until

    def screenshot(self) -> None:
        self._shot_wanted = True

    def toggle_clip(self) -> None:
        clip, self._clip = self._clip, None
        if clip is None:
            self._clip = Clip(self.player.folder, self._options, self.canvas.size)
            self._clip.add(self.canvas)
        else:
            clip.close()
            self._announce(f"Saved {clip.path}")

    def _handle(self, event: pygame.event.Event) -> None:
        if event.type == pygame.QUIT:
            self.quit()
        if event.type in _TOUCHES:
            self._touched_at = time.monotonic()
            if math.isinf(self._message[2]):
                self.tell("")
        self._attempt(lambda: self._controls.handle(event))

    def _attempt(self, action: Callable[[], None]) -> None:
        """What the viewer asks for may fail without ending the run."""
        try:
            action()
        except SimtrackError as error:
            self._announce(str(error), alarm=True)

    def _announce(self, message: str, *, alarm: bool = False) -> None:
        self.tell(message, alarm=alarm)
        self._say(message)

    def _play(self, seconds: float) -> None:
        player, now = self.player, time.monotonic()
        player.advance(0 if self._controls.scrubbing else seconds)
        if player.notice:
            self.tell(player.notice, alarm=True)
            player.notice = ""
        if self.renderer.panes[0].feed is not player.feeds[0]:
            self.renderer = self._new_renderer(self.renderer.hidden)
            self.tell(f"New run in {player.folder}")
        self._ended_at = min(self._ended_at, now) if player.ended else math.inf
        if player.ended and math.isinf(self._touched_at):
            left = self._ended_at + _LINGER - now
            self.tell(f"Closing in {math.ceil(left)} s. Press a key to stay, or R to restart.")
            if left <= 0 or player.failure or invisible():
                self.quit()

    def _draw(self, seconds: float) -> None:
        if (size := within_limits(screen().get_size())) != self.canvas.size:
            self.canvas = Canvas(size)
        canvas, player = self.canvas, self.player
        if player.waiting:
            draw_splash(
                canvas, player.feeds[0].scene, "" if player.failure else player.waiting, time.monotonic()
            )
        else:
            self.renderer.draw(canvas, player.clock, seconds, self._state(), "? help")
        if self.helping:
            draw_help(canvas, self._controls.help_rows())
        self._attempt(self._capture)
        message, edge, until = self._message
        if message and time.monotonic() < until:
            draw_badge(
                canvas, (canvas.box.center[0], canvas.box.bottom - 110), message, edge, canvas.box.width
            )
        if self._clip:
            canvas.circle((24, 68), 5, theme.BROKEN)
            canvas.text("recording; V stops", (36, 68), theme.TEXT)
        show(canvas.opaque)

    def _capture(self) -> None:
        if self._shot_wanted:
            self._shot_wanted = False
            self._announce(f"Saved {save_screenshot(self.canvas, self.player.folder)}")
        if self._clip:
            clip, self._clip = self._clip, None  # one that fails is not tried again
            clip.add(self.canvas)
            self._clip = clip

    def _state(self) -> str:
        """The real-time factor as measured over the last second, or why the clock stands still."""
        player, pace, now = self.player, self._pace, time.monotonic()
        if player.paused or player.ended or isinstance(player, ReplayPlayer) or not player.clock:
            pace.clear()
        if player.ended or player.paused:
            return "failed" if player.failure else "finished" if player.ended else "paused"
        if not self.renderer.duration:
            return "annealing"
        pace.append((now, player.clock))
        while len(pace) > 2 and now - pace[1][0] > 1:
            pace.popleft()
        if (
            now - pace[0][0] > 0.5
            and (factor := (player.clock - pace[0][1]) / (now - pace[0][0])) < 0.9 * player.speed
        ):
            return f"{words.number(factor, 2)}× real time, {player.speed:g}× asked"
        return f"{player.speed:g}× real time"

    def _new_renderer(self, hidden: frozenset[str] | set[str]) -> Renderer:
        player = self.player
        pygame.display.set_caption(f"simtrack: {for_terminal(player.feeds[0].scene.name)}")
        return Renderer(player.feeds, player.titles, hidden, scrub=isinstance(player, ReplayPlayer))
