import numpy as np
from scipy.spatial.distance import pdist

from simtrack.presentation.palette import facility_colors
from simtrack.view import theme

# Machado, Oliveira and Fernandes (2009), at full severity.
VISIONS = [
    np.eye(3),
    [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.01182, 0.04294, 0.968881]],
    [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.3039]],
]
TO_CONES = [[0.41222, 0.53633, 0.05145], [0.2119, 0.6807, 0.1074], [0.0883, 0.28172, 0.62998]]
TO_OKLAB = [[0.21045, 0.79362, -0.00407], [1.978, -2.42859, 0.45059], [0.0259, 0.78277, -0.80868]]


def linear(colors):
    values = np.array(colors) / 255
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def nearest_pair(count, vision):
    seen = np.clip(vision @ linear(facility_colors(count)).T, 0, 1)
    return pdist((TO_OKLAB @ np.cbrt(TO_CONES @ seen)).T).min()


def test_colours_stay_apart():
    assert min(nearest_pair(8, vision) for vision in VISIONS) > 0.1
    assert nearest_pair(50, VISIONS[0]) > 0.06


def test_colours_show_on_the_window_and_on_paper():
    ground, *light = 0.05 + linear([theme.GROUND, *facility_colors(50)]) @ [0.2126, 0.7152, 0.0722]
    assert min(light) / ground > 3 and 1.05 / max(light) > 1.6
