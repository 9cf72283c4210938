"""Reading pictures and videos back."""

import av
import numpy as np

from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Stream
from simtrack.view.renderer import Renderer


def rgb(canvas):
    """(height, width, 3)"""
    return canvas.rgb().astype(int)


def drawn(scene, frame, size=(960, 540), hidden=(), explain=False, selected=None):
    """The picture of one frame, and its pane."""
    stream, canvas = Stream(scene), Canvas(size, 1)
    stream.push(frame)
    renderer = Renderer([stream], hidden=hidden, explain=explain)
    renderer.panes[0].selected = selected
    renderer.draw(canvas, frame.t, 0)
    return rgb(canvas), renderer.panes[0]


def written(monkeypatch, scene, frame, size=(1280, 720), **how):
    """All the text in the picture."""
    texts, text = [], Canvas.text
    with monkeypatch.context() as patch:
        patch.setattr(
            Canvas,
            "text",
            lambda self, words, *more, **named: texts.append(words) or text(self, words, *more, **named),
        )
        drawn(scene, frame, size, **how)
    return texts


def at(picture, pane, positions):
    """The colours at these places in the world."""
    x, y = pane.camera.project(np.asarray(positions, float), pane.map).astype(int).T
    return picture[y, x]


def matching(picture, color, within=0):
    """Which pixels have this colour."""
    return np.abs(picture.astype(int) - color).max(axis=-1) <= within


def decoded(path):
    """A video's pictures as (height, width, 3), and its length in seconds."""
    with av.open(str(path)) as container:
        pictures = [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]
        return pictures, container.duration / av.time_base
