"""Who senses and hears whom in a large fleet, and the size of a message."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from simtrack.model.local import LinkReport, Message
from simtrack.world.network import Network, size_of
from simtrack.world.sensor import pairs_in_sight, points_in_sight


@pytest.mark.parametrize(("dimension", "reach"), [(1, 2), (2, 3), (3, 5), (2, np.inf)])
def test_what_is_in_sight_is_what_all_the_distances_say(dimension, reach):
    # On a lattice, many distances equal the reach.
    points, eyes = np.split(np.random.default_rng(0).integers(15, size=(370, dimension)).astype(float), [300])
    for rows, distances in zip(points_in_sight(points, eyes, reach, None), cdist(eyes, points), strict=True):
        assert np.array_equal(rows, np.flatnonzero(distances <= reach))
    linked = (cdist(eyes, eyes) <= reach) & ~np.eye(len(eyes), dtype=bool)
    assert np.array_equal(pairs_in_sight(eyes, reach, None), linked.nonzero())


def test_each_message_to_each_robot_is_lost_independently():
    network, positions, heard = Network(1, 0.3, 0, seed=0), np.zeros((4, 1)), np.zeros((1500, 4, 4))
    messages = [Message(j, 0, positions[j], positions[j]) for j in range(4)]
    for exchange, table in enumerate(heard):
        network.broadcast(exchange, messages, positions)
        for receiver, inbox in network.deliver(exchange + 1).items():
            table[receiver, [each.sender for each in inbox]] = 1
    links = heard[:, ~np.eye(4, dtype=bool)]
    assert links.mean(axis=0) == pytest.approx(0.7, abs=0.04)
    assert np.corrcoef(links.T) == pytest.approx(np.eye(12), abs=0.1)


def test_a_message_counts_its_numbers_arrays_and_text():
    content = {"a": np.zeros(3, np.float32), "b": ["four", True, None], "c": SimpleNamespace(x=1.5)}
    message = Message(
        0, 0.0, np.zeros(2), np.zeros(2), content, {0: LinkReport(0.0, (0.0, 0.0), frozenset([1]))}
    )
    assert size_of([message, message]) == 2 * (8 + 8 + 16 + 16 + (12 + 4 + 1 + 8) + (8 + 16 + 8) + 1)
    content["itself"] = content
    assert size_of([message]) < 1000
