"""What the commands print. Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import inf
from typing import TYPE_CHECKING, Any

from simtrack.base.text import for_terminal

if TYPE_CHECKING:
    from simtrack.model.frame import Scene

# A smaller share would be printed as 0.00%.
_LEAST_SHARE = 5e-5


def say(text: str) -> None:
    """Print a line to standard error."""
    print(for_terminal(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a warning about the input or the result."""
    say(f"warning: {text}")


def print_rows(title: str, rows: Iterable[tuple[str, str]]) -> None:
    """A result, as labelled lines."""
    print(for_terminal(title))
    for label, text in rows:
        print(f"  {label:11} {for_terminal(text)}")


@contextmanager
def progress_bar(label: str, total: float = 1.0) -> Iterator[Callable[[float], None]]:
    """A bar with the time remaining; call what it yields with how much of `total` is done.

    It vanishes at the end on a terminal, and leaves its last state in a log.
    """
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    name = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(
        name,
        *columns,
        console=console,
        transient=console.is_terminal,
        speed_estimate_period=3600,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(for_terminal(label), total=total)
        yield lambda done: bar.update(task, completed=done)


def summary_rows(
    summary: Mapping[str, Any], scene: "Scene | None" = None, limited: bool = True
) -> list[tuple[str, str]]:
    """A run's summary in a few lines, leaving out what is not defined. A `scene` on a map gives it units.

    `limited` says whether there were load limits.
    """
    from simtrack.presentation.units import Units, duration, number

    values = dict(summary)
    units = Units.of(scene) if scene else Units()
    for key in ("cost", "path_length", "arrival_distance", "separation", "clearance"):
        if (value := summary.get(key)) is not None:
            with_unit = units.cost(value, scene.cost) if scene and key == "cost" else units.length(value)
            digits = 5 if key in ("cost", "path_length") else 4
            values[key] = with_unit if units.system else f"{value:.{digits}g}"

    def line(always: bool = True, **forms: str) -> str:
        """Each defined value in its form. Zeros are left out unless `always`."""
        shown = (key for key in forms if values.get(key) or (always and values.get(key) == 0))
        return ", ".join(forms[key].format(values[key]) for key in shown)

    moving = (summary.get("ticks") or 0) > 1
    unserved = summary.get("overload") == inf
    limits = line(
        always=False,
        load_violation="missed by up to {:.2%} of the demand",
        overload="at times no facility could take the demand" if unserved else "overloaded by up to {:.1%}",
    )
    limits = limits or ("held" + " at every logged tick" * moving) * limited
    if moving and (summary.get("own_violation") or 0) >= _LEAST_SHARE:
        limits += line(own_violation="; the controller's own cells missed them by {:.2%} on average")
    for key in ("response_time", "response_time_p90"):
        if (value := summary.get(key)) is not None:
            values[key] = duration(float(f"{value:.3g}"))
    tasks = line(
        tasks="{:,}",
        response_time="reached in {} on average",
        response_time_p90="90% in {}",
        unserved="{:,} unserved",
    )
    rows = [
        ("service", line(cost="mean cost {}", covered="{:.1%} covered", unseen="{:.1%} unseen")),
        (
            "unreachable",
            line(always=False, unreachable="{:.1%} of the demand is inside an obstacle or cut off"),
        ),
        ("tasks", tasks),
        ("field", line(explored="{:.1%} explored by the end", belief_error="mean belief error {:.1%}")),
        ("age", line(age="mean {:,.4g} s", max_age="greatest {:,.4g} s")),
        ("arrivals", line(arrival_distance="mean distance {}", covered_on_arrival="{:.1%} covered")),
        ("limits", limits),
        ("safety", line(separation="least separation {}", clearance="least clearance {}")),
        ("batteries", line(least_charge="least charge {:.1%}")),
        (
            "radio",
            line(
                connectivity="mean connectivity {:.3g}",
                messages="{:,.4g} messages a tick",
                message_bytes="{:,.0f} bytes sent a tick",
            ),
        ),
    ]
    if moving:
        motion = line(
            path_length="path length {}",
            energy="energy {:.4g}",
            replans="re-plans {}",
            handovers="handovers {:,}",
        )
        milliseconds = 1000 * (summary.get("step_seconds") or 0)
        told = line(velocities="velocities {}", forecast="forecast {}")
        rows += [("motion", motion), ("controller", f"{number(milliseconds, 2)} ms a tick, {told}")]
    own = (f"{name} {mean:.4g}" for name, mean in (summary.get("metrics") or {}).items() if mean is not None)
    trouble = line(
        always=False,
        fallbacks="the QP failed on {:,} ticks (the fleet stopped tracking)",
        relaxed_ticks="a barrier was being recovered on {:,} ticks",
    )
    rows += [("own metrics", ", ".join(own)), ("trouble", trouble)]
    return [(label, text) for label, text in rows if text]
