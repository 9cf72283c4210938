"""Which columns are used, and which rows."""

import pytest

from simtrack.base.errors import InputError


@pytest.mark.parametrize(
    ("header", "geographic", "position"),
    [
        ("Latitude (°N),Longitude (°E),name", True, [2, 1]),
        ("lng,LAT,other", True, [1, 2]),
        ("store_lat,store_lon,other", True, [2, 1]),
        ("decimalLatitude,decimalLongitude,other", True, [2, 1]),
        ("Northing,Easting,other", False, [2, 1]),
        ("XCOORD.,YCOORD.,other", False, [1, 2]),
        ("pos_y,pos_x,other", False, [2, 1]),
        ("z,y,x", False, [3, 2, 1]),
        ("x1,x2,x3", False, [1, 2, 3]),
        ("x1,x2,label", False, [1, 2]),
        ("id,x,weight", False, [2]),
    ],
)
def test_usual_names(points, header, geographic, position):
    table = points(f"{header}\n1,2,3\n")
    assert (table.geographic, table.positions.tolist()) == (geographic, [position])


def test_stated_columns_by_name_or_number(points):
    columns = {"x": "east wall", "y": 0, "z": "2", "x4": "D", "weight": "kg", "consumption": 5, "id": "who"}
    table = points("a,East Wall (m),c,d,kg,use,who\n1,2,3,4,5,6,Ann\n", columns=columns)
    assert table.positions.tolist() == [[2, 1, 3, 4]]
    assert table.coordinate_names == ["East Wall (m)", "a", "c", "d"]
    assert (table.weights.tolist(), table.consumption.tolist(), table.ids.tolist()) == ([5], [6], ["Ann"])


def test_with_no_header_every_column_is_a_coordinate(points):
    assert points("1,2,3,4,5\n").coordinate_names == ["x", "y", "z", "x4", "x5"]
    assert points("1\n2\n").positions.tolist() == [[1], [2]]
    assert points("1,2,3\n", columns={"weight": 0}).positions.tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("text", "columns", "dimension", "doubt"),
    [
        ("a,b,c\n1,2,3\n", None, 3, "all 3 are used"),
        ("1,2,rose\n3,4,iris\n", None, 2, "column 2 holds text"),
        ("".join(f"{n} 5.5 6\n" for n in range(1, 9)), None, 3, "may count the rows"),
        ("x,y,lat,lon\n1,2,3,4\n", None, 2, 'set columns = { x = "x", y = "y" }'),
        ("x,y,Population\n1,2,3\n", None, 2, 'weight = "Population"'),
        ("x,y,demand\n1,2,3\n", {"x": "x", "y": "y"}, 2, 'weight = "demand"'),
        ("x,y,z\n1,2,\n3,4,\n5,6,7\n", None, 2, "only x and y"),
        ("X,Y\n-74.0123,40.7\n-74.1,40.6\n-73.9,40.8\n", None, 2, 'lon = "X", lat = "Y"'),
        ("id,x,y\n1,2,3\n1,4,5\n", {"id": "id"}, 2, "repeats"),
    ],
)
def test_a_doubtful_choice_gets_a_warning(points, text, columns, dimension, doubt):
    table = points(text, columns=columns)
    assert table.positions.shape[1] == dimension and table.weights is None
    assert doubt in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("town,a,b\nRome,1,2\n", None, "set --columns x=NAME,y=NAME. The columns are 'town', 'a', 'b'"),
        ("from_lat,from_lon,to_lat,to_lon\n1,2,3,4\n", None, "lon may be 'from_lon' or 'to_lon'"),
        ("x,y,x\n1,2,3\n", None, "x may be"),
        ("x,y,demand\n1,2,3\n", {"weight": "demnd"}, "did you mean 'demand'"),
        ("x,y\n1,2\n", {"wieght": "x"}, "did you mean 'weight'"),
        ("x,y\n1,2\n", {"x": 0, "y": 2}, "from 0 to 1"),
        ("x,y\n1,2\n", {"x": 0, "y": 0}, "same column"),
        ("a,b\n1,2\n", {"lat": "a"}, "lat but not lon"),
        ("a,b\n1,2\n", {"lat": "a", "x": "b"}, "mixes"),
        ("1,2\n", {"x": "a"}, "no header"),
        ("name,x,y\nAnn,1,2\n", {"x": "name", "y": "y"}, "'Ann' is not a number"),
        ("x,y,weight\n1,2,3\n1,2,-4\n", None, "line 3, column 'weight': '-4' is a negative weight"),
        ("x,y\n1,\n,2\n", None, "no usable rows: 2 × no position"),
        ("lat,lon\n-122.4,37.8\n-118.2,34.1\n", None, "swapped, set --columns lon=lat,lat=lon"),
        ("lat,lon\n4500000,580000\n", None, "not degrees, set --columns x=lon,y=lat"),
    ],
)
def test_refusals_name_the_cause(points, text, columns, cause):
    with pytest.raises(InputError) as refusal:
        points(text, columns=columns, style="command")
    assert cause in str(refusal.value)


def test_each_kind_of_dropped_row_is_counted(points):
    rows = [
        "50.5,8.5,1",
        ",8,1",
        "NA,NA,1",
        "91,181,1",
        "50,181,1",
        "0,0,1",
        "95,8,1",
        "50,8,",
        "50,9,0",
        "51,9,2",
    ]
    table = points("lat,lon,weight\n" + "\n".join(rows))
    assert table.dropped == {
        "no position": 2,
        "sentinel position": 3,
        "position off the globe": 1,
        "no weight": 1,
    }
    assert table.kept.nonzero()[0].tolist() == [0, 8, 9] and table.weights.tolist() == [1, 0, 2]
    assert "only 3 of 10 rows" in table.warnings[-1]


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ([179.5, -179.5, 180], [179.5, -179.5, 180]),
        ([179, 181, 183], [179, -179, -177]),
        ([286, 285.5], [-74, -74.5]),
        ([359.5, 0.5, 1], [-0.5, 0.5, 1]),
        ([10, 11, 181], [10, 11]),
        ([10, 11, 250], [10, 11]),
        ([-74, -73, 200], [-74, -73]),
    ],
)
def test_longitudes(points, written, read):
    assert points("lon,lat\n" + "".join(f"{lon},5\n" for lon in written)).positions[:, 0].tolist() == read


def test_a_sentinel_among_its_neighbours_is_a_position(points):
    assert points("lat,lon\n0,0\n0.5,0.5\n").kept.all()
    assert points("x,y\n-999,0\n-900,0\n100,0\n").kept.all()
    assert points("x,y\n-999,0\n1,0\n9,0\n").dropped == {"sentinel position": 1}


def test_a_row_called_total_is_dropped_only_if_it_adds_up(points):
    assert points("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n").dropped == {"row of totals": 1}
    assert points("name,x,y\nEsso,1,2\nShell,3,4\nTotal,5,9\n").kept.all()


def test_a_column_of_hemispheres_gives_the_sign(points):
    assert points("lat,NS,lon,EW\n33.5,S,70.5,W\n1,N,2,E\n").positions.tolist() == [[-70.5, -33.5], [2, 1]]


def test_points_in_well_known_text(points):
    table = points("WKT,name\nPOINT (2.35 48.85),a\n,b\nPOINT Z (3 49 7),c\n")
    assert (table.geographic, table.positions.tolist()) == (True, [[2.35, 48.85], [3, 49]])
    assert table.dropped == {"no position": 1} and "read as degrees" in table.warnings[0]
    assert not points("id,geom\n1,SRID=32633;POINT(580000 4500000)\n").geographic
