import pytest

from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario


@pytest.fixture
def prepared(tmp_path):
    """Prepares a scenario with these [[demand]] tables, and other keys with __ for a dot."""
    path = tmp_path / "scenario.toml"
    path.write_text("facilities.count = 2")

    def make(*demand, **keys):
        overrides = {key.replace("__", "."): value for key, value in keys.items()}
        return prepare(load_scenario(path, {"demand": demand} | overrides))

    return make


@pytest.fixture
def play():
    """The demand at each tick of a prepared scenario."""

    def run(prepared):
        world, states = prepared.world(), []
        for _ in range(prepared.ticks + 1):
            states.append(world.demand())
            world.advance()
        return states

    return run
