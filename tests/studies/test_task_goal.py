"""Fleet sizing for a response time."""

import pandas as pd
from numpy.testing import assert_allclose

import simtrack
from simtrack.studies.findings import _task_share


def test_a_fleet_is_sized_beside_both_kinds_of_fixed_posts(tmp_path):
    # The calls move halfway through. Only posts with hindsight are near both places.
    rows = [(0, 0, 0), (3, 0, 0.1), (6, 0, 0), (11, 8, 0), (17, 8, 0.1)]
    pd.DataFrame(rows, columns=["time", "x", "y"]).to_csv(tmp_path / "calls.csv", index=False)
    scenario = {
        "time": {"duration": 20, "dt": 1},
        "demand": [{"events": str(tmp_path / "calls.csv"), "service_time": 0.5}],
        "facilities": {"count": 1, "max_speed": 4},
        "controller": {"kind": "static"},
        "study": {
            "seeds": 1,
            "sweep": {"facilities.count": [1, 2]},
            "goal": {"response_time": 0.5, "task_share": 0.9},
        },
    }
    study = simtrack.study(scenario, out=tmp_path / "study", jobs=1)
    assert_allclose(study.sizing_curve[["mean", "fixed_posts", "first_half_posts"]], [[0, 0, 0], [1, 1, 0]])
    assert study.sizing.loc[0, "smallest"] == 2 and pd.isna(study.sizing.loc[0, "first_half_posts"])
    assert "reach 90% of the tasks within 0.5 s" in (tmp_path / "study/report.html").read_text()


def test_a_waiting_task_is_late_only_once_its_time_is_up():
    assert _task_share({"responses": [[1, 3], [9, 1]], "waits": [[2, 5], [6, 2]]}, 5) == 0.5
