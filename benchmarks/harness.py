"""What every benchmark needs: a clock, a table, the public data and a command line."""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """The wall seconds that `work` took, and what it returned."""
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def alone(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """What `function` returns in a process of its own, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def has_shared_data(title: str) -> bool:
    """Whether the public data sets are beside the checkout; says so if they are not."""
    if not SHARED.is_dir():
        print(f"\n### {title}\n\nSkipped: the public data sets are not in ../shared.")
    return SHARED.is_dir()


def run(main: Callable[[bool], None]) -> None:
    """Call a benchmark's `main` with the command line's `--quick`."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    main(parser.parse_args().quick)


def _with_peak(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    result = function(*arguments)
    if sys.platform != "linux":
        return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux `ru_maxrss` would start from the parent's peak, and hide a smaller one.
    kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return result, int(kilobytes) * 1024 / 1e6


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value)
