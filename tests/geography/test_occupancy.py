"""ROS maps and MovingAI maps."""

import numpy as np
import pytest
import shapely
from PIL import Image

import simtrack
from simtrack.geography.occupancy import read_floor
from simtrack.geometry.paths import paths_among

GRID = "type octile\nheight 3\nwidth 4\nmap\n.@..\nG.TS\nW...\n"
YAML = "image: floor.png\nresolution: 5e-1\norigin: [10, 20, 0]\nnegate: 0\nfree_thresh: 0.25\n"
GREYS = np.array([[254, 0, 254, 254], [254, 254, 205, 254], [128, 254, 254, 254]], np.uint8)
BLOCKED = [[0, 0], [1, 2], [2, 1]]


def blocked(floor, centres):
    return np.argwhere(
        shapely.contains_xy(
            shapely.union_all([w.shape for w in floor.walls]), centres[..., 0], centres[..., 1]
        )
    ).tolist()


def cells(shape=(4, 3)):
    return np.stack(np.indices(shape), axis=-1) + 0.5


@pytest.mark.parametrize("text", [GRID, "\ufeff" + GRID.replace("\n", " \r\n") + "\r\n", GRID.strip()])
def test_a_moving_ai_map_has_its_last_row_on_the_x_axis(tmp_path, text):
    (path := tmp_path / "a.map").write_bytes(text.encode())
    floor = read_floor(path)
    assert floor.domain.box.tolist() == [[0, 0], [4, 3]]
    assert blocked(floor, cells()) == BLOCKED


@pytest.mark.parametrize("kind", ["plain", "negated", "colour", "deep", "turned"])
def test_a_ros_map_takes_unknown_cells_for_walls(tmp_path, kind):
    pixels = {"negated": 255 - GREYS, "colour": np.dstack([GREYS] * 3), "deep": GREYS.astype(np.uint16) * 257}
    Image.fromarray(pixels.get(kind, GREYS)).save(tmp_path / "floor.png")
    text = YAML.replace("negate: 0", "negate: 1") if kind == "negated" else YAML
    (path := tmp_path / "a.yaml").write_text(text.replace(" 0]", f" {np.pi / 2 * (kind == 'turned')}]"))
    centres = cells()[..., ::-1] * [-1, 1] if kind == "turned" else cells()
    assert blocked(read_floor(path), [10, 20] + centres / 2) == BLOCKED


def test_any_grid_gives_its_own_cells_with_no_passage_at_a_corner(tmp_path):
    from scipy.ndimage import label

    grid = np.random.default_rng(1).random((14, 14)) < 0.4
    rows = "\n".join("".join(".@"[cell] for cell in row) for row in grid.T[::-1].tolist())
    (path := tmp_path / "a.map").write_text(f"type octile\nheight 14\nwidth 14\nmap\n{rows}")
    floor = read_floor(path)
    assert blocked(floor, cells(grid.shape)) == np.argwhere(grid).tolist()
    paths, free, rooms = (
        paths_among(floor.walls, floor.domain),
        cells(grid.shape)[~grid],
        label(~grid)[0][~grid],
    )
    assert ((paths.distances(free, free) < paths.apart) == (rooms[:, None] == rooms)).all()
    assert label(~grid, np.ones((3, 3)))[1] < rooms.max()


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.map", "", "must begin with"),
        ("a.map", GRID[:-5], "height is 3, but it has 2 rows"),
        ("a.map", GRID + "....", "more rows"),
        ("a.map", GRID.replace("G.TS", "G.T"), "row 2 has 3 cells"),
        ("a.map", GRID.replace("G", "#"), "row 2 holds '#'"),
        ("a.map", GRID.replace("3", "900000").replace("4", "900000"), "900,000 × 900,000 cells"),
        ("a.map", "height 1\nwidth 2\nmap\n@@", "no free cell"),
        ("a.map", "height 400\nwidth 400\nmap\n" + (".@" * 200 + "\n" + "@." * 200 + "\n") * 200, "corners"),
        ("a.yaml", "image: [", "cannot be read as YAML"),
        ("a.yaml", "just words", "has no image"),
        ("a.yaml", YAML.replace("5e-1", "-1"), "resolution must be one number, above zero"),
        ("a.yaml", YAML.replace("[10, 20, 0]", "3"), r"origin must be \[x, y, yaw\]"),
        ("a.yaml", YAML.replace("0.25", "0.9"), "free_thresh ≤ occupied_thresh"),
        ("a.yaml", YAML, "floor.png cannot be read"),
        ("a.yaml", YAML.replace("floor.png", "huge.pgm"), "crop it"),
        ("a.yaml", YAML.replace("floor.png", "short.pgm"), "cut short"),
        ("a.pgm", "P5", "must be the .yaml file"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_or_huge_map_is_refused_with_its_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    (tmp_path / "huge.pgm").write_text("P5 10000 10000 255 ")
    (tmp_path / "short.pgm").write_text("P5 10 10 255 abc")
    scenario = {"map": {"occupancy": str(tmp_path / name)}, "demand": [{"density": "uniform"}]}
    with pytest.raises(simtrack.InputError, match=f"map.occupancy: {name}: .*{cause}"):
        simtrack.simulate(scenario | {"facilities": {"count": 1}})
