"""The command line: which command, and which exit status."""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from simtrack.base.choices import suggestion
from simtrack.base.errors import InputError, SimtrackError, SimtrackWarning
from simtrack.base.text import for_terminal
from simtrack.base.version import __version__

# Each is a module here with `add_arguments(parser)` and `run(arguments)`, light to import.
COMMANDS = {
    "run": "run a scenario, live or headless (the word `run` may be left out)",
    "new": "print a shipped scenario to start from",
    "check": "validate a scenario, and say what was read, dropped and assumed",
    "place": "place facilities for a table of points",
    "replay": "play runs again, side by side if there are several",
    "report": "write a run's figures and report.html",
    "export": "write a run's routes for QGIS or Google Earth",
    "study": "compare controllers over seeds and swept settings",
}
NO_RESULT, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a terminal that lacks β must not end the run
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SimtrackWarning)
            warnings.showwarning = _show_warning
            return _dispatch(words)
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return NO_RESULT
    except (SimtrackError, OSError, MemoryError) as error:
        lines = (str(error) or "out of memory").split("\n")
        print("error:", "\n".join(map(for_terminal, lines)), file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else NO_RESULT


def _dispatch(words: list[str]) -> int:
    if not words or words[0] in ("-h", "--help", "--version"):
        _overview().parse_args(words or ["--help"])
    if words[0].isalpha() and words[0] not in COMMANDS and not os.path.exists(words[0]):
        raise InputError(f"{words[0]!r} is neither a command nor a scenario file; {_hint(words[0])}")
    name = words.pop(0) if words[0] in COMMANDS else "run"
    command = import_module(f"simtrack.cli.{name}")
    parser = argparse.ArgumentParser(prog=f"simtrack {name}", description=command.__doc__)
    command.add_arguments(parser)
    return command.run(parser.parse_args(words))


def _hint(word: str) -> str:
    from simtrack.scenario.shipped import shipped_scenarios

    if word in shipped_scenarios():
        return f"save the shipped one with: simtrack new {word} > {word}.toml"
    return suggestion(word, COMMANDS)


def _overview() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="simtrack",
        usage="simtrack SCENARIO.toml [options]\n       simtrack COMMAND ...",
        description="Track moving demand with a few capacity-limited facilities.",
        epilog="To begin: simtrack new surveillance > mine.toml && simtrack mine.toml",
    )
    parser.add_argument("--version", action="version", version=f"simtrack {__version__}")
    commands = parser.add_subparsers(title="commands, each with its own --help", metavar="")
    for name, purpose in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    return parser


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {for_terminal(str(message))}", file=sys.stderr)
