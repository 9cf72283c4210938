import pytest

import simtrack
from tests.studies.inputs import SMALL, draw_coarsely, work_in_process, write_inputs


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    """The study of `write_inputs`, made by one process. Its inputs are in the folder above it."""
    folder = tmp_path_factory.mktemp("whole")
    with pytest.MonkeyPatch.context() as patch:
        draw_coarsely(patch)
        return simtrack.study(write_inputs(folder), out=folder / "out", jobs=1)


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than these studies do."""
    monkeypatch.setattr("simtrack.studies.report.write_report", lambda *arguments: None)


@pytest.fixture
def in_process(monkeypatch):
    work_in_process(monkeypatch)
