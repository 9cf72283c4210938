"""Where the table stands in a text file, and how it is cut into fields."""

import pytest

from simtrack.base.errors import InputError

CLEAN = "x,y\n1.5,2\n3,4.25\n-5,6\n"
POSITIONS = [[1.5, 2], [3, 4.25], [-5, 6]]
FORMS = {
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "byte-order mark": "\ufeff" + CLEAN,
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-32": CLEAN.encode("utf-32"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs, doubled in places": "x\t\ty\n1.5\t2\n3\t\t4.25\n-5\t6\n",
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'x,y\n"1,5",2\n3,"4,25"\n-5,6\n',
    "spaces and decimal commas": "1,5 2\n3 4,25\n-5 6\n",
    "runs of spaces": "   x      y\n 1.5      2\n   3   4.25  \n  -5 \t 6\n",
    "names with spaces": "town name   x    y\nNew York  1.5  2\nRome      3    4.25\nSan Luis Rey  -5  6\n",
    "spaces, with units": "x (m) y (m)\n1.5 2\n3 4.25\n-5 6\n",
    "padding": CLEAN.replace(",", " , "),
    "padded quotes": 'x, y, name\n1.5, 2, "a, b"\n3, 4.25, "c"\n-5, 6, "d"\n',
    "case and units": CLEAN.replace("x,y", " X [km] ,Y_km"),
    "# before the header": "# " + CLEAN,
    "# before the header, with spaces": "# made by hand\n#x y\n" + CLEAN[4:].replace(",", " "),
    "% before the header, with units": "% x [m] y [m]\n" + CLEAN[4:].replace(",", " "),
    "# before dotted names": "#robot.pos.x,robot.pos.y" + CLEAN[3:],
    "% before names with spaces": "% pos x [m]  pos y [m]\n" + CLEAN[4:].replace(",", "  "),
    "comments": "# x, y in metres\n% more\nx,y\n1.5,2\n# 9,9\n#8,8\n3,4.25 # moved\n-5,6\n",
    "a comment with a quote": '# 5" apart\n' + CLEAN,
    "titles": "Our shops, by town\nExported,2024-01-31\nRows,3\n\n" + CLEAN,
    "two headers": "Place,Place\n" + CLEAN,
    "empty rows": "\n\nx,y\n\n1.5,2\n,\n  \n3,4.25\n-5,6\n,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": "x,y\n" + CLEAN[4:].replace("\n", ",\n"),
    "trailing separators and no header": CLEAN[4:].replace("\n", ",\n"),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "R's row names": '"x" "y"\n"1" 1.5 2\n"2" 3 4.25\n"3" -5 6\n',
    "pandas' row numbers": ",x,y\n0,1.5,2\n1,3,4.25\n2,-5,6\n",
    "a wrapped header": '"x\n(m)","y\n(m)"\n' + CLEAN[4:],
    "other separators in a field": "x,y,tags\n1.5,2,1;2;3\n3,4.25,4;5;6\n-5,6,7;8;9\n",
    "years as names": "x,y,2019,2020,2021\n1.5,2,1,1,1\n3,4.25,1,1,1\n-5,6,1,1,1\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(points, form):
    table = points(FORMS[form])
    assert table.positions.tolist() == POSITIONS
    assert (table.dropped, table.warnings, table.kept.all()) == ({}, [], True)


def test_the_table_keeps_every_row_and_its_text(points):
    table = points('zip,x,y,note,note\n00501,1.50,2,=1+1,NA\n007,,3,"a, ""b""\nc",<b>\n08,4,5e0, Café ,\n')
    assert table.table.to_dict("list") == {
        "zip": ["00501", "007", "08"],
        "x": ["1.50", "", "4"],
        "y": ["2", "3", "5e0"],
        "note": ["=1+1", 'a, "b"\nc', " Café "],
        "note (4)": ["NA", "<b>", ""],
    }
    assert (table.kept.tolist(), table.dropped) == ([True, False, True], {"no position": 1})


def test_the_notes_say_what_was_chosen(points):
    notes = "\n".join(points("Shops\nX;Y\n1,5;2\n").notes)
    assert all(part in notes for part in ("semicolons", "line 2", "'Shops'", "decimal commas", "x = 'X'"))


@pytest.mark.parametrize("rows", ["a,1,2\n#2 Mill Lane,3,4\n", "#1,1,2\n#2,3,4\n"])
def test_a_name_that_begins_like_a_comment_is_data(points, rows):
    table = points("name,x,y\n" + rows)
    assert table.positions.tolist() == [[1, 2], [3, 4]]
    assert "begins like a comment" in table.warnings[0]


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 1"])
def test_a_dirty_first_row_is_neither_header_nor_comment(points, cell):
    assert points(f"{cell},2\n3,4\n5,6\n7,8\n").kept.tolist() == [False, True, True, True]


def test_a_line_of_counts_is_skipped_aloud_unless_skip_rows_is_set(points):
    text = "3 2\n1 1\n4 4\n7 7\n"
    table = points(text, style="command")
    assert len(table.positions) == 3 and "--skip-rows 1" in table.warnings[0]
    assert [len(points(text, skip_rows=n).positions) for n in (0, 1, 2)] == [4, 3, 2]
    assert not points(text, skip_rows=1).warnings


@pytest.mark.parametrize(
    ("text", "count", "doubt"),
    [
        ("12 5\n" + "1 2\n" * 12, 13, "may count the rows"),
        ("0,1\n1.5,2.5\n3.5,4.5\n", 3, "may number the columns"),
        ("2\n1.5 2\n3 4\n", 2, "skipped 1 line"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", 2, "skipped 1 line"),
        ("1,2\n3,4\nx,y\n5,6\n", 1, "skipped 2 lines"),
        ("x,y,name\n1,2,a\n3,4\n5,6,c\n", 3, "line 3 ('3,4') has 2 fields"),
    ],
)
def test_a_doubtful_line_gets_a_warning(points, text, count, doubt):
    table = points(text)
    assert len(table.positions) == count and doubt in table.warnings[0]


@pytest.mark.parametrize("last", ["7,8,9,c\n", "7,8"])
def test_a_rare_ragged_or_cut_row_is_dropped(points, last):
    table = points("x,y,name\n" + "1,2,a\n" * 150 + last)
    assert table.dropped == {"wrong number of fields": 1} and "line 152" in table.warnings[0]
    assert ",".join(table.table.iloc[-1]).strip(",") == last.strip()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        ("# nothing yet\n", "no rows"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2 .* has 4 fields, not 2"),
        ("name,x,y\na,1,2\nSmith, J,3,4\n", "line 3 .* put quotes"),
        ('x,y,name\n1,2,a\n1,2,"b\n3,4,c\n5,6,d"\n7,8,e\n', "line 3 .* unclosed quote"),
        ('x,y,name\n1,2,"a\n3,4,b\n', "line 2 .* unclosed quote"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(32)) * 9, "not text"),
        (b"\xd0\xcf\x11\xe0abc", "save it as xlsx"),
        ("<!DOCTYPE html><html></html>", "<html>"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(points, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        points(content)


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("Café", "cp1252")])
def test_an_undeclared_encoding_keeps_its_numbers_and_names_its_key(points, name, encoding):
    data = f"name,Latitude (°S),Longitude (°E)\n{name},1,2\n".encode(encoding)
    table = points(data)
    assert table.positions.tolist() == [[2, -1]] and "not UTF-8" in table.warnings[0]
    assert table.table["name"][0] == name.encode(encoding).decode("cp1252")
    table = points(data, encoding=encoding)
    assert table.table["name"][0] == name and not table.warnings


@pytest.mark.parametrize(
    ("text", "encoding"), [(CLEAN, "utf-16-be"), (CLEAN, "utf-16-le"), ("lat,lon\n2°N,1°30'E\n", "cp1252")]
)
def test_unmarked_utf_16_and_windows_1252_are_read_with_or_without_the_key(points, text, encoding):
    assert points(text.encode(encoding)).positions[0].tolist() == [1.5, 2]
    assert points(text.encode(encoding), encoding=encoding).positions[0].tolist() == [1.5, 2]
    with pytest.raises(InputError, match="unknown encoding"):
        points(text, encoding="ansi-9")


def test_names_in_windows_1252_can_be_asked_for_and_a_refusal_names_the_key(points):
    text = "Ort,Höhe,Süd\nKöln,1,2\nBonn,3,4\n"
    table = points(text.encode("cp1252"), columns={"x": "Höhe", "y": "Süd"}, where="Ort == 'Köln'")
    assert table.positions.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="set encoding = "):
        points(text.encode("cp850"), columns={"x": "Höhe", "y": "Süd"})


def test_messages_spell_out_escape_codes(points):
    with pytest.raises(InputError) as refusal:
        points("a\x1b[2J,name\n1,b\n", columns={"x": "q"})
    assert "\x1b" not in str(refusal.value)


def test_notes_above_and_below_a_table_are_not_its_header_or_rows(points):
    table = points(
        "NAME : a\nTYPE : TSP\nNODE_COORD_SECTION\n1 3.5 7\n2 6.5 8\nEOF\n", columns={"x": 1, "y": 2}
    )
    assert (table.positions.tolist(), table.kept.tolist()) == ([[3.5, 7], [6.5, 8]], [True, True, False])
    assert points(CLEAN + "Source: census, 2020, table 3\n").positions.tolist() == POSITIONS


def test_a_very_long_field(points):
    assert points('x,y,outline\n1,2,"' + "a" * 200_000 + '"\n').positions.tolist() == [[1, 2]]


def test_odd_lines_in_a_large_file_keep_their_places(points):
    rows = [f"{n},0,{'text ' * 10}" for n in range(40_000)]
    rows[5], rows[6], rows[25_000], rows[30_000], rows[-1] = "# a, b", "", "25000,0", "?!,0,c", "39999,0,d,,"
    table = points("x,y,name\n" + "\n".join(rows) + "\n")
    assert table.positions[:, 0].tolist() == [n for n in range(40_000) if n not in (5, 6, 30_000)]
    assert "line 25002 " in table.warnings[0] and "line 30002," in table.warnings[1]
