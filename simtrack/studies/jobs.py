"""What passes between a study and its workers. It is plain data, so that it suits any machine."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from simtrack.base.version import __version__


@dataclass(frozen=True)
class Packed:
    """A scenario as a worker reads it. Relative paths start from the worker's scratch folder.

    `neighbours` are the modules and packages that the user's code imports from beside itself.
    """

    toml: str
    neighbours: tuple[str, ...]


@dataclass(frozen=True)
class FoundStart:
    """Where a fleet begins, (M, d): in the plane of the run, and as `facilities.start` would state it."""

    positions: list[list[float]]
    stated: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Job:
    """One run, or with `start_only` just the start that several runs share.

    `log` names a folder within the worker's scratch folder, if the run is to be logged. A run that is
    `traced` keeps enough of its paths and demand for a map.
    """

    scenario: Packed
    overrides: dict[str, Any]
    start_only: bool = False
    positions: list[list[float]] | None = None
    warm_up: float = 0.0
    log: str | None = None
    traced: bool = False
    version: str = __version__


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A start, a run's measurements, or an error. `log` holds the files of a log made on another machine."""

    start: FoundStart | None = None
    measured: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    warnings: tuple[str, ...] = ()
    log: dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Workers:
    """Somewhere to send jobs, and how many may be out at once."""

    submit: Callable[[Job], Future[Outcome]]
    room: int
