"""Where the table stands in a text file, its header, and what parts its fields. The first rows decide."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from simtrack.readers import names
from simtrack.readers.reading import MISSING, SAMPLE_ROWS, Reading, quoted
from simtrack.readers.type_inference import is_value, value_columns

_LONGEST_LINE = 2**20
SPACES, WIDE_SPACES = " ", "  "
# On a tie the earlier one wins.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
SEPARATORS |= {SPACES: "spaces", WIDE_SPACES: "runs of spaces"}
# A spreadsheet's error values, such as #N/A and #REF!, are cells.
COMMENT = re.compile(r"[ \t]*(#(?!N/A|DIV/0!|[A-Z]+[!?])|%|//|```)")
_PLAIN_COMMENT = re.compile(r"[ \t]*(#+|%|//|```\w*)(\s|$)")


class Row(NamedTuple):
    """The fields on lines `start` up to `end`, which count from 0."""

    start: int
    end: int
    cells: list[str]
    commented: bool = False


class TextLayout(NamedTuple):
    """One way to read the text as a table."""

    separator: str
    header: Row | None
    rows: list[Row]  # the first rows below the header
    titles: list[Row]  # what stands above the table, comments aside
    width: int
    merit: tuple[bool, float, bool]


def find_layout(data: bytes, reading: Reading, separators: Collection[str]) -> TextLayout:
    """The best reading of `data`."""
    skip_rows = reading.skip_rows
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
    known = {names.key(name) for name in reading.columns.values() if isinstance(name, str)}
    layouts = [_try(lines, separator, known, skip_rows is not None) for separator in held or ["\t"]]
    if _is_tabbed(layouts[0]):
        layouts = [layout for layout in layouts if layout.separator not in (SPACES, WIDE_SPACES)]
    return max(layouts, key=lambda layout: layout.merit)


def describe(row: Row, separator: str) -> str:
    """A row's place and text, for a message."""
    return f"line {row.start + 1} ({quoted(separator.join(row.cells))})"


def _is_tabbed(layout: TextLayout) -> bool:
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
    texts, delimiter = list(lines.values()), separator
    if separator == SPACES:
        texts = [text.replace("\t", " ").strip(" \n") + "\n" for text in texts]
    elif separator == WIDE_SPACES:
        texts, delimiter = [re.sub(r"[ \t]{2,}", "\t", text.strip(" \t\n")) + "\n" for text in texts], "\t"
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    numbers, rows, used = list(lines), [], 0
    with suppress(csv.Error):  # a field too long to sample; the rows above it decide
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append(Row(numbers[used], numbers[reader.line_num - 1] + 1, cells))
            used = reader.line_num
    return rows


def _try(lines: dict[int, str], separator: str, asked: set[str], top_first: bool) -> TextLayout:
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
        return TextLayout(
            separator, next(iter(rows), None), rows[1:], [], width, (False, 0.6 * bool(headed), False)
        )
    widths = Counter(len(row.cells) for row in valued)
    width = max(widths, key=lambda count: (widths[count] * min(count, 2), count))
    body = [row for row in valued if len(row.cells) == width]
    values = value_columns([row.cells for row in body])
    first = next((row for row in body if not _is_heading(row, values, asked)), body[-1])
    hidden = [row for n in comments if n < first.start for row in _uncomment(n, comments[n], separator)]
    header = _header([*hidden[-20:], *rows], first, values, asked, top_first)
    start = header.end if header else first.start
    top = header.start if header else start
    covered = sum(len(cell) + 1 for row in body for cell in row.cells if is_value(cell))
    share = covered / sum(len(cell) + 1 for row in rows for cell in row.cells if cell.strip())
    named = header is not None and width > 1 and _fits(header, width) and _recognised(header, asked) >= 2
    below, above = [row for row in rows if row.start >= start], [row for row in rows if row.start < top]
    merit = named and not (header and header.commented), round(share if width > 1 else share / 2, 2), named
    return TextLayout(separator, header, below, above, len(header.cells) if header else width, merit)


def _uncomment(number: int, line: str, separator: str) -> list[Row]:
    """A comment as a header. Its writer may not have used the rows' separator. A unit stays with its name."""
    for text in (line.lstrip(" \t#%/"), line):
        own = separator if separator in text else SPACES
        rows = _split(
            {number: re.sub(r"(?<=\w) (?=[(\[]\S*[)\]])", "", text) if own == SPACES else text}, own
        )
        if rows and rows[0].cells[0]:
            return [rows[0]._replace(commented=True)]
    return []


def _recognised(row: Row, asked: set[str]) -> int:
    """How many of the cells are usual names, or names that the user `asked` for."""
    return len(
        {
            cell
            for cell in row.cells
            if names.is_usual(cell) or names.is_axis(cell) or names.key(cell) in asked
        }
    )


def _fits(row: Row, width: int) -> bool:
    """Whether a row has `width` fields, a trailing separator aside."""
    return len(row.cells) == width or (len(row.cells) == width + 1 and not row.cells[-1].strip())


def _is_heading(row: Row, values: list[int], asked: set[str]) -> bool:
    """Whether a row has words where the others have values."""
    cells = [cell for i in values if i < len(row.cells) and (cell := row.cells[i].strip()) not in MISSING]
    texts = [cell for cell in cells if not is_value(cell)]
    if any(names.is_usual(cell) or names.key(cell) in asked for cell in texts):
        return True
    if len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]:
        return True  # as pandas writes a table with no names
    return 2 * len(texts) > len(cells)


def _header(rows: list[Row], first: Row, values: list[int], asked: set[str], top_first: bool) -> Row | None:
    """The likeliest header: a row of known names anywhere, or else a full row above the `first` of data."""
    width, filled = len(first.cells), max(n for n, cell in enumerate(first.cells) if cell.strip()) + 1
    # A row of unknown names must reach the data with no shorter line in between.
    above = [row for row in rows if row.start < first.start and not row.commented]
    top = max((row.end for row in above if len(row.cells) < filled), default=0)

    def merit(row: Row) -> tuple[int, ...] | None:
        known, full = _recognised(row, asked), _fits(row, width) or filled <= len(row.cells) < width
        written = len({cell for cell in row.cells if cell.strip()})
        if row.commented:
            split_time = len(row.cells) == width - 1 and any(":" in cell for cell in first.cells[1:])
            plausible = (full or split_time) and known >= min(2, width)
        else:
            plausible = known >= 2 or (top <= row.start < first.start and full and written >= min(2, width))
        if not plausible or not _is_heading(row, values, asked):
            return None
        nearness = -row.start if top_first or known >= 2 else row.start
        return known >= 2, not row.commented, full, known, written, nearness

    merits = [(found, row) for row in rows if (found := merit(row))]
    return max(merits)[1] if merits else None
