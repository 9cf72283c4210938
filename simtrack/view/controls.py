"""What each key and the mouse do. The help card is made from the same table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import pygame

from simtrack.view.box import Spot
from simtrack.view.canvas import Canvas
from simtrack.view.editor import TOOLS, Editor
from simtrack.view.live import LivePlayer
from simtrack.view.options import LAYERS
from simtrack.view.pane import Pane
from simtrack.view.player import Player, ReplayPlayer
from simtrack.view.renderer import Renderer

_ZOOM_A_NOTCH = 1.2
_CLICK_SLIP = 4  # layout units that the pointer may move in a click
_SPEEDS = 2.0**-30, 2.0**40
_EDITING_HELP = [
    ("drag", "a facility, to move it"),
    ("drag", "a limit on a load bar"),
    ("shift-drag", "that limit, for all"),
    ("right-click", "a facility: fail or restore"),
    ("right-click", "an obstacle: remove it"),
    ("X", "the same as a right-click"),
    ("2", "add demand: click or drag"),
    ("3", "remove demand: the same"),
    ("4", "draw an obstacle"),
    ("1  esc", "back to moving"),
    ("K", "switch the controller"),
]


@dataclass(frozen=True)
class Binding:
    """`keys` are characters or pygame's key codes. Only a binding that `repeats` acts again while held."""

    keys: tuple[str | int, ...]
    shown: str
    effect: str
    act: Callable[[], None]
    repeats: bool = False


class Controlled(Protocol):
    """What the controls use of a window."""

    player: Player
    editor: Editor | None
    renderer: Renderer
    canvas: Canvas
    helping: bool

    def tell(self, message: str) -> None: ...
    def screenshot(self) -> None: ...
    def toggle_clip(self) -> None: ...
    def quit(self) -> None: ...


class Controls:
    """Turns pygame's events into actions on a window and its player."""

    def __init__(self, window: Controlled) -> None:
        self._window, self._player, self._editor = window, window.player, window.editor
        self._bindings = self._bind()
        self._held: set[int] = set()
        self._pressed_at: Spot | None = None
        self._panned: Pane | None = None
        self._moved = self._editing = self.scrubbing = False

    def help_sections(self) -> dict[str, list[tuple[str, str]]]:
        """Under each heading, keys or gestures and what they do."""
        mouse = [
            ("wheel", "zoom at the pointer"),
            ("drag", "pan"),
            ("click", "a facility's numbers and contours"),
        ]
        keys = [(binding.shown, binding.effect) for binding in self._bindings if binding.shown]
        layers = [(key.upper(), layer) for layer, key in LAYERS.items()]
        sections = {"Watch": keys + mouse, "Show or hide": layers}
        return {"What if": _EDITING_HELP, **sections} if self._editor else sections

    def handle(self, event: pygame.event.Event) -> None:
        if event.type == pygame.KEYDOWN:
            self._press(event)
        elif event.type == pygame.KEYUP:
            self._held.discard(event.key)
        elif event.type == pygame.MOUSEWHEEL:
            at = self._place(pygame.mouse.get_pos())
            if pane := self._window.renderer.pane_at(at):
                pane.camera.magnify(_ZOOM_A_NOTCH ** max(min(event.y, 10), -10), at, pane.map)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button <= pygame.BUTTON_RIGHT:
            self._grab(self._place(event.pos), event.button)
        elif event.type == pygame.MOUSEMOTION:
            self._drag(self._place(event.pos))
        elif event.type == pygame.MOUSEBUTTONUP and event.button <= pygame.BUTTON_RIGHT:
            self._release(self._place(event.pos))

    def _bind(self) -> list[Binding]:
        window, player = self._window, self._player
        bindings = [
            Binding((" ",), "space", "pause or play", self._pause),
            Binding((pygame.K_RIGHT, "."), "→", "one frame on", player.step, repeats=True),
        ]
        if isinstance(player, ReplayPlayer):
            bindings += [
                Binding((pygame.K_LEFT, ","), "←", "one frame back", player.step_back, repeats=True),
                Binding((pygame.K_END,), "end", "go to the end", partial(player.seek, float("inf"))),
            ]
        bindings += [
            Binding((pygame.K_UP, "+", "="), "↑  +", "twice as fast", partial(self._hasten, 2)),
            Binding((pygame.K_DOWN, "-"), "↓  −", "half as fast", partial(self._hasten, 0.5)),
            Binding(("r", pygame.K_HOME), "R", "restart", player.restart),
        ]
        if isinstance(player, LivePlayer):
            reload = partial(player.change, "reload")
            bindings += [
                Binding(("n",), "N", "restart with the next seed", partial(player.change, "next seed")),
                Binding(("l", pygame.K_F5), "L", "reload the scenario file", reload),
            ]
        if editor := self._editor:
            bindings += [
                Binding((str(key),), "", "", partial(editor.choose, tool))
                for key, tool in enumerate(TOOLS, 1)
            ]
            bindings += [
                Binding(("k",), "", "", editor.toggle_menu),
                Binding(("x",), "", "", self._right_click),
            ]
        return [
            *bindings,
            Binding(("z",), "Z", "show or hide the method", self._toggle_method),
            Binding(("f",), "F", "fit the action and follow it", self._fit),
            *(Binding((key,), "", "", partial(self._toggle, layer)) for layer, key in LAYERS.items()),
            Binding(("s",), "S", "save a screenshot", window.screenshot),
            Binding(("v",), "V", "start or stop a video clip", window.toggle_clip),
            Binding(("?", "h", pygame.K_F1), "?", "this help", self._toggle_help),
            Binding(("q",), "Q  esc", "quit", window.quit),
            Binding((pygame.K_ESCAPE,), "", "", self._escape),
        ]

    def _press(self, event: pygame.event.Event) -> None:
        again = event.key in self._held
        self._held.add(event.key)
        typed = getattr(event, "unicode", "").lower() or pygame.key.name(event.key).replace("space", " ")
        for binding in self._bindings:
            if (typed in binding.keys or event.key in binding.keys) and (binding.repeats or not again):
                binding.act()

    def _pause(self) -> None:
        if self._player.ended and isinstance(self._player, ReplayPlayer):
            self._player.restart()
        else:
            self._player.paused = not self._player.paused

    def _hasten(self, factor: float) -> None:
        self._player.speed = min(max(self._player.speed * factor, _SPEEDS[0]), _SPEEDS[1])
        self._window.tell(f"Speed {self._player.speed:g}×")

    def _fit(self) -> None:
        for pane in self._window.renderer.panes:
            pane.camera.fit()

    def _toggle(self, layer: str) -> None:
        hidden = self._window.renderer.hidden
        hidden ^= {layer}
        self._window.tell(f"{layer.capitalize()} {'hidden' if layer in hidden else 'shown'}")

    def _toggle_method(self) -> None:
        renderer = self._window.renderer
        renderer.explain = not renderer.explain
        self._window.tell("Click a facility to see its free energy" if renderer.explain else "")

    def _toggle_help(self) -> None:
        self._window.helping = not self._window.helping

    def _escape(self) -> None:
        """Close what is open, and the window last."""
        panes = self._window.renderer.panes
        cancelled = self._editor is not None and self._editor.cancel()
        if not (cancelled or self._window.helping or any(pane.selected is not None for pane in panes)):
            self._window.quit()
        self._window.helping = False
        for pane in panes:
            pane.selected = None

    def _place(self, pixel: Spot) -> Spot:
        return pixel[0] / self._window.canvas.scale, pixel[1] / self._window.canvas.scale

    def _right_click(self) -> None:
        if self._editor and not self._editor.right_click(self._place(pygame.mouse.get_pos())):
            self._window.tell("Point at a facility or an obstacle first")

    def _grab(self, at: Spot, button: int) -> None:
        editor, self._pressed_at = self._editor, None
        if editor and button == pygame.BUTTON_RIGHT and editor.right_click(at):
            return
        if editor and editor.press_button(at):
            return
        self._pressed_at, self._moved = at, False
        self._editing = bool(editor and button == pygame.BUTTON_LEFT and editor.grab(at))
        self._panned = self._window.renderer.pane_at(at)
        self.scrubbing = self._window.renderer.timeline.inset(0, -4).holds(at)
        self._drag(at)

    def _drag(self, at: Spot) -> None:
        if self._pressed_at is None:
            return
        x, y = at[0] - self._pressed_at[0], at[1] - self._pressed_at[1]
        self._moved |= abs(x) + abs(y) > _CLICK_SLIP
        if self.scrubbing and isinstance(self._player, ReplayPlayer):
            self._player.seek(self._window.renderer.clock_at(at[0]))
        elif self._moved and self._editing and self._editor:
            self._editor.drag(at)
        elif self._moved and self._panned:
            self._panned.camera.pan(x, y)
            self._pressed_at = at

    def _release(self, at: Spot) -> None:
        edited = self._editor is not None and self._editor.release()
        if self._pressed_at and not (edited or self._moved or self.scrubbing):
            self._window.helping = False
            for pane in self._window.renderer.panes:
                pane.selected = pane.facility_at(at)
        self._pressed_at, self.scrubbing = None, False
