"""The whole picture: a header, one pane a run, a timeline and a legend."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from simtrack.base.text import counted
from simtrack.model.frame import Frame, Scene
from simtrack.presentation.units import Units
from simtrack.view import theme, words
from simtrack.view.box import Box, Spot
from simtrack.view.camera import Camera, action, union
from simtrack.view.canvas import Canvas
from simtrack.view.dots import MOST_STAMPED
from simtrack.view.feeds import Feed, Moment, Stream
from simtrack.view.legend import LINE, draw_legend, legend_entries, wrap_legend
from simtrack.view.method import marks
from simtrack.view.options import METHOD_LAYERS, Options
from simtrack.view.pane import Pane

_HEADER = 48
_FOOTER = 34
_SCRUB_BAR = 22
_GUTTER = 10
# Runs share a camera when all of them fit in a view this much larger than the smallest needs.
_ALIKE = 2
_REPLACED = {"feedback": "arrows", "contours": "ranges"}


class Renderer:
    """Draws the runs of `feeds` at any clock. With several, each has one of the `titles`.

    `scrub` makes the timeline a bar to drag, and `tools` leaves room for a toolbar above the map. The
    method's layers are drawn while `explain` is set.
    """

    def __init__(
        self,
        feeds: Sequence[Feed],
        titles: Sequence[str] = (),
        hidden: Iterable[str] = (),
        scrub: bool = False,
        tools: bool = False,
        explain: bool = False,
    ) -> None:
        self.hidden, self.explain = set(hidden), explain
        self.timeline = Box(0, 0, 0, 0)
        self._scrub, self._tools = scrub, tools
        self._legend_lines = 1
        cameras = [Camera()] * len(feeds) if _alike(feeds) else [Camera() for _ in feeds]
        self.panes = [Pane(*parts) for parts in zip(feeds, cameras, titles or [""] * len(feeds), strict=True)]
        self.duration = max(feed.scene.duration for feed in feeds)

    def draw(self, canvas: Canvas, clock: float, seconds: float, state: str = "", hint: str = "") -> None:
        """Draw the moment `clock`, `seconds` of the viewer's time after the last picture.

        `state` stands beside the time, and `hint` beside the legend.
        """
        moments = [pane.feed.moment(clock) for pane in self.panes]
        scenes = [pane.feed.scene for pane in self.panes]
        hidden = self._left_out()
        if not self.panes[0].map.width:  # the legend depends on the layout
            self._place(canvas.box.split_y(_HEADER)[1].split_y(-_FOOTER)[0])
        entries = legend_entries(canvas, scenes, moments, hidden)
        if self.explain and not self.panes[0].has_key:
            key = {mark.name: mark.sample for each in moments for mark in marks(canvas, each, hidden)}
            entries = [*key.items(), *entries]
        legend = wrap_legend(canvas, entries, canvas.box.width - 44 - canvas.width(hint, 11))
        # The footer never shrinks, or the map would jump as entries come and go.
        self._legend_lines = max(self._legend_lines, len(legend))
        lines = min(self._legend_lines, 2 if canvas.box.height > 450 else 1)
        header, body = canvas.box.split_y(_HEADER)
        body, footer = body.split_y(-_FOOTER - LINE * (lines - 1))
        body, self.timeline = body.split_y(-_SCRUB_BAR if self._scrub else -2)
        canvas.fill(canvas.box, theme.PANEL)
        self._place(body)
        for pane, moment in zip(self.panes, moments, strict=True):
            pane.share_map(moment.frame, self.hidden)
        self._aim(moments, seconds)
        for pane, moment in zip(self.panes, moments, strict=True):
            rivals = zip(self.panes, moments, strict=True)
            others = [
                its.history for other, its in rivals if other is not pane and other.camera is pane.camera
            ]
            pane.draw(canvas, moment, hidden, others)
        self._draw_header(canvas, header.inset(18, 0), moments, clock, state)
        self._draw_timeline(canvas, clock)
        footer = footer.inset(18, 0)
        taken = canvas.text(hint, (footer.right, footer.center[1]), theme.MUTED, 11, align=1)
        crowded = moments[0].dot_count > MOST_STAMPED
        draw_legend(canvas, footer._replace(right=footer.right - taken - 8), legend[:lines], crowded)

    def pane_at(self, point: Spot) -> Pane | None:
        """The pane whose map is under `point`."""
        return next((pane for pane in self.panes if pane.map.holds(point)), None)

    def clock_at(self, x: float) -> float:
        """The time that this place on the scrub bar stands for."""
        track = self.timeline.inset(18, 0)
        return min(max((x - track.left) / track.width, 0), 1) * self.duration

    def _left_out(self) -> set[str]:
        """The layers that are not drawn. The method's arrows and rings take the place of the usual ones."""
        if not self.explain:
            return self.hidden | set(METHOD_LAYERS)
        return self.hidden | {usual for layer, usual in _REPLACED.items() if layer not in self.hidden}

    def _place(self, body: Box) -> None:
        count = len(self.panes)
        columns = count if count <= 3 else math.ceil(math.sqrt(count))
        rows = math.ceil(count / columns)
        if body.width <= body.height:
            columns, rows = rows, columns
        boxes = body._replace(right=body.right + _GUTTER).grid(columns, rows)
        for pane, box in zip(self.panes, boxes, strict=False):
            pane.place(box._replace(right=box.right - _GUTTER), "panel" not in self.hidden, self._tools)

    def _aim(self, moments: Sequence[Moment], seconds: float) -> None:
        for camera in {pane.camera for pane in self.panes}:
            seen = [
                (pane, moment)
                for pane, moment in zip(self.panes, moments, strict=True)
                if pane.camera is camera
            ]
            known = [pane.feed.extent for pane, _ in seen if pane.feed.extent is not None]
            whole = len(known) == len(seen)
            extents = known if whole else [action(pane.feed.scene, moment.frame) for pane, moment in seen]
            camera.follow(union(*extents), seen[0][0].map, seconds, whole=whole)

    def _draw_header(
        self, canvas: Canvas, box: Box, moments: Sequence[Moment], clock: float, state: str
    ) -> None:
        scenes, y = [pane.feed.scene for pane in self.panes], box.center[1]
        units = Units.of(scenes[0])
        if self.duration and (date := units.moment(clock)):
            time = units.clock(clock, self.duration)
            right = box.right - canvas.text(time, (box.right, y), theme.TEXT, 18, align=1) - 12
            day = "" if str(date.year) in time else f"{date.day} {date:%b} {date.year}"
            right -= canvas.text(day, (right, y + 1.5), theme.TEXT, 13, align=1) + 20
        elif self.duration:
            total = units.clock(self.duration, self.duration)
            right = box.right - canvas.text(f" / {total}", (box.right, y + 1.5), theme.FAINT, 13, align=1)
            canvas.text(units.clock(clock, self.duration), (right, y), theme.TEXT, 18, align=1)
            right -= canvas.width(total, 18) + 20
        else:
            beta = moments[0].frame.metrics.beta
            stage = f"β = {words.number(beta)}" if moments[0].annealing else "static"
            right = box.right - max(canvas.text(stage, (box.right, y), theme.TEXT, 18, align=1), 130) - 20
        right -= canvas.text(state, (right, y + 1.5), theme.MUTED, align=1, room=0.45 * box.width) + 20
        names = ", ".join(dict.fromkeys(scene.name for scene in scenes))
        taken = canvas.text(names, (box.left, y), theme.TEXT, 18, bold=True, room=right - box.left)
        left = box.left + taken + 14
        # With titles, each forecast stands beside its own.
        forecast = "" if self.panes[0].title else moments[0].forecast
        facts = [
            {moment.controller for moment in moments},
            {f"forecast: {forecast}"} if forecast else set(),
            {counted(scene.count, "facility", "facilities") for scene in scenes},
            {f"seed {scene.seed}" for scene in scenes},
        ]
        shared = "  ·  ".join(fact.pop() for fact in facts if len(fact) == 1)
        canvas.text(shared, (left, y + 1.5), theme.MUTED, 13, room=right - left)

    def _draw_timeline(self, canvas: Canvas, clock: float) -> None:
        track = self.timeline.inset(18, 0).split_y(12)[1].split_y(4)[0] if self._scrub else self.timeline
        canvas.fill(track, theme.RULE)
        if self.duration:
            played = track.split_x(track.width * min(clock / self.duration, 1))[0]
            canvas.fill(played, theme.MUTED)
            if self._scrub:
                canvas.circle((played.right, played.center[1]), 6.5, theme.TEXT)


class FrameRenderer:
    """Pictures of one run's frames as arrays, with no display. Trails and plots come from earlier calls."""

    def __init__(self, scene: Scene, size: tuple[int, int] = (960, 540)) -> None:
        self._canvas, self._stream, self._t = Canvas(size), Stream(scene), 0.0
        self._renderer = Renderer([self._stream])

    def render(self, frame: Frame) -> np.ndarray:
        """(height, width, 3) of uint8. A frame that is earlier than the last begins a new run."""
        scene = self._stream.scene
        if frame.t < self._t:
            self._stream, self._t = Stream(scene), 0.0
            self._renderer = Renderer([self._stream])
        seconds = (frame.t - self._t) / Options().playback_speed(scene.duration)
        self._stream.push(frame)
        self._renderer.draw(self._canvas, self._stream.horizon, seconds)
        self._t = frame.t
        return self._canvas.rgb()


def _alike(feeds: Sequence[Feed]) -> bool:
    if len(feeds) == 1:
        return True
    starts = [action(feed.scene, feed.moment(0).frame) for feed in feeds]
    sizes = [np.ptp(extent, axis=0).max() for extent in (union(*starts), *starts)]
    return bool(sizes[0] <= _ALIKE * min(sizes))
