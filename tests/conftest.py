import compileall
import gc
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

# The workers fill the cores already, and BLAS's idle threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A process that a test starts must run this checkout, whose kernels are compiled, and not an installed one.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))


def pytest_sessionstart(session):
    """Before workers start, compile once what each of them, and each process that they start, would."""
    if getattr(session.config.option, "numprocesses", None):
        from simtrack.base.precompile import precompile
        from tests.kernels import every_feature

        precompile(every_feature())
        compileall.compile_dir(ROOT / "simtrack", quiet=1)


def pytest_collection_finish():
    """Spare the garbage collector from walking the imported libraries over and over."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not beside the checkout, in ../shared")
    return SHARED


@pytest.fixture
def prepared(tmp_path):
    """Prepares a scenario with these [[demand]] tables, and other keys with __ for a dot."""
    from simtrack.scenario.build import prepare
    from simtrack.scenario.scenario import load_scenario

    path = tmp_path / "scenario.toml"
    path.write_text("facilities.count = 2")

    def make(*demand, **keys):
        overrides = {key.replace("__", "."): value for key, value in keys.items()}
        return prepare(load_scenario(path, {"demand": demand} | overrides))

    return make
