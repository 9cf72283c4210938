"""Pictures to an MP4 or a GIF, streamed, and encoded on a thread of their own."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction
from itertools import combinations, islice, pairwise
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from simtrack.base.errors import NoResultError
from simtrack.model.frame import Scene
from simtrack.presentation.palette import Color, facility_colors
from simtrack.view import theme
from simtrack.view.options import Options

_QUEUED = 3
# Written in fragments, so that a killed process leaves a file that plays; closing makes it an ordinary MP4.
_MP4 = {"movflags": "hybrid_fragmented+frag_keyframe+empty_moov", "flush_packets": "1"}
_H264 = {"preset": "superfast", "tune": "zerolatency", "crf": "22"}
_BT709 = 1
# PyAV 14.0 takes only the name. Later ones take it too, though their type stubs ask for the enum.
_COLORSPACE: Any = "ITU709"
_ROOM = 255  # the first entry is transparent: the encoder's mark for a pixel that has not changed
_MOST_SHADES = 5
_HEAT_SHADES = 48


class Video:
    """A file of pictures of `size`. H.264 needs even sides, so an MP4 drops an odd last row or column.

    A GIF takes the colours that its `scenes` need. The first picture makes the file, and a failure to write
    removes it, as an MP4 that could not be finished does not play.
    """

    def __init__(self, path: Path, options: Options, scenes: Sequence[Scene]) -> None:
        self.path, self.frames = path, 0
        suffix = path.suffix.lower()
        self.fps = Fraction(options.frame_rate(suffix)).limit_denominator(1001)
        self._gif = GifPalette(scenes) if suffix == ".gif" else None
        width, height = options.size
        self.size = (width, height) if self._gif else (width - width % 2, height - height % 2)
        self._converter = VideoReformatter()
        self._container: Any = None
        self._stream: Any = None
        self._closed = False
        self._encoder = ThreadPoolExecutor(1)
        # Start the thread now: after a Ctrl-C during its start, `close` would start a second beside it.
        self._encoder.submit(int).result()
        self._waiting: deque[Future] = deque()

    def write(self, pixels: np.ndarray) -> None:
        """Add a canvas's pixels, (height, width) of 0xAARRGGBB."""
        self._waiting.append(self._encoder.submit(self._encode, pixels.copy(), self.frames))
        self._wait(_QUEUED if self.frames else 0)
        self.frames += 1

    def close(self) -> None:
        """Finish the file. Closing twice is harmless."""
        if not self._closed:
            self._closed = True
            self._waiting.append(self._encoder.submit(self._finish))
            self._encoder.shutdown()
            self._wait(0)

    def _wait(self, most: int) -> None:
        try:
            while len(self._waiting) > most:
                self._waiting.popleft().result()
        except (OSError, av.FFmpegError) as error:
            removed = "; the unfinished video was removed" if self._discard() else ""
            raise NoResultError(f"cannot write {self.path}: {error.strerror}{removed}") from None

    def _discard(self) -> bool:
        """Give up on the file, and say whether there was one to remove."""
        self._closed = True
        self._waiting.clear()
        self._encoder.shutdown(cancel_futures=True)
        if self._container is not None:
            with suppress(OSError, av.FFmpegError):
                self._container.close()
        try:
            self.path.unlink()
        except OSError:
            return False
        return True

    def _open(self) -> None:
        # An absolute name, so that FFmpeg never takes a colon in it for a protocol.
        name = str(self.path.absolute())
        if self._gif:
            self._container = av.open(name, "w", "gif")
            self._stream = self._container.add_stream("gif", self.fps)
            self._stream.codec_context.pix_fmt = "pal8"
        else:
            self._container = av.open(name, "w", "mp4", container_options=_MP4)
            self._stream = self._container.add_stream("libx264", self.fps, _H264)
            codec = self._stream.codec_context
            codec.pix_fmt, codec.gop_size = "yuv420p", round(2 * self.fps)
            codec.colorspace = codec.color_primaries = codec.color_trc = _BT709
        self._stream.codec_context.width, self._stream.codec_context.height = self.size

    def _encode(self, pixels: np.ndarray, index: int) -> None:
        if self._container is None:
            self._open()
        if self._gif:
            indexed: Any = self._gif.indices(pixels), self._gif.palette
            picture = av.VideoFrame.from_ndarray(indexed, "pal8")
        else:
            picture = av.VideoFrame.from_numpy_buffer(pixels.view(np.uint8).reshape(*pixels.shape, 4), "bgra")
            picture = self._converter.reformat(picture, format="yuv420p", dst_colorspace=_COLORSPACE)
        picture.pts, picture.time_base = index, 1 / self.fps
        self._container.mux(self._stream.encode(picture))

    def _finish(self) -> None:
        if self._container is not None:
            with self._container:
                self._container.mux(self._stream.encode())


class GifPalette:
    """The colours of a GIF of these `scenes`. `palette` is (256, 4): alpha, red, green and blue.

    It is the same for every picture, so what stands still neither flickers nor takes up room.
    """

    def __init__(self, scenes: Sequence[Scene]) -> None:
        colors = _colors(scenes)
        self._colors = np.array(colors, np.float32)
        self.palette = np.zeros((256, 4), np.uint8)
        self.palette[1:] = (255, *theme.GROUND)
        self.palette[1 : 1 + len(colors), 1:] = colors
        self._known = np.zeros(1 << 24, np.uint8)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def indices(self, pixels: np.ndarray) -> np.ndarray:
        """The nearest entry for each of (height, width) 0xAARRGGBB pixels, which are kept."""
        before, entries = self._last or (~pixels, np.empty(pixels.shape, np.uint8))
        changed, entries = np.flatnonzero(pixels != before), entries.copy()
        entries.put(changed, self._nearest(pixels.take(changed) & 0xFFFFFF))
        self._last = pixels, entries
        return entries

    def _nearest(self, codes: np.ndarray) -> np.ndarray:
        entries = self._known.take(codes)
        unknown = np.flatnonzero(entries == 0)
        new = np.unique(codes[unknown])
        for start in range(0, len(new), 4096):
            some = new[start : start + 4096]
            channels = (some[:, None] >> [16, 8, 0] & 255).astype(np.float32)
            distances = np.vecdot(self._colors, self._colors) - 2 * channels @ self._colors.T
            self._known[some] = 1 + distances.argmin(axis=1)
        entries[unknown] = self._known[codes[unknown]]
        return entries


def _colors(scenes: Sequence[Scene]) -> list[Color]:
    """The theme, and for each facility the shades from its cell's tint up to its own colour."""
    greys = [
        theme.GROUND,
        theme.PANEL,
        theme.RULE,
        theme.OBSTACLE,
        theme.BORDER,
        theme.FAINT,
        theme.MUTED,
        theme.TEXT,
    ]
    colors = [*greys, theme.BINDING, *(theme.mix(theme.GROUND, theme.BROKEN, k / 4) for k in range(1, 5))]
    for low, high in pairwise(greys):
        colors += [theme.mix(low, high, share) for share in (1 / 3, 2 / 3)]
    if any(scene.grids for scene in scenes):
        colors += theme.heat_ramp(_HEAT_SHADES)
    ground = theme.WATER if any(scene.land for scene in scenes) else theme.GROUND
    if ground == theme.WATER:
        colors += [theme.WATER, theme.LAND, theme.COAST, theme.mix(theme.WATER, theme.COAST, 0.5)]
    for color in (theme.DRIFT, theme.LINK, theme.ARRIVAL, theme.FEEDBACK, theme.SPRING):
        colors += [theme.mix(ground, color, share) for share in (0.25, 0.6, 1)]
    own = list(dict.fromkeys(facility_colors(max(scene.count for scene in scenes))))
    shades = np.linspace(1, theme.CELL_TINT, min((_ROOM - len(colors)) // len(own) - 1, _MOST_SHADES))
    colors += map(theme.lifted, own)
    colors += [theme.mix(ground, color, share) for color in own for share in shades.tolist()]
    # What room is left goes to the blends of a soft assignment.
    blends = (theme.mix(*pair, k / 6) for k in (3, 2, 4, 1, 5) for pair in combinations(own, 2))
    return colors + list(islice(blends, max(_ROOM - len(colors), 0)))
