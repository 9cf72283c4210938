"""What-if with the mouse in a live run: the tools, the drag in progress, and how both are drawn."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pygame

from simtrack.base.arrays import Floats, lengths
from simtrack.view import symbols, theme, words
from simtrack.view.box import Box, Spot
from simtrack.view.canvas import Canvas
from simtrack.view.gestures import Gestures, rounded
from simtrack.view.link import EditKeys
from simtrack.view.live import LivePlayer
from simtrack.view.loads import LoadBar
from simtrack.view.pane import Pane

# Each tool, with what the window says when it is chosen. Their keys are 1, 2 and so on.
TOOLS = {
    "move": "Drag a facility or a load limit. Right-click a facility to fail or restore it.",
    "add demand": "Click to add demand, or drag from its centre to its edge.",
    "remove demand": "Click to remove demand, or drag from the centre to the edge.",
    "obstacle": "Draw a wall or a loop, or click for a disc. Right-click an obstacle to remove it.",
}
_WIDE_TOOLBAR = 520  # has room for every tool's name
_CLICK_RADIUS = 36  # layout units, for a click with a tool
_WALL = 10
_BUTTON = 24


@dataclass
class _Drag:
    """A gesture: the places in the world that it has passed, or the load `key` that it pulls along `bar`."""

    pointer: Spot
    path: list[Floats] = field(default_factory=list)
    facility: int | None = None
    bar: LoadBar | None = None
    key: str = ""
    moved: bool = False


class Editor:
    """Turns the pointer on the `pane()` of a live run into edits. `tell` shows the viewer a hint."""

    def __init__(self, player: LivePlayer, pane: Callable[[], Pane], tell: Callable[[str], None]) -> None:
        self._player, self._pane, self._tell = player, pane, tell
        self.tool = "move"
        self.menu_open = False
        self.buttons: dict[str, tuple[Box, Callable[[], None]]] = {}
        self._drag: _Drag | None = None

    @property
    def usable(self) -> bool:
        """Whether there is a moving run on the screen."""
        return self._pane().moment is not None and self._player.info.scene.duration > 0

    def choose(self, tool: str) -> None:
        if self.usable:
            self.tool, self._drag, self.menu_open = tool, None, False
            self._tell(TOOLS[tool])

    def toggle_menu(self) -> None:
        self.menu_open = self.usable and not self.menu_open

    def cancel(self) -> bool:
        """Drop the drag, the menu and the tool, and say whether there was any."""
        busy = self._drag is not None or self.menu_open or self.tool != "move"
        self.tool, self._drag, self.menu_open = "move", None, False
        return busy

    def press_button(self, at: Spot) -> bool:
        """Whether a press here was on a button, or closed the menu."""
        for box, act in self.buttons.values():
            if box.holds(at):
                act()
                return True
        was_open, self.menu_open = self.menu_open, False
        return was_open

    def grab(self, at: Spot) -> bool:
        """Whether a press here begins an edit."""
        pane, self._drag = self._pane(), None
        if not self.usable or pane.moment is None:
            return False
        facility = pane.facility_at(at)
        if pane.map.holds(at) and (facility is not None or self.tool != "move"):
            self._drag = _Drag(at, [self._place(at)], facility if self.tool == "move" else None)
        elif facility is not None:
            bar, fleet = pane.bars[facility], pane.moment.frame.fleet
            least, most = fleet.min_loads[facility], min(fleet.max_loads[facility], bar.full)
            # With no lower limit, its handle is the very start of the bar.
            lower = bar.load_at(at) < ((least + most) / 2 if least else 0.05 * bar.full)
            self._drag = _Drag(at, facility=facility, bar=bar, key="min_load" if lower else "max_load")
        return self._drag is not None

    def drag(self, at: Spot) -> None:
        if drag := self._drag:
            drag.pointer, drag.moved = at, True
            drag.path.append(self._place(at))

    def release(self) -> bool:
        """End the gesture, and say whether it made an edit."""
        drag, self._drag = self._drag, None
        if not (drag and self.usable and (edit := self._edit_of(drag))):
            return False
        self._player.edit(edit)
        return True

    def right_click(self, at: Spot) -> bool:
        """Fail or restore the facility here, or remove the obstacle here, and say whether there was one."""
        if not self.usable:
            return False
        if (facility := self._pane().facility_at(at)) is not None:
            edit: EditKeys | None = self._gestures().fail_or_restore(facility)
        else:
            edit = self._gestures().remove_obstacle(self._place(at)) if self._pane().map.holds(at) else None
        if edit:
            self._player.edit(edit)
        return edit is not None

    def draw(self, canvas: Canvas) -> None:
        """The gesture so far, the tools, and the menu of controllers."""
        self.buttons = {}
        pane = self._pane()
        if not self.usable or pane.moment is None:
            return
        if (drag := self._drag) and drag.bar and drag.moved:
            self._draw_limit(canvas, drag, drag.bar)
        if drag and not drag.bar:
            with canvas.clipped(pane.map):
                self._draw_gesture(canvas, drag)
        with canvas.clipped(pane.map._replace(top=pane.toolbar.top)):
            self._draw_tools(canvas, pane, pane.moment.controller)

    def _draw_tools(self, canvas: Canvas, pane: Pane, controller: str) -> None:
        x, y = pane.toolbar.left + 18, pane.toolbar.top
        for number, tool in enumerate(TOOLS, 1):
            choose, named = (
                partial(self.choose, tool),
                tool == self.tool or pane.toolbar.width > _WIDE_TOOLBAR,
            )
            x = self._button(
                canvas, (x, y), f"{number}  {tool}" if named else str(number), tool == self.tool, choose
            )
        self._button(canvas, (x, y), "K  controller", self.menu_open, self.toggle_menu)
        names = list(self._player.info.controllers) if self.menu_open else []
        width = max((canvas.width(name, 11) for name in names), default=0)
        for row, name in enumerate(names, 1):
            corner = min(x, pane.map.right - width - 24), y + row * _BUTTON + 4
            self._button(canvas, corner, name, name == controller, partial(self._switch, name), width)

    def _button(
        self,
        canvas: Canvas,
        corner: Spot,
        label: str,
        active: bool,
        act: Callable[[], None],
        width: float = 0,
    ) -> float:
        """Draw a button, and return where the next one begins."""
        box = Box(*corner, corner[0] + (width or canvas.width(label, 11)) + 20, corner[1] + _BUTTON)
        canvas.fill(box, theme.MUTED if active else theme.RULE)
        canvas.fill(box.inset(1, 1), theme.RULE if active else theme.PANEL)
        canvas.text(label, (box.left + 10, box.center[1]), theme.TEXT if active else theme.MUTED, 11)
        self.buttons[label] = box, act
        return box.right + 4

    def _switch(self, name: str) -> None:
        self.menu_open = False
        self._player.edit({"kind": "controller", "controller": dict(self._player.info.controllers[name])})

    def _edit_of(self, drag: _Drag) -> EditKeys | None:
        gestures = self._gestures()
        if drag.facility is not None and not drag.moved:
            return None
        if drag.bar:
            everyone = pygame.key.get_mods() & pygame.KMOD_SHIFT
            return gestures.limit(None if everyone else drag.facility, drag.key, _load(drag, drag.bar))
        if drag.facility is not None:
            on_map = self._pane().map.holds(drag.pointer)
            return gestures.move(drag.facility, self._place(drag.pointer)) if on_map else None
        if self._freehand(drag):
            return gestures.add_polygon(np.array(drag.path), _WALL / self._pane().camera.zoom)
        make = {"add demand": gestures.add_demand, "remove demand": gestures.remove_demand}
        return make.get(self.tool, gestures.add_disc)(drag.path[0], self._radius(drag))

    def _draw_gesture(self, canvas: Canvas, drag: _Drag) -> None:
        pane = self._pane()
        spots = pane.camera.project(np.array(drag.path), pane.map)
        if drag.facility is not None:
            if drag.moved:
                canvas.stroke([pane.spots[drag.facility], drag.pointer], theme.TEXT, 1, 0.5)
                color = pane.colors[drag.facility]
                symbols.stamp_marker(canvas, drag.pointer, 11, color, 0, False, str(drag.facility))
        elif self._freehand(drag):
            canvas.stroke(spots, theme.FAINT, _WALL, 0.8)
        else:
            color = theme.BROKEN if self.tool == "remove demand" else theme.TEXT
            canvas.circle(spots[0], self._radius(drag) * pane.camera.zoom, color, alpha=0.12)
            canvas.circle(spots[0], self._radius(drag) * pane.camera.zoom, color, 1.4)

    def _draw_limit(self, canvas: Canvas, drag: _Drag, bar: LoadBar) -> None:
        load = _load(drag, bar)
        handle = bar.part(load, load, 6, 1.5)
        label = f"{drag.key.replace('_', ' ')} {words.number(load)}"
        canvas.fill(handle, theme.ARRIVAL)
        half = canvas.width(label) / 2 + 8
        x, y = min(handle.center[0], canvas.box.right - half), handle.top - 13
        canvas.fill(Box(x - half, y - 10, x + half, y + 10), theme.RULE)
        canvas.text(label, (x, y), theme.ARRIVAL, align=0.5)

    def _freehand(self, drag: _Drag) -> bool:
        return self.tool == "obstacle" and drag.moved and self._player.info.scene.dimension == 2

    def _radius(self, drag: _Drag) -> float:
        pixel = 1 / self._pane().camera.zoom
        pulled = float(lengths(drag.path[-1] - drag.path[0]))
        return max(pulled, pixel) if drag.moved else _CLICK_RADIUS * pixel

    def _place(self, at: Spot) -> Floats:
        return self._pane().camera.unproject(at, self._pane().map)

    def _gestures(self) -> Gestures:
        pane = self._pane()
        assert pane.moment is not None
        return Gestures(pane.moment, 1 / pane.camera.zoom)


def _load(drag: _Drag, bar: LoadBar) -> float:
    """The load under the pointer, as a whole number on a bar that is long enough."""
    load = rounded(bar.load_at(drag.pointer))
    return float(math.floor(load + 0.5)) if bar.full >= 20 else load
