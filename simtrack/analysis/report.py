"""A run's report: one page, and each of its figures as files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simtrack.analysis import series
from simtrack.analysis.axes import why_blank
from simtrack.analysis.loads import MOST_LANES, plot_loads
from simtrack.analysis.logs import lacks_demand
from simtrack.analysis.page import Block, Heading, Listing, Picture, Text, write_page
from simtrack.analysis.paths import plot_paths
from simtrack.analysis.snapshots import plot_snapshot, snapshots_figure
from simtrack.analysis.style import COLUMN_WIDTH, new_figure, paper_style, save_figure
from simtrack.analysis.summary import event_blocks, introduction, summary_table
from simtrack.model.errors import InputError
from simtrack.runs import layout
from simtrack.runs.reader import Run

PAGE, FIGURES = "report.html", "figures"


@dataclass(frozen=True)
class _Plot:
    file: str
    title: str
    draw: Callable[[Run, Axes], Axes]
    caption: str


_LOADS = _Plot("loads", "Loads", plot_loads, "What each facility serves, against its limits.")
_STILL = (_Plot("snapshots", "Placement", plot_snapshot, ""), _LOADS)
_MOVING = (
    _Plot("cost", "Cost", series.plot_cost, "From each point to its own facility, weighted by demand."),
    _Plot("coverage", "Coverage", series.plot_coverage, "The demand within range of its own facility."),
    _LOADS,
    _Plot("paths", "Paths", plot_paths, "Where the facilities went."),
    _Plot(
        "tracking_error",
        "Tracking error",
        series.plot_tracking_error,
        "The root mean square distance from the facilities to the centres of their own demand.",
    ),
    _Plot(
        "lyapunov",
        "Lyapunov function",
        series.plot_lyapunov,
        "The controller's estimate of how far the free energy is above its moving minimum.",
    ),
    _Plot(
        "separation", "Separation", series.plot_separation, "The distance between the two closest facilities."
    ),
    _Plot("clearance", "Clearance", series.plot_clearance, "The distance from any facility to an obstacle."),
    _Plot(
        "step_time",
        "Time per tick",
        series.plot_step_time,
        "What the controller took for each command. Below the dashed line it keeps up with real time.",
    ),
)


def write_report(run: Run, folder: str | Path | None = None) -> Path:
    """Write report.html, and figures/ with each figure as PDF and PNG. Returns the page's path.

    They go to `folder`, or else to the run's own, and replace an earlier report there.
    """
    folder = run.folder if folder is None else Path(folder)
    if folder is None:
        raise InputError("this run was kept in memory, so name a folder for its report")
    blocks = [*introduction(run)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if len(run.frames):
            blocks += [Heading("Summary"), summary_table(run), Heading("Figures")]
            with paper_style():
                blocks += _figures(run, folder / FIGURES)
        blocks += [Heading("Events"), *event_blocks(run), *_scenario(run)]
        write_page(folder / PAGE, run.scene.name, blocks)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    return folder / PAGE


def _figures(run: Run, folder: Path) -> Iterator[Block]:
    moving, missing = len(run.frames) > 1, []
    if moving:
        caption = f"Snapshots. {_about_points(run)}"
        yield Picture(save_figure(snapshots_figure(run), folder / "snapshots"), caption, wide=True)
    for plot in _MOVING if moving else _STILL:
        figure = new_figure()
        ax = plot.draw(run, figure.add_subplot())
        if reason := why_blank(ax):
            missing.append(f"{plot.title}: {reason}.")
            continue
        _fit_height(figure, ax, run.scene.count if plot is _LOADS and moving else 0)
        caption = _about_points(run) if plot.draw is plot_snapshot else plot.caption
        yield Picture(save_figure(figure, folder / plot.file), f"{plot.title}. {caption}")
    if missing:
        yield Text(f"Not drawn. {' '.join(missing)}")


def _about_points(run: Run) -> str:
    if lacks_demand(run):
        return "The demand was not logged."
    covered = "" if run.scene.range is None else ", and is covered only within that facility's range"
    return f"Each point has its own facility's colour{covered}."


def _fit_height(figure: Figure, ax: Axes, lanes: int) -> None:
    """A map is as tall as its view needs, and loads as tall as their lanes."""
    if ax.get_aspect() == 1:
        figure.set_figheight(min(ax.get_data_ratio() * (COLUMN_WIDTH - 0.55), 4.0) + 0.75)
    elif lanes > 4:
        figure.set_figheight(0.7 + 0.34 * (lanes if lanes <= MOST_LANES else 7))


def _scenario(run: Run) -> Iterator[Block]:
    if run.folder is None:
        return
    yield Heading("Scenario")
    try:
        text = (run.folder / layout.SCENARIO).read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        yield Text(f"{layout.SCENARIO} cannot be read: {error.strerror}.", warning=True)
        return
    chosen = [
        f"{key} = {run.resolved[key]:.6g}"
        for key in ("gain", "beta")
        if isinstance(run.resolved.get(key), float)
    ]
    yield Text(
        "With every default filled in." + (f" The run ended with {', '.join(chosen)}." if chosen else "")
    )
    yield Listing(text)
