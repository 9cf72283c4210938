"""What a reader needs of a figure's ticks."""

import re
from itertools import pairwise


def assert_readable_ticks(figure):
    """In a figure that is laid out: no two labels touch, none has an e, and no factor stands apart."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = (tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high)
        labels = [tick.label1 for tick in ticks if tick.label1.get_visible() and tick.label1.get_text()]
        texts = [label.get_text() for label in labels]
        assert not re.search(r"\de[-−+]?\d", " ".join(texts)) and not axis.get_offset_text().get_text(), texts
        boxes = [label.get_window_extent() for label in labels if not label.get_rotation()]
        assert not any(first.overlaps(second) for first, second in pairwise(boxes)), texts
