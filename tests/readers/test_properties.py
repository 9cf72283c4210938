"""Any supported form reads back the same, and no damage gets past as another kind of error."""

import csv
import gzip
import io
import json
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from itertools import chain

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from simtrack.base.errors import InputError
from simtrack.readers import read_events, read_points, read_polygons, read_tracks

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
# Two decimals at most, as 1.234 alone is truly ambiguous.
numbers = st.integers(-(10**8), 10**8).map(lambda n: n / 100).filter(lambda n: not str(n).startswith("-999"))
labels = st.text("abé Ж0,;|\t\"'=+<\n", max_size=8).map("n{}n".format)
forms = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t| "),
        "decimal": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "above": st.sampled_from(["", "A title, with a comma\n\n", "# a comment\n", "Rows: 12\n"]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "trailing": st.booleans(),
        "gaps": st.booleans(),
        "pack": st.sampled_from([bytes, gzip.compress]),
    }
)


def written(header, rows, form):
    text = io.StringIO()
    text.write(form["above"].replace("\n", form["end"]))
    for row in [map(form["case"], header), *rows]:
        cells = [str(cell).replace(".", form["decimal"]) if isinstance(cell, float) else cell for cell in row]
        line = io.StringIO()
        csv.writer(line, delimiter=form["separator"], quoting=form["quoting"]).writerow(cells)
        text.write(
            line.getvalue()[:-2] + form["separator"] * form["trailing"] + form["end"] * (1 + form["gaps"])
        )
    return form["pack"](text.getvalue().encode(form["encoding"]))


@settings(seeded, max_examples=150)
@given(
    st.lists(st.tuples(labels, numbers, numbers), min_size=1, max_size=6), st.permutations(range(3)), forms
)
def test_points_read_back(points, rows, order, form):
    if form["separator"] == " ":  # where any run of blanks is one space
        rows = [(" ".join(name.split()), x, y) for name, x, y in rows]
    header, *shuffled = ([row[n] for n in order] for row in [("name", "x", "y"), *rows])
    table = points(written(header, shuffled, form))
    assert table.positions.tolist() == [[x, y] for _, x, y in rows]
    assert table.table[form["case"]("name")].tolist() == [name for name, _, _ in rows]


@settings(seeded, max_examples=80)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 2), st.integers(0, 10**6)), st.tuples(numbers, numbers), max_size=8
    ),
    st.sampled_from(["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]),
    forms,
)
def test_tracks_read_back(tracks, fixes, time_format, form):
    start = datetime(2021, 3, 14, tzinfo=UTC).timestamp()
    fixes |= {(name, time): (1.5, 2.5) for name in range(3) for time in (-1, -2)}
    rows = [
        (n, datetime.fromtimestamp(start + t, UTC).strftime(time_format), *p) for (n, t), p in fixes.items()
    ]
    table = tracks(written(["id", "time", "x", "y"], rows, form))
    read = np.column_stack([table.names[table.track], table.times - start, table.positions])
    assert read.tolist() == [[*key, *fixes[key]] for key in sorted(fixes)]


paths = st.lists(st.lists(st.tuples(numbers, numbers), min_size=3, max_size=3), min_size=2, max_size=3)
moments = st.lists(st.integers(0, 10**9), min_size=3, max_size=3, unique=True).map(sorted)


@settings(seeded, max_examples=40)
@given(
    paths, moments, st.sampled_from([("{}_x", "{}_y"), ("x {}", "y {}"), ("{}", "")]), st.booleans(), forms
)
def test_wide_tables_and_times_in_parts_read_back(tracks, paths, times, pair, in_parts, form):
    assume(form["separator"] != " ")  # where an empty name cannot be written
    header = ["year", "month", "day", "hour", "minute", "second"] if in_parts else ["time"]
    header += [name.format(f"p{n}") for n in range(len(paths)) for name in pair]
    rows = []
    for time, *places in zip(times, *paths, strict=True):
        moment = datetime.fromtimestamp(time + 10**9, UTC)
        rows.append([*(moment.timetuple()[:6] if in_parts else [moment.isoformat()]), *chain(*places)])
    table = tracks(written(header, rows, form))
    assert (table.times - 10**9).tolist() == times * len(paths)
    assert list(map(tuple, table.positions.tolist())) == list(chain(*paths))


@settings(seeded, max_examples=20)
@given(paths, moments, st.sampled_from(["utf-8", "utf-16"]), st.sampled_from([" ", "\t", "   "]))
def test_instances_and_sumo_read_back(points, tracks, paths, times, encoding, gap):
    nodes = [(n, *place, n * 7) for n, place in enumerate(chain(*paths), 1)]

    def lines(*fields, more=""):
        return "".join(gap.join(str(node[field]) for field in fields) + more + "\r\n" for node in nodes)

    vrp = f"NAME : a\r\nNODE_COORD_SECTION\r\n{lines(0, 1, 2)}DEMAND_SECTION\r\n{lines(0, 3)}EOF"
    head = "a\n\nCUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME\n\n"
    for text in (vrp, head + lines(0, 1, 2, 3, more=" 0 90 10")):
        table = points(text.encode(encoding))
        assert list(zip(table.ids, *table.positions.T, table.weights, strict=True)) == nodes
    steps = (
        f'<timestep time="{time}">'
        + gap.join(f'<vehicle id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in enumerate(places))
        + "</timestep>"
        for time, *places in zip(times, *paths, strict=True)
    )
    table = tracks(f"<fcd-export>{''.join(steps)}</fcd-export>".encode(encoding))
    assert table.times.tolist() == times * len(paths)
    assert list(map(tuple, table.positions.tolist())) == list(chain(*paths))


@cache
def samples():
    times = ["2020-06-30T00:00:00", "2020-06-30T00:00:09"] * 2
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "time": times, "lat": [1.5, 2, 3, 4], "lon": 5.25, "weight": 2})
    frame.to_excel(book := io.BytesIO(), index=False)
    ring = [[0, 0], [1, 0], [0, 1]]
    shapes = [{"type": "LineString", "coordinates": ring}, {"type": "Polygon", "coordinates": [ring]}]
    texts = [
        frame.to_csv(index=False),
        frame.to_csv(sep=";", decimal=",", quoting=csv.QUOTE_ALL).replace("2020-06-30T", "01/06/2020 "),
        "# t id x y\n0 1 2.5 3\n1 1 4 5\n1 1 4 6\n",
        "3 2\n1 2\n3 4\n5 6\n",
        "year,month,day,hour,a_x,a_y,b_x,b_y\n2020,6,30,1,1,2,3,4\n2020,7,1,2,5,6,7,8\n",
        "id,t,seen,x,y\n" + "".join(f"1,{n * 7 % 9},2020-06-30 00:0{n}:00,{n},2\n" for n in range(4)),
        "EDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 2.5 3\n2 4 5\nDEMAND_SECTION\n1 0\n2 7\nEOF",
        "<fcd-export>"
        + "".join(f'<timestep time="{t}"><vehicle id="a" x="{t}" y="2"/></timestep>' for t in range(2))
        + "</fcd-export>",
        "<kml><Placemark><Track>"
        + "".join(f"<when>{t}</when><coord>1 2 3</coord>" for t in times[:2])
        + "</Track></Placemark></kml>",
        "<gpx><trk><name>a</name>"
        + "".join(f'<trkpt lat="1" lon="2"><time>{t}</time></trkpt>' for t in times)
        + "</trk></gpx>",
        *(
            json.dumps({"features": [{"geometry": shape, "properties": {"times": [1, 2, 3]}}]})
            for shape in shapes
        ),
    ]
    return [
        *map(str.encode, texts),
        gzip.compress(texts[0].encode(), mtime=0),
        frame.to_parquet(),
        book.getvalue(),
    ]


scraps = st.binary(max_size=3) | st.sampled_from(
    [*'",;\t \n\r#-.:0[]{}<', "", "1e99", "nan", "null", "é", "9" * 30]
).map(str.encode)


@settings(seeded, max_examples=300)
@given(
    st.integers(0, 14),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), scraps), min_size=1, max_size=4),
)
def test_a_mangled_file_gives_a_result_or_an_input_error(write, sample, edits):
    data = samples()[sample]
    for place, cut, scrap in edits:
        at = int(place * len(data))
        data = data[:at] + scrap + data[at + cut :]
    path = write(data)
    with suppress(InputError):
        table = read_points(path)
        assert np.isfinite(table.positions).all() and len(table.positions) == table.kept.sum() > 0
        assert len(table.table) == len(table.kept)
    with suppress(InputError):
        fixes = read_tracks(path)
        assert np.isfinite(fixes.positions).all() and np.isfinite(fixes.times).all()
        assert (np.diff(fixes.times)[np.diff(fixes.track) == 0] > 0).all()
    with suppress(InputError):
        assert (np.diff(read_events(path, where="not x > 99").times) >= 0).all()
    with suppress(InputError):
        assert np.isfinite([shape.bounds for shape in read_polygons(path).shapes]).all()
