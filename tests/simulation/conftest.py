import pytest
import tomli_w

import simtrack


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Runs a small moving scenario, with dotted keys changed."""
    groups = [
        {
            "count": 50,
            "center": [-6, 0],
            "spread": 1.5,
            "motion": {"kind": "orbit", "center": [0, 0], "period": 20},
        },
        {"count": 30, "center": [5, 2], "motion": {"kind": "constant", "velocity": [-1, 0]}},
    ]
    fleet = {"count": 4, "min_load": 12, "max_load": 23, "max_speed": 3, "min_separation": 2, "range": 3}
    path = tmp_path_factory.mktemp("scene") / "scene.toml"
    path.write_text(
        tomli_w.dumps({"time": {"duration": 6, "dt": 0.05}, "demand": groups, "facilities": fleet})
    )
    return lambda overrides=None, **options: simtrack.simulate(path, overrides=overrides, **options)
