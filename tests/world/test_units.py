"""Values as people write them: with units, and in any case."""

from math import pi

import pytest

from simtrack.base.choices import suggestion
from simtrack.base.errors import InputError
from simtrack.scenario.overrides import parse_override
from simtrack.scenario.scenario import load_scenario

KNOT = 1852 / 3600


def value_at(scenario, key):
    value = scenario.model_dump()
    for step in key.split("."):
        value = value[int(step) if step.isdigit() else step]
    return value


@pytest.fixture
def load(tmp_path):
    (tmp_path / "s.toml").write_text('facilities.count = 2\n[[demand]]\nmotion = { kind = "gyre" }')
    return lambda setting: load_scenario(tmp_path / "s.toml", dict([parse_override(setting)]))


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("facilities.max_speed=25 kn", 25 * KNOT),
        ('facilities.max_speed=["36km/h", "2 kts"]', [10, 2 * KNOT]),
        ("facilities.range=5 nm", 9260),
        ("facilities.range=5 nautical miles", 9260),
        ('facilities.range=["5 NM", "0.5 nmi"]', [9260, 926]),
        ("facilities.min_separation=100 ft", 30.48),
        ("facilities.max_turn_rate=20 deg/s", pi / 9),
        ("facilities.start_heading=-90°", -pi / 2),
        ("facilities.max_speed=90 kmph", 25),
        ("facilities.max_speed=2 m * s**-1", 2),
        ("facilities.max_speed=60 feet per minute", 0.3048),
        ("time.duration=1.5 h", 5400),
        ("sensing.delay=200 ms", 0.2),
        ("controller.gain=6 /min", 0.1),
        ("demand.0.enter=30 min", 1800),
        ('demand.0.center=["1 km", 5]', [1000, 5]),
        ("demand.0.motion.speed=-1 mph", -0.44704),
        ("controller.kind=LLOYD", "lloyd"),
        ("controller.cost=Distance", "distance"),
        ("controller.gain=AUTO", "auto"),
        ("facilities.start=Random", "random"),
        ("sensing.velocity=Estimated", "estimated"),
        ("demand.0.motion.kind=Random-Walk", "random-walk"),
    ],
)
def test_a_value_is_converted_and_the_written_scenario_repeats_it(load, tmp_path, setting, expected):
    scenario, key = load(setting), setting.partition("=")[0]
    assert value_at(scenario, key) == pytest.approx(expected)
    (tmp_path / "again.toml").write_text(scenario.to_toml(tmp_path))
    assert value_at(load_scenario(tmp_path / "again.toml"), key) == value_at(scenario, key)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "facilities.max_speed=5 nm",
            'max_speed = "5 nm": is a length, but must be a speed, such as "25 kn"',
        ),
        ("time.duration=30 m", 'time.duration = "30 m": is a length, but must be a time'),
        ("facilities.max_turn_rate=2 Hz", "is a rate, but must be a turn rate"),
        ("facilities.range=5 kg", "must be a length"),
        ("facilities.range=5 leguas", "the unit 'leguas' is not known"),
        ("time.duration=2 hs", "the unit 'hs' is not known, and the nearest is 'hrs'"),
        ("facilities.max_speed=5 Km/h", "the nearest is 'km/h'"),
        ("facilities.max_speed=5 mkn", "the nearest is 'kn'"),
        ("facilities.range=-5 km", "range = .*: must be above 0"),
        ("facilities.range=9**9**9 m", "must be a number, or a length"),
        ("facilities.range=1e999 m", "must be finite"),
        ("facilities.max_share=2 km", "must be a number"),
    ],
)
def test_a_wrong_unit_names_the_key(load, setting, message):
    with pytest.raises(InputError, match=message):
        load(setting)


def test_a_position_on_a_map_takes_no_unit(prepared, tmp_path):
    (tmp_path / "towns.csv").write_text("lat,lon\n50,8\n50.1,8.1\n")
    with pytest.raises(InputError, match=r"demand.1.center: on a map, positions are \[lon, lat\]"):
        prepared({"points": "towns.csv"}, {"center": ["8 m", "50 m"]})


@pytest.mark.parametrize(
    ("typed", "hint"),
    [("rnage", "range"), ("MaxSpeed", "max_speed"), ("speed", "max_speed"), ("maximum_speed", "max_speed")]
    + [(typed, None) for typed in ("comm_range", "min_speed", "wind_speed")],
)
def test_a_hint_is_given_only_for_another_spelling_of_the_same_thing(typed, hint):
    expected = f"did you mean {hint!r}?" if hint else "choose from range, max_speed"
    assert suggestion(typed, ["range", "max_speed"]) == expected
