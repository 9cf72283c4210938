"""Where the table stands in a text file, and what parts its fields. The first rows decide."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from simtrack.inputs.data import names
from simtrack.inputs.data.header import Row, find_header, fits, is_heading, recognised
from simtrack.inputs.data.looks import is_value, value_columns
from simtrack.inputs.data.reading import Reading, quoted
from simtrack.inputs.data.table import SAMPLE_ROWS

_LONGEST_LINE = 2**20
SPACES, WIDE_SPACES = " ", "  "
# On a tie the earlier one wins.
SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    SPACES: "spaces",
    WIDE_SPACES: "runs of spaces",
}
# A spreadsheet's error values, such as #N/A and #REF!, are cells.
COMMENT = re.compile(r"[ \t]*(#(?!N/A|DIV/0!|[A-Z]+[!?])|%|//|```)")
_PLAIN_COMMENT = re.compile(r"[ \t]*(#+|%|//|```\w*)(\s|$)")


@dataclass(frozen=True, eq=False)
class Layout:
    """One way to read the text as a table."""

    separator: str
    header: Row | None
    rows: list[Row]  # the first rows below the header
    titles: list[Row]  # what stands above the table, comments aside
    width: int
    merit: tuple[bool, float]


def find_layout(
    data: bytes, reading: Reading, skip_rows: int | None, asked: Collection[str], separators: Collection[str]
) -> Layout:
    """The best reading of `data`. `asked` holds the column names that the user gave."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_LINE))  # a field may hold a whole outline
    lines = _first_lines(data, skip_rows or 0)
    if not lines:
        after = f" after {reading.setting('skip_rows', skip_rows)}" if skip_rows else ""
        raise reading.error(f"is empty{after}")
    first = min(lines)
    if stated := re.fullmatch(r'"?sep=([\t;|, ])"?[\s;,]*', lines[first], re.IGNORECASE):
        separators = [stated[1]]
        del lines[first]
    text = "".join(lines.values())
    held = [s for s in separators if s in text or (s == SPACES and "\t" in text)]
    known = {names.key(name) for name in asked}
    layouts = [_try(lines, separator, known, skip_rows is not None) for separator in held or ["\t"]]
    if _is_tabbed(layouts[0]):
        layouts = [layout for layout in layouts if layout.separator not in (SPACES, WIDE_SPACES)]
    return max(layouts, key=lambda layout: layout.merit)


def spaces_as(separator: str, text: str) -> tuple[str, str]:
    """A line in which one character parts the fields, and that character."""
    if separator == SPACES:
        return text.replace("\t", " ").strip(" \n") + "\n", " "
    if separator == WIDE_SPACES:
        return re.sub(r"[ \t]{2,}", "\t", text.strip(" \t\n")) + "\n", "\t"
    return text, separator


def describe(row: Row, separator: str) -> str:
    """A row's place and text, for a message."""
    return f"line {row.start + 1} ({quoted(separator.join(row.cells))})"


def _is_tabbed(layout: Layout) -> bool:
    """Whether tabs alone make a regular table, so that spaces are part of its fields."""
    rows = [row.cells for row in layout.rows]
    regular = all(len(row) == layout.width for row in rows) and not (layout.titles and not layout.header)
    return layout.separator == "\t" and regular and len(value_columns(rows)) > 1


def _first_lines(data: bytes, skip: int) -> dict[int, str]:
    lines: dict[int, str] = {}
    plain = 0
    for number, raw in enumerate(io.BytesIO(data)):
        if number >= skip and (lines or raw.strip()):
            lines[number] = raw[:_LONGEST_LINE].decode(errors="ignore")
            plain += bool(raw.strip(b' \t\n,;"')) and not COMMENT.match(lines[number])
            if plain >= SAMPLE_ROWS or len(lines) >= 50 * SAMPLE_ROWS:
                break
    return lines


def _split(lines: dict[int, str], separator: str) -> list[Row]:
    numbers, rows, used = list(lines), [], 0
    texts = (spaces_as(separator, line)[0] for line in lines.values())
    reader = csv.reader(texts, delimiter=spaces_as(separator, "")[1], skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append(Row(numbers[used], numbers[reader.line_num - 1] + 1, cells))
            used = reader.line_num
    except csv.Error:
        pass  # a field too long to sample; the rows above it decide
    return rows


def _try(lines: dict[int, str], separator: str, asked: set[str], top_first: bool) -> Layout:
    # If every row would be a comment, the rows only begin with such a sign, as in "#12,3.5,4".
    for pattern in (COMMENT, _PLAIN_COMMENT):
        comments = {number: line for number, line in lines.items() if pattern.match(line)}
        rows = _split({n: line for n, line in lines.items() if n not in comments}, separator)
        valued = [row for row in rows if any(map(is_value, row.cells))]
        if valued:
            break
    if not valued:
        # The numbers may stand inside fields, as in POINT (1 2).
        width = len(rows[0].cells) if rows else 0
        regular = width > 1 and separator.strip(" ") and all(len(row.cells) == width for row in rows)
        headed = regular and not re.search(r"\d", "".join(rows[0].cells))
        return Layout(
            separator, rows[0] if rows else None, rows[1:], [], width, (False, 0.6 if headed else 0)
        )
    widths = Counter(len(row.cells) for row in valued)
    width = max(widths, key=lambda count: (widths[count] * min(count, 2), count))
    body = [row for row in valued if len(row.cells) == width]
    values = value_columns([row.cells for row in body])
    first = next((row for row in body if not is_heading(row, values, asked)), body[-1])
    hidden = [
        row for n, line in comments.items() if n < first.start for row in _uncomment(n, line, separator)
    ]
    header = find_header([*hidden[-20:], *rows], first, width, values, asked, top_first)
    start = header.end if header else first.start
    top = header.start if header else start
    covered = sum(len(cell) + 1 for row in body for cell in row.cells if is_value(cell))
    share = covered / sum(len(cell) + 1 for row in rows for cell in row.cells if cell.strip())
    named = header is not None and width > 1 and fits(header, width) and recognised(header, asked) >= 2
    below, above = [row for row in rows if row.start >= start], [row for row in rows if row.start < top]
    merit = named and not (header and header.commented), round(share if width > 1 else share / 2, 2)
    return Layout(separator, header, below, above, len(header.cells) if header else width, merit)


def _uncomment(number: int, line: str, separator: str) -> list[Row]:
    """A comment as a header. Its writer may not have used the separator of the rows."""
    for text in (line.lstrip(" \t#%/"), line):
        rows = _split({number: text}, separator if separator in text else SPACES)
        if rows and rows[0].cells[0]:
            return [rows[0]._replace(commented=True)]
    return []
