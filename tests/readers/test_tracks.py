import random

import pytest

from simtrack.base.errors import InputError

EXPORTS = {
    "MarineCadastre": (
        "MMSI,BaseDateTime,LAT,LON,SOG,VesselName,IMO",
        "7,2020-06-30T00:00:0{t},{lat},8,0,A,1",
    ),
    "MarineCadastre, new": (
        "mmsi,base_date_time,longitude,latitude,sog",
        "7,2020-06-30 00:00:0{t},8,{lat},0",
    ),
    "Danish": (
        "# Timestamp,Type of mobile,MMSI,Latitude,Longitude,Navigational status,Name,ETA",
        "30/06/2020 00:00:0{t},Class A,7,{lat},8,Under way using engine,,01/07/2020 15:00:00",
    ),
    "Movebank": (
        "event-id,visible,timestamp,location-long,location-lat,eobs:start-timestamp,tag-local-identifier,"
        "individual-local-identifier",
        '10{t},true,2020-06-30 00:00:0{t}.000,8,{lat},,"3","7"',
    ),
    "Movebank, by its API": ("timestamp,location_lat,location_long,individual_id", "159347520{t},{lat},8,7"),
    "longer names": (
        "ID,ais_pos_timestamp,Longitude_degrees,Latitude_degrees",
        "7,30/06/2020 0:00:0{t},8,{lat}",
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_usual_exports_need_no_columns(tracks, export):
    header, row = EXPORTS[export]
    table = tracks("\n".join([header, row.format(t=0, lat=55.5), row.format(t=9, lat=55.75)]))
    assert (table.names.tolist(), table.times.tolist()) == ([7], [1593475200, 1593475209])
    assert table.positions.tolist() == [[8, 55.5], [8, 55.75]]
    assert table.geographic and table.dated and not table.warnings


def test_movebank_outliers_are_dropped(tracks):
    header, row = EXPORTS["Movebank"]
    rows = [row.format(t=t, lat=55) for t in range(3)]
    table = tracks("\n".join([header, rows[0], rows[1].replace("true", "false"), rows[2]]))
    assert table.dropped == {"marked as an outlier": 1} and len(table.times) == 2


@pytest.mark.parametrize("seed", range(4))
def test_dirty_tracks_in_any_order(tracks, seed):
    clean = ["10,0,50,8,1", "10,1,50.1,8,2", "10,2,50.2,8,3", "9,0,51,9,4", "9,5,52,9,5"]
    dirt = [
        "10,0,50,8,1",
        "10,1,49,8,2",
        "10,1,55,8,2",
        "10,3,,,1",
        "10,4,91,181,1",
        "9,,51,9,1",
        ",7,51,9,1",
    ]
    rows = clean + dirt + ["3,0,50,8,1", "4,0,50,8,1", "4,0,50,8,1"]
    random.Random(seed).shuffle(rows)
    table = tracks("\n".join(["id,t,lat,lon,weight", *rows]))
    assert (table.names.tolist(), table.track.tolist()) == ([9, 10], [0, 0, 1, 1, 1])
    assert table.times.tolist() == [0, 5, 0, 1, 2]
    assert table.positions[:, 1].tolist() == [51, 52, 50, 50.1, 50.2]
    assert table.weights.tolist() == [4, 5, 1, 2, 3]
    assert table.dropped == {
        "no position": 1,
        "sentinel position": 1,
        "no time": 1,
        "no id": 1,
        "repeated fix": 2,
        "conflicting fix": 2,
        "only fix of its object": 2,
    }


@pytest.mark.parametrize(
    ("written", "names"),
    [
        (["10", "2.0", "3.0000000e+00"], [2, 3, 10]),
        (["9007199254740993", "9007199254740992"], [9007199254740992, 9007199254740993]),
        (["007", "7"], ["007", "7"]),
        (["=1+1", "None", "2"], ["2", "=1+1", "None"]),
    ],
)
def test_ids_are_integers_only_where_all_are(tracks, written, names):
    rows = "".join(f"{name},{t},1,2\n" for name in written for t in (0, 1))
    assert tracks("id,t,x,y\n" + rows).names.tolist() == names


@pytest.mark.parametrize("stray", ["id,t,x,y", "Total,1,4,6"])
def test_a_stray_row_does_not_turn_ids_into_text(tracks, stray):
    assert tracks(f"id,t,x,y\n5,0,1,2\n5,1,3,4\n{stray}\n").names.tolist() == [5]


def two_tracks(header, first=lambda row: row):
    return header + "\n" + "".join(f"{first(row)},{'ab'[row % 2]},{row // 2},{row},0\n" for row in range(6))


@pytest.mark.parametrize(
    "header", ["id,track_id,t,x,y", "OBJECTID,id,t,x,y", "id,cow_id,t,x,y", "id,name,t,x,y"]
)
def test_an_id_that_counts_rows_is_passed_over(tracks, header):
    table = tracks(two_tracks(header))
    assert table.names.tolist() == ["a", "b"] and any("counts the rows" in note for note in table.notes)


def test_two_ids_that_group_the_rows_differently_are_a_doubt(tracks):
    table = tracks(two_tracks("id,track,t,x,y", first=lambda row: row // 2))
    assert table.names.tolist() == ["a", "b"] and 'id = "id"' in table.warnings[0]


def test_with_no_id_the_rows_are_one_track(tracks):
    assert tracks("t,x,y\n0,1,2\n1,3,4\n").track.tolist() == [0, 0]
    assert "one track" in tracks("t,x,y,cow\n0,1,2,a\n1,3,4,b\n").warnings[0]


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        (two_tracks("id,cow,t,x,y"), None, "'id' only counts the rows; set columns"),
        (two_tracks("id,cow,t,x,y"), {"id": "id"}, "no object has fixes at two times"),
        (two_tracks("n,cow,t,x,y"), None, "several at a time; set columns"),
        ("id,when,x,y\n1,0,1,2\n", None, "the time; set columns"),
        ("0 1 2.5 3.5\n", None, "no header.*columns"),
    ],
)
def test_refusals(tracks, text, columns, cause):
    with pytest.raises(InputError, match=cause):
        tracks(text, columns=columns)


def test_ids_that_differ_only_in_the_kind_of_blank_are_one(tracks):
    assert tracks("id,t,x,y\nSea\xa0Fox,0,1,2\nSea Fox,1,3,4\n").names.tolist() == ["Sea Fox"]


def test_numbered_fixes_at_different_times_are_one_track(tracks):
    table = tracks("id,t,x,y\n1,0,1,2\n2,1,3,4\n")
    assert table.track.tolist() == [0, 0] and "only counts the rows" in table.warnings[0]
