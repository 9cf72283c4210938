from simtrack.cli.messages import summary_rows
from simtrack.geometry.projection import Projection
from simtrack.model.frame import Scene

SUMMARY = {
    "cost": 4 * 1852**2,
    "path_length": 18520,
    "ticks": 9,
    "step_seconds": 0.002,
    "velocities": "known",
}


def test_only_what_applies_is_printed():
    rows = dict(
        summary_rows(SUMMARY | {"own_violation": 0.0, "unseen": None, "forecast": None, "metrics": {}})
    )
    assert rows == {
        "service": "mean cost 1.372e+07",
        "limits": "held at every logged tick",
        "motion": "path length 18520",
        "controller": "2 ms a tick, velocities known",
    }


def test_a_slow_tick_is_printed_without_an_exponent():
    rows = dict(summary_rows(SUMMARY | {"step_seconds": 0.12}))
    assert rows["controller"] == "120 ms a tick, velocities known"


def test_a_run_on_a_map_has_units_and_tells_of_its_own_cells_radio_and_metrics():
    keys = {
        "name": "",
        "controller": "",
        "seed": 0,
        "dt": 1,
        "duration": 9,
        "every": 1,
        "dimension": 2,
        "count": 1,
    }
    scene = Scene(**keys, cost="squared-distance", projection=Projection(""), units="nautical")
    more = {"own_violation": 0.13, "forecast": "model", "messages": 12.5, "metrics": {"rounds": 2.0}}
    rows = dict(summary_rows(SUMMARY | more, scene))
    assert (rows["service"], rows["motion"]) == ("mean cost 4 nmi²", "path length 10 nmi")
    assert "missed them by 13.00%" in rows["limits"] and rows["controller"].endswith("forecast model")
    assert (rows["radio"], rows["own metrics"]) == ("12.5 messages a tick", "rounds 2")
