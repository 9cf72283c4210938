"""The window: a player's clock, the renderer's picture, and the viewer's keys and mouse."""

import math
import time
from collections import deque
from collections.abc import Callable

import pygame

from simtrack.base.errors import SimtrackError
from simtrack.base.text import for_terminal
from simtrack.view import theme, words
from simtrack.view.canvas import Canvas
from simtrack.view.cards import draw_badge, draw_help
from simtrack.view.controls import Controls
from simtrack.view.display import draw_splash, invisible, screen, show
from simtrack.view.editor import Editor
from simtrack.view.live import LivePlayer
from simtrack.view.options import Options, within_limits
from simtrack.view.player import Player, ReplayPlayer
from simtrack.view.recorder import Clip, save_screenshot
from simtrack.view.renderer import Renderer

_BUSY_RATE, _IDLE_RATE = 60, 20  # pictures a second
# A slow run's pace is taken over this many frames, or at most over this many seconds.
_PACE_FRAMES, _LONGEST_PACE = 3, 10
_LONGEST_PICTURE = 0.25  # seconds; after a longer stall the clock does not leap
_LINGER = 5  # seconds for which a window that nobody has touched stays after the end
_SETTLING = 0.5  # seconds for which a still picture is drawn again after its last change
_TOUCHES = pygame.KEYDOWN, pygame.MOUSEBUTTONDOWN, pygame.MOUSEWHEEL


class Window:
    """Shows `player` on the open display. `say` gets a line for each file saved and each failure.

    `message` is the text at the foot of the map, its edge's colour, and until when it is shown. `now`
    is the viewer's clock.
    """

    def __init__(
        self,
        player: Player,
        options: Options,
        say: Callable[[str], None],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.player, self._options, self._say, self._now = player, options, say, now
        self.canvas = Canvas(within_limits(screen().get_size()))
        self.renderer = self._new_renderer(options.hidden, options.explain)
        self.helping = False
        self.editor: Editor | None = None
        if isinstance(player, LivePlayer):
            self.editor = Editor(player, lambda: self.renderer.panes[0], self.tell)
        self._controls = Controls(self)
        self._clip: Clip | None = None
        self._open = True
        self._shot_wanted = False
        self._touched_at = -math.inf
        self._ended_at = math.inf
        self.message = "", theme.RULE, 0.0
        self._pace: deque[tuple[float, float]] = deque()
        self._looks: tuple[object, ...] = ()
        self._changed_at = now()

    def show(self) -> None:
        """Run until the viewer quits, or shortly after the end of a moving run if there is no viewer."""
        ticker, seconds = pygame.time.Clock(), 0.0
        try:
            while self._open:
                self.update(seconds)
                rate = _IDLE_RATE if self.player.waiting or self.resting else _BUSY_RATE
                seconds = min(ticker.tick(rate) / 1000, _LONGEST_PICTURE)
        finally:
            if self._clip:
                self.toggle_clip()
        if self.player.failure:
            raise self.player.failure

    @property
    def resting(self) -> bool:
        """Whether the clock stands still and nothing else has changed of late, so that nothing is drawn."""
        still = (self.player.paused or self.player.ended) and not (self.player.waiting or self._clip)
        return still and self._now() > self._changed_at + _SETTLING

    def update(self, seconds: float) -> None:
        """Act on the keys and the mouse, draw one picture unless `resting`, and let `seconds` pass."""
        for event in pygame.event.get():
            if self._open:
                self._handle(event)
        self._note_changes()
        if not self.resting:
            self._draw(seconds)
        self._play(seconds)

    def quit(self) -> None:
        self._open = False

    def tell(self, message: str, *, alarm: bool = False) -> None:
        """Show a message for as long as it takes to read. An alarm stays until the next key or click."""
        until = math.inf if alarm else self._now() + 1.2 + len(message) / 30
        self.message = message, theme.BROKEN if alarm else theme.FAINT, until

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

    def _note_changes(self) -> None:
        """Look at all that can change the picture without an event."""
        player, (message, _, until) = self.player, self.message
        views = [(*pane.camera.center, pane.camera.zoom) for pane in self.renderer.panes]
        told = self._now() < until and message
        state = player.clock, player.paused, player.waiting, player.ended, player.failure
        looks = state, self.renderer, views, told
        if looks != self._looks:
            self._looks, self._changed_at = looks, self._now()

    def _handle(self, event: pygame.event.Event) -> None:
        self._changed_at = self._now()
        if event.type == pygame.QUIT:
            self.quit()
        if event.type in _TOUCHES:
            self._touched_at = self._now()
            if math.isinf(self.message[2]):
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
        player, now = self.player, self._now()
        player.advance(0 if self._controls.scrubbing else seconds)
        if notices := player.notices:
            self.tell("\n".join(text for text, _ in notices), alarm=any(alarm for _, alarm in notices))
            notices.clear()
        if self.renderer.panes[0].feed is not player.feeds[0]:
            self.renderer = self._new_renderer(self.renderer.hidden, self.renderer.explain)
            if self.editor:
                self.editor.cancel()
        self._ended_at = min(self._ended_at, now) if player.ended else math.inf
        # A static solve is over in seconds, and its answer is what the viewer came for.
        stays = not self.renderer.duration and not (player.failure or invisible())
        if player.ended and math.isinf(self._touched_at) and not stays:
            left = self._ended_at + _LINGER - now
            self.tell(f"Closing in {math.ceil(left)} s. Press a key to stay, or R to restart.")
            if left <= 0 or player.failure or invisible():
                self.quit()

    def _draw(self, seconds: float) -> None:
        if (size := within_limits(screen().get_size())) != self.canvas.size:
            self.canvas = Canvas(size)
        canvas, player = self.canvas, self.player
        if player.waiting:
            draw_splash(canvas, player.feeds[0].scene, "" if player.failure else player.waiting, self._now())
        else:
            self.renderer.draw(canvas, player.clock, seconds, self._state(), "Z method  ·  ? help")
        if self.editor:
            self.editor.draw(canvas)
        if self.helping:
            draw_help(canvas, self._controls.help_sections())
        self._attempt(self._capture)
        message, edge, until = self.message
        if message and self._now() < until:
            foot = canvas.box.center[0], (self.renderer.timeline.top or canvas.box.bottom) - 20
            draw_badge(canvas, foot, message, edge, canvas.box.width)
        if self._clip:
            canvas.circle((24, 98), 5, theme.BROKEN)
            canvas.text("recording; V stops", (36, 98), theme.TEXT)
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
        """The real-time factor over the last second or the last few frames, or why the clock stands still."""
        player, pace, now = self.player, self._pace, self._now()
        if player.paused or player.ended or isinstance(player, ReplayPlayer) or not player.clock:
            pace.clear()
        if player.ended or player.paused:
            return "failed" if player.failure else "finished" if player.ended else "paused"
        if not self.renderer.duration:
            return "annealing"
        pace.append((now, player.clock))
        scene = player.feeds[0].scene
        lately = player.clock - _PACE_FRAMES * scene.dt * scene.every
        while len(pace) > 2 and now - pace[1][0] > (1 if pace[1][1] <= lately else _LONGEST_PACE):
            pace.popleft()
        elapsed = now - pace[0][0]
        if elapsed > 0.5 and (factor := (player.clock - pace[0][1]) / elapsed) < 0.9 * player.speed:
            rate = (len(pace) - 1) / elapsed
            return f"{words.number(factor, 2)}× real time, {player.speed:g}× asked, {rate:.0f} fps"
        return f"{player.speed:g}× real time"

    def _new_renderer(self, hidden: frozenset[str] | set[str], explain: bool) -> Renderer:
        player = self.player
        pygame.display.set_caption(f"simtrack: {for_terminal(player.feeds[0].scene.name)}")
        replay = isinstance(player, ReplayPlayer)
        tools = not replay and player.feeds[0].scene.duration > 0
        return Renderer(player.feeds, player.titles, hidden, scrub=replay, tools=tools, explain=explain)
