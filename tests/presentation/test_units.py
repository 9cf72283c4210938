import math

import pytest

from simtrack.presentation.units import Units, duration, number

PLAIN, METRIC, NAUTICAL = Units(), Units("metric"), Units("nautical", epoch=1593475200)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PLAIN.length(9260), "9,260"),
        (METRIC.length(9260), "9.26 km"),
        (METRIC.length(math.nan), "–"),
        (NAUTICAL.length(9260), "5 nmi"),
        (NAUTICAL.length(50), "50 m"),
        (NAUTICAL.speed(12.8611), "25 kn"),
        (METRIC.speed(12.8611), "12.9 m/s"),
        (METRIC.cost(101e6, "squared-distance"), "101 km²"),
        (NAUTICAL.cost(3704, "distance"), "2 nmi"),
        (NAUTICAL.cost(0.25, "coverage"), "0.25"),
        (PLAIN.cost(26.64, "squared-distance"), "26.6"),
        (duration(3600), "60 min"),
        (duration(0.05), "0.05 s"),
        (number(100.0), "100"),
        (number(-0.0), "0"),
        (PLAIN.clock(3725, 7200), "1:02:05"),
        (NAUTICAL.clock(3725, 7200), "01:02:05 UTC"),
        (NAUTICAL.clock(90_000, 200_000), "1 Jul 2020 01:00 UTC"),
        (NAUTICAL.period(3600), "30 Jun 2020, 00:00 to 01:00 UTC"),
        (Units(epoch=-86400).period(90_000), "31 Dec 1969, 00:00 to 1 Jan 1970, 01:00 UTC"),
        (PLAIN.period(3600), None),
    ],
)
def test_quantities_read_as_people_write_them(text, expected):
    assert text == expected
