import compileall
import subprocess
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_sessionstart(session):
    """Before workers start, compile once what each of them, and each process that they start, would."""
    if getattr(session.config.option, "numprocesses", None):
        root = Path(__file__).parents[1]
        command = [sys.executable, "-W", "ignore", "-m", "tests.warm_up"]
        halves = [subprocess.Popen([*command, half], cwd=root) for half in ("tracking", "routing")]
        compileall.compile_dir(root / "simtrack", quiet=1)
        for half in halves:
            half.wait()


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not beside the checkout, in ../shared")
    return SHARED
