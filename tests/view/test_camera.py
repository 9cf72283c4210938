import numpy as np
import pytest

from simtrack.view.box import Box
from simtrack.view.camera import Camera

BOX = Box(0, 40, 900, 640)
EXTENT = np.array([[-10.0, -5], [10, 5]])


def follow(extents):
    """Where the corners of the first extent, and of the current one, lie in each picture."""
    camera, fixed, moving = Camera(), [], []
    for extent in extents:
        camera.follow(extent, BOX, 1 / 30)
        fixed.append(camera.project(extents[0], BOX))
        moving.append(camera.project(extent, BOX))
    return np.array(fixed), np.array(moving)


def in_view(corners):
    return all(BOX.holds(corner) for corner in corners.reshape(-1, 2))


def test_a_trembling_extent_does_not_move_the_camera():
    fixed, moving = follow(EXTENT + np.random.default_rng(0).uniform(-0.3, 0.3, (300, 2, 2)))
    assert np.ptp(fixed, axis=0).max() == 0
    assert in_view(moving)


def test_travelling_action_stays_in_view_and_the_camera_never_turns_back():
    fixed, moving = follow([np.add(EXTENT, (0.05 * step, 0)) for step in range(900)])
    assert in_view(moving)
    assert np.ptp(moving[-1, :, 0]) > 0.6 * BOX.width
    assert (np.diff(fixed[:, 0, 0])[200:] <= 1e-9).all()
    assert np.abs(np.diff(fixed, 2, axis=0)).max() < 1


def test_the_camera_closes_in_on_what_is_left_after_a_while():
    _, moving = follow([EXTENT] + [EXTENT / 10] * 300)
    assert np.ptp(moving[30, :, 0]) < 0.1 * BOX.width
    assert np.ptp(moving[-1, :, 0]) > 0.8 * BOX.width


@pytest.mark.parametrize("unit, shift", [(1e-6, 0), (1e6, 0), (1, 5e6)])
def test_the_picture_does_not_depend_on_units(unit, shift):
    extents = [EXTENT * (1 + step / 47) for step in range(100)]
    assert follow([unit * each + shift for each in extents])[1] == pytest.approx(follow(extents)[1], abs=1e-3)


@pytest.mark.parametrize("spot", [0.0, 7e20])
def test_action_on_one_spot_is_in_the_middle(spot):
    assert follow([np.full((2, 2), spot)] * 200)[1][-1, 0] == pytest.approx(BOX.center)


def test_zoom_keeps_its_place_and_stops_following_until_a_fit():
    camera, place = Camera(), np.array([3.0, 2])
    camera.follow(EXTENT, BOX, 0)
    before, zoom = camera.project(place, BOX), camera.zoom
    camera.magnify(3, tuple(before), BOX)
    camera.follow(EXTENT, BOX, 1)
    assert camera.project(place, BOX) == pytest.approx(before)
    assert camera.zoom == pytest.approx(3 * zoom)
    camera.fit()
    camera.follow(EXTENT, BOX, 0)
    assert camera.zoom == pytest.approx(zoom)
