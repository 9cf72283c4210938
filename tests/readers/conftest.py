import pytest

from simtrack.readers import read_points, read_tracks


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file, and returns its path."""

    def to_file(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture
def points(write):
    return lambda content, **options: read_points(write(content), **options)


@pytest.fixture
def tracks(write):
    return lambda content, **options: read_tracks(write(content), **options)
