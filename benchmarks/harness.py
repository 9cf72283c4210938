"""What every benchmark needs: a clock, a table, the public data and a command line."""

import argparse
import io
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
RELEASE = "131c5be"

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


def released_tree() -> Path:
    """A folder with the package and the scenarios of the last release. It is kept, with its compiled code."""
    folder = Path(os.environ.get("SIMTRACK_RELEASED", ROOT / "build" / RELEASE))
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", RELEASE, "simtrack", "scenarios"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
    return folder


def in_tree(tree: Path, name: str, *arguments: Any) -> Any:
    """What the function `name`, "module:function", returns in a process that imports simtrack from `tree`."""
    call = f"pkgutil.resolve_name({name!r})(*{arguments!r})"
    code = f"import json, pkgutil, simtrack, sys; sys.path[0] = {str(ROOT)!r}; print(json.dumps({call}))"
    named = os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", code], cwd=tree, env=named).splitlines()[-1]
    )


def beside_released(name: str, *arguments: Any, rounds: int = 3) -> tuple[float, float]:
    """The median of the seconds that `name` returns: here, and in the last release. The two take turns."""
    trees = ROOT, released_tree()
    ours, theirs = zip(
        *([in_tree(tree, name, *arguments) for tree in trees] for _ in range(rounds)), strict=True
    )
    return median(ours), median(theirs)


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
