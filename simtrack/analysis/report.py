"""A run's report: one page, and each of its figures as files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from simtrack.analysis import series
from simtrack.analysis.axes import why_blank
from simtrack.analysis.brief import about_libraries
from simtrack.analysis.loads import MOST_LANES, plot_loads
from simtrack.analysis.logs import lacks_demand
from simtrack.analysis.page import Block, Heading, Listing, Paragraph, Picture, write_page
from simtrack.analysis.paths import plot_paths
from simtrack.analysis.snapshots import plot_snapshot, snapshots_figure
from simtrack.analysis.style import new_figure, paper_style, save_figure, wide_map
from simtrack.analysis.summary import SERVICE, SOLVER, event_blocks, introduction, is_limited, score_table
from simtrack.base.errors import InputError
from simtrack.costs import cost_class
from simtrack.runs import layout
from simtrack.runs.reader import Run

PAGE, FIGURES = "report.html", "figures"

_MOST_OWN_METRICS = 8


@dataclass(frozen=True)
class _Plot:
    """A figure of the report. If the run has no data for it the page says so, unless it is `optional`."""

    file: str
    title: str
    draw: Callable[[Run, Axes], Axes]
    caption: str
    optional: bool = False


def _of_metric(name: str, title: str, caption: str, file: str = "") -> _Plot:
    return _Plot(file or name, title, partial(series.plot_metric, name=name), caption, optional=True)


_COST = _Plot("cost", "Cost", series.plot_cost, "From each point to its own facility, weighted by demand.")
_LOADS = _Plot("loads", "Loads", plot_loads, "What each facility serves, against its limits.")
_OWN_VIOLATION = _of_metric(
    "own_violation", "Own violation", "How far the controller's own cells miss the load limits."
)
_SERVICE = (
    _Plot(
        "response_times",
        "Response times",
        series.plot_response_times,
        "The share of the tasks that a facility reached within each time.",
        optional=True,
    ),
    _Plot("coverage", "Coverage", series.plot_coverage, "The demand within range of its own facility."),
    _COST,
    _LOADS,
    _OWN_VIOLATION,
    _Plot("charge", "Charge", series.plot_charge, "Each facility's battery.", optional=True),
    _Plot(
        "separation", "Separation", series.plot_separation, "The distance between the two closest facilities."
    ),
    _Plot("clearance", "Clearance", series.plot_clearance, "The least distance to land or an obstacle."),
    _of_metric("unseen", "Unseen", "The demand that no facility senses."),
    _of_metric("explored", "Explored", "The demand that has been sensed so far."),
    _of_metric("age", "Age", "The time since a place was visited, as a mean weighted by the density."),
    _of_metric("connectivity", "Connectivity", "λ₂ of the radio graph. At 0 the fleet is split."),
    _of_metric("messages", "Messages", "Radio messages in each tick."),
)
_SOLVER = (
    _Plot(
        "tracking_error",
        "Tracking error",
        series.plot_tracking_error,
        "The root mean square distance from the free energy's minimum, or else from the cells' centres.",
    ),
    _Plot(
        "lyapunov",
        "Lyapunov function",
        series.plot_lyapunov,
        "What the QP lowers: how far the free energy, spring included, is above its moving minimum.",
    ),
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
        with paper_style():
            blocks += _service(run, folder / FIGURES) if len(run.frames) else []
            blocks += [Heading("Events"), *event_blocks(run)]
            blocks += _solver(run, folder / FIGURES) if len(run.frames) else []
        blocks += _scenario(run)
        blocks += [Paragraph(about_libraries(run.libraries))] if run.libraries else []
        write_page(folder / PAGE, run.scene.name, blocks)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    return folder / PAGE


def _service(run: Run, folder: Path) -> Iterator[Block]:
    """The map, then how well the demand was served."""
    moving = len(run.frames) > 1
    if moving:
        figure, caption = wide_map(partial(plot_paths, run)), "Where the facilities went."
    else:
        figure, caption = wide_map(partial(plot_snapshot, run)), _about_points(run)
    yield Picture(save_figure(figure, folder / ("paths" if moving else "snapshots")), caption, wide=True)
    yield from (Heading("Scores"), score_table(run, SERVICE))
    if moving:
        caption = f"Snapshots. {_about_points(run)}"
        yield Picture(save_figure(snapshots_figure(run), folder / "snapshots"), caption, wide=True)
    # The coverage cost is only the share that is not covered.
    needless = {_OWN_VIOLATION: not is_limited(run), _COST: cost_class(run.scene.cost).covers}
    taken = layout.taken_columns(run.metrics, run.summary)
    plots = [plot for plot in _SERVICE if not needless.get(plot) and plot.file not in taken]
    yield from _figures(run, plots if moving else [_LOADS], folder)


def _solver(run: Run, folder: Path) -> Iterator[Block]:
    scene = run.scene
    yield Heading("Solver")
    ticks = f" and ticks of {scene.dt:g} s" if scene.duration else ""
    yield Paragraph(f"{scene.controller}, with seed {scene.seed}{ticks}.")
    if (table := score_table(run, SOLVER)).rows:
        yield table
    if len(run.frames) > 1:
        taken = set(layout.taken_columns(run.metrics, run.summary))
        built_in = {"t", *layout.METRIC_NAMES, *(f"simtrack_{name}" for name in taken)} - taken
        names = [name for name in run.metrics.select_dtypes(float) if name not in built_in]
        own = [
            _of_metric(name, name, "The controller's own metric.", f"metric-{number}")
            for number, name in enumerate(names[:_MOST_OWN_METRICS], 1)
        ]
        yield from _figures(run, [*_SOLVER, *own], folder)


def _figures(run: Run, plots: Sequence[_Plot], folder: Path) -> Iterator[Block]:
    missing = []
    for plot in plots:
        figure = new_figure()
        if reason := why_blank(plot.draw(run, figure.add_subplot())):
            missing += [] if plot.optional else [f"{plot.title}: {reason}."]
            continue
        if plot is _LOADS and len(run.frames) > 1 and (lanes := run.scene.count) > 4:
            figure.set_figheight(0.7 + 0.34 * (lanes if lanes <= MOST_LANES else 7))
        yield Picture(save_figure(figure, folder / plot.file), f"{plot.title}. {plot.caption}")
    if missing:
        yield Paragraph(f"Not drawn. {' '.join(missing)}")


def _about_points(run: Run) -> str:
    if lacks_demand(run):
        return "The demand was not logged."
    covered = "" if run.scene.range is None else ", and is covered only within that facility's range"
    if run.scene.grids and run.scene.dimension > 1:
        return "A density is darker where it is higher, and lines divide the facilities' cells."
    return f"Each point has its own facility's colour{covered}."


def _scenario(run: Run) -> Iterator[Block]:
    if run.folder is None:
        return
    yield Heading("Scenario")
    try:
        text = (run.folder / layout.SCENARIO).read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        yield Paragraph(f"{layout.SCENARIO} cannot be read: {error.strerror}.", warning=True)
        return
    chosen = [
        f"{key} = {run.resolved[key]:.6g}"
        for key in ("gain", "beta")
        if isinstance(run.resolved.get(key), float)
    ]
    ending = f" The run ended with {', '.join(chosen)}." if chosen else ""
    yield Paragraph(f"With every default filled in.{ending}")
    yield Listing(text)
