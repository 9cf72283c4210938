import pytest

from simtrack.base.errors import InputError


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("+1.5e3", 1500),
        ("1.5D+03", 1500),
        (".5", 0.5),
        ("−2.5", -2.5),
        ("(2.5)", -2.5),
        ("2.5-", -2.5),
        ("１２.５", 12.5),
        ("$1,234.50", 1234.5),
        ("1.234,5 €", 1234.5),
        ("1,234,567", 1234567),
        ("12,34,567", 1234567),
        ("1.234.567", 1234567),
        ("1\xa0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("0,125", 0.125),
    ],
)
def test_spellings(points, text, value):
    assert points(f"x\ty\n{text}\t1\n7\t1\n").positions[:, 0].tolist() == [value, 7]


@pytest.mark.parametrize("text", ["1.2.3", "1 2", "10²", "5%", "inf", "1e400", "1e200", "0x10", "12 km"])
def test_what_is_no_number_is_dropped_aloud(points, text):
    table = points(f"x\ty\n7\t1\n{text}\t1\n8\t1\n")
    assert table.dropped == {"unreadable number": 1}
    assert f"line 3, column 'x': '{text}'" in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "weights", "doubted"),
    [
        ("x,y,weight\n1,2,1.200\n3,4,950\n", [1.2, 950], False),
        ("x;y;weight\n1.5;2;1.200\n3;4;950\n", [1.2, 950], False),
        ("x;y;weight\n1,5;2;1,200\n3;4;950\n", [1.2, 950], False),
        ("x;y;weight\n1;2;1.200\n3;4;9,5\n", [1200, 9.5], False),
        ('x,y,weight\n1,2,"1,200"\n3,4,9.5\n', [1200, 9.5], False),
        ('x,y,weight\n1.5,2,"1,200"\n3,4,950\n', [1200, 950], True),
        ("x;y;weight\n1,5;2;1.200\n3;4;950\n", [1200, 950], True),
        ("x;y;weight\n1;2;1.200\n3;4;950\n", [1.2, 950], True),
        ("x;y;weight\n1;2;1,200\n3;4;950\n", [1.2, 950], True),
        ("x;y;weight\n1;2;1,5\n3;4;2.5\n", [1.5, 2.5], True),
    ],
)
def test_the_rest_of_the_file_tells_thousands_from_decimals(points, text, weights, doubted):
    table = points(text)
    assert (table.weights.tolist(), bool(table.warnings)) == (weights, doubted)


def test_evidence_far_down_the_column_counts(points):
    assert points("x;y\n" + "1.200;1\n" * 40_000 + "2,5;1\n").positions[[0, -1], 0].tolist() == [1200, 2.5]


def test_with_no_evidence_the_user_must_say(points):
    text = "x\ty\n1,200\t2\n3\t4\n"
    with pytest.raises(InputError, match=r"line 2, column 'x': '1,200' may be 1200 or 1.2; set --decimal"):
        points(text, style="command")
    assert [points(text, decimal=mark).positions[0, 0] for mark in ".,"] == [1200, 1.2]


def test_a_stated_mark_that_the_file_contradicts_is_refused(points):
    with pytest.raises(InputError, match=r"'3.5' does not agree with decimal"):
        points("x;y\n1;2\n3.5;4\n", decimal=",")


def test_angles(points):
    table = points("lat\tlon\n40°30′36″N\t74°15'W\nS 33.5\t151.125\n-12 30\t10.25°\n")
    assert table.positions.ravel() == pytest.approx([-74.25, 40.51, 151.125, -33.5, 10.25, -12.5])


def test_one_column_of_decimal_commas(points):
    assert points("1,5\n2,25\n", decimal=",").positions.tolist() == [[1.5], [2.25]]
