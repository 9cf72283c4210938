"""What the commands print. Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import inf
from typing import Any

from simtrack.model.text import for_terminal


def say(text: str) -> None:
    """A remark on the way."""
    print(for_terminal(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """A doubt about the input or the result."""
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


def summary_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A run's summary in a few lines, leaving out what is not defined."""

    def line(*parts: tuple[str, str], always: bool = True) -> str:
        shown = (
            form.format(summary[key])
            for key, form in parts
            if summary.get(key) or (always and summary.get(key) == 0)
        )
        return ", ".join(shown)

    moving = (summary.get("ticks") or 0) > 1
    unserved = summary.get("overload") == inf
    limits = line(
        ("load_violation", "missed by up to {:.2%} of the demand"),
        (
            "overload",
            "at times no facility could take the demand" if unserved else "overloaded by up to {:.1%}",
        ),
        always=False,
    )
    rows = [
        ("service", line(("cost", "mean cost {:.5g}"), ("covered", "{:.1%} covered"))),
        ("limits", limits or "held" + " at every logged tick" * moving),
        ("safety", line(("separation", "least separation {:.4g}"), ("clearance", "least clearance {:.4g}"))),
    ]
    if moving:
        seconds = summary.get("step_seconds") or 0
        rows += [
            (
                "motion",
                line(
                    ("path_length", "path length {:.5g}"),
                    ("replans", "re-plans {}"),
                    ("handovers", "handovers {:,}"),
                ),
            ),
            ("controller", f"{1000 * seconds:.2g} ms a tick, velocities {summary.get('velocities')}"),
        ]
    trouble = line(
        ("fallbacks", "the QP failed on {:,} ticks (the fleet stopped tracking)"),
        ("relaxed_ticks", "a barrier was being recovered on {:,} ticks"),
        always=False,
    )
    return [(label, text) for label, text in [*rows, ("trouble", trouble)] if text]
