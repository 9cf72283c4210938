import pytest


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
