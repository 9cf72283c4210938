"""What a study's figures share: the look of each controller, and panels under a legend."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simtrack.analysis.style import COLUMN_WIDTH, PAGE_WIDTH, colors, new_figure
from simtrack.base.text import for_figure
from simtrack.studies.findings import Findings
from simtrack.world.units import plain_number

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_MARKERS = "os^Dv"
_LONGEST_LABEL = 36


@dataclass(frozen=True)
class CaptionedFigure:
    """A figure, and the caption that it has in the report."""

    figure: Figure
    caption: str


def controller_looks(findings: Findings) -> dict[str, dict[str, Any]]:
    """Each controller's colour, dashes and marker, the same in every figure."""
    names = findings.plan.design.controllers
    return {
        name: {"color": color, "linestyle": dashes, "marker": marker, "markersize": 3}
        for name, color, dashes, marker in zip(names, colors(len(names)), cycle(_DASHES), cycle(_MARKERS))
    }


def new_panels(
    looks: dict[str, dict[str, Any]], count: int, height: float = 2.0
) -> tuple[Figure, Sequence[Any]]:
    """Rows of up to three panels, each `height` inches tall, under a legend of the `looks`."""
    width = PAGE_WIDTH if count > 1 else COLUMN_WIDTH
    labels = [short_label(name) for name in looks]
    inches = [0.5 + 0.055 * len(label) for label in labels]
    columns = len(labels) if sum(inches) < width else max(int(width / max(inches)), 1)
    rows = ceil(count / 3)
    figure = new_figure(height * rows + 0.16 * ceil(len(labels) / columns), width)
    handles = [Line2D([], [], **look) for look in looks.values()]
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, handlelength=2.6)
    return figure, [figure.add_subplot(rows, ceil(count / rows), index + 1) for index in range(count)]


def as_numbers(values: list[Any]) -> np.ndarray | None:
    """Swept values as finite numbers, such as "25 kn" in metres a second, or None if some are not."""
    numbers = [plain_number(value) if isinstance(value, str) else value for value in values]
    finite = all(type(number) in (int, float) and np.isfinite(float(number or 0)) for number in numbers)
    return np.array(numbers, dtype=float) if finite else None


def short_label(text: str) -> str:
    """The user's text, less its middle if it is long."""
    half = _LONGEST_LABEL // 2
    return for_figure(text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}")
