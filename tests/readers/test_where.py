"""The row filter, against pandas, and events."""

import io

import pandas as pd
import pytest

from simtrack.base.errors import InputError
from simtrack.readers import read_events

SHIPS = """x,y,SOG,Vessel Type,name,time,moored
0,0,0.0,60,Ada,2024-01-31T10:00:00,True
1,0,0.5,70,Salt and Sea,2024-01-31T10:10:00,False
2,0,12.5,,Bell,2024-01-31T10:20:00,False
3,0,,70,007,2024-01-31T10:30:00,True
4,0,9,80,Ada,2024-02-01T00:00:00,False
"""


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("SOG > 0.5", None),
        ("0.5 <= SOG < 10", None),
        ("SOG>=-1e3", None),
        ("name == 'Ada' or SOG > 1 and x < 3", None),
        ("(name == 'Ada' or SOG > 1) and not x < 3", None),
        ("name == 'Salt and Sea' or name == '007'", None),
        ("`Vessel Type` != 70", None),
        ("`Vessel Type` not in (60, 80)", None),
        ("name in ['Ada', 'Bell']", None),
        ("vessel type = 70 AND sog < 1 OR name = Bell", "`Vessel Type` == 70 and SOG < 1 or name == 'Bell'"),
        ("time >= '2024-01-31 10:10' and time < 2024-02-01", "1 <= x <= 3"),
        ("moored == false", "not moored"),
    ],
)
def test_a_filter_keeps_the_rows_that_pandas_keeps(points, where, query):
    expected = pd.read_csv(io.StringIO(SHIPS)).query(query or where)
    table = points(SHIPS, where=where)
    assert table.positions[:, 0].tolist() == expected["x"].tolist()
    assert table.dropped == {"left out by where": 5 - len(expected)} and not table.warnings


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("SGO > 1", "no column 'SGO'.*SOG"),
        ("SOG", "must compare"),
        ("", "must compare"),
        ("SOG >", "must compare"),
        ("SOG => 1", "must compare"),
        ("SOG > 1 and", "must compare"),
        ("print('x') == 1", "must compare"),
        ("(" * 999 + "x > 1" + ")" * 999, "must compare"),
        ("SOG > fast", "neither a number nor a time"),
        ("time > 5", "needs numbers.*line 2"),
        ("time > '01/02/2024'", "year first"),
        ("SOG > 99", "no row meets"),
    ],
    ids=range(12),
)
def test_a_bad_filter_names_its_fault(points, where, cause):
    with pytest.raises(InputError, match=cause):
        points(SHIPS, where=where)


def test_a_filter_on_fixes_with_decimal_commas_or_no_header(tracks):
    text = "id;t;x;y;v\n1;0;0;0;0,25\n1;1;1;0;0,75\n1;2;2;0;1,5\n"
    assert tracks(text, where="v > 0.5").times.tolist() == [1, 2]
    columns = {"time": 0, "x": 1, "y": 2}
    assert tracks("0 5 5\n1 6 5\n2 7 5\n", columns=columns, where="1 < 7").times.tolist() == [0, 1]


def test_events_are_sorted_and_may_repeat(write):
    rows = [
        "1,2024-01-31 10:05,50,8,fire",
        *["2,2024-01-31 10:00,51,9,fire"] * 2,
        "3,2024-01-31 09:00,5,9,cat",
    ]
    table = read_events(write("\n".join(["id,timeStamp,lat,lng,kind", *rows])), where="kind == fire")
    assert (table.times - 1706695200).tolist() == [0, 0, 300] and table.dated and table.geographic
    assert table.positions.tolist() == [[9, 51], [9, 51], [8, 50]] and not table.warnings
