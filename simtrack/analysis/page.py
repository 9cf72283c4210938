"""A self-contained HTML page. Every string is plain text, and is escaped here and nowhere else."""

import re
from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from pathlib import Path
from typing import TypeAlias

from simtrack.base.text import for_terminal
from simtrack.base.version import __version__
from simtrack.runs.files import publish


@dataclass(frozen=True)
class Heading:
    """Starts a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """A paragraph, set apart if it is a `warning`."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Listing:
    """Text whose lines and spaces matter, such as a scenario file."""

    text: str


@dataclass(frozen=True)
class CellTable:
    """Rows of cells. Columns of numbers are aligned to the right."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


@dataclass(frozen=True)
class Picture:
    """A figure as `style.save_figure` returns it. Neighbours stand two abreast unless they are `wide`."""

    png: bytes
    caption: str
    wide: bool = False


Block: TypeAlias = Heading | Paragraph | Listing | CellTable | Picture

_NUMBER = re.compile(r"(< )?\(?[-+−]?\d.*|–?")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2330; background: #fff; max-width: 62rem;
       margin: 2.5rem auto; padding: 0 1.25rem; overflow-wrap: break-word }
h1 { font-size: 1.9rem; line-height: 1.2; margin: 0 0 .5rem }
h2 { font-size: 1.25rem; margin: 2.5rem 0 1rem; padding-bottom: .3rem; border-bottom: 1px solid #dcdfe4 }
.warning { background: #fdf3e1; border-left: 4px solid #d98200; padding: .6rem .9rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem .8rem; border-bottom: 1px solid #eceef1 }
th { border-bottom-color: #6b7280; vertical-align: bottom }
.number { text-align: right }
td.number { white-space: nowrap }
.figures { display: grid; grid-template-columns: 1fr 1fr; gap: 1.75rem 2rem; margin: 1rem 0 }
figure { margin: 0; break-inside: avoid }
.wide { grid-column: 1 / -1 }
img { width: 100%; display: block }
figcaption, footer { font-size: .87rem; color: #555c69; margin-top: .4rem }
footer { margin-top: 3rem }
pre { background: #f5f6f8; padding: 1rem; font-size: .82rem; white-space: pre-wrap; max-height: 32rem;
      overflow: auto }
@media (max-width: 44rem) { .figures { grid-template-columns: 1fr } }
@media print { pre { max-height: none } h2 { break-after: avoid } }
"""


def write_page(path: Path, title: str, blocks: Iterable[Block]) -> None:
    """Write a page that needs no other file, no network and no script."""
    body = []
    for pictures, group in groupby(blocks, lambda block: isinstance(block, Picture)):
        html = "\n".join(map(_html, group))
        body.append(f'<div class="figures">\n{html}\n</div>' if pictures else html)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{_text(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{_text(title)}</h1>",
        *body,
        f"<footer>Written by simtrack {__version__}</footer>\n</body>\n</html>\n",
    ]
    publish(path, "\n".join(lines).encode())


def _html(block: Block) -> str:
    match block:
        case Heading(text):
            return f"<h2>{_text(text)}</h2>"
        case Paragraph(text, warning):
            return f"<p{_class('warning', warning)}>{_text(text)}</p>"
        case Listing(text):
            return "<pre>" + "\n".join(map(_text, text.expandtabs(4).splitlines())) + "</pre>"
        case CellTable(rows, header):
            return _table(rows, header)
        case Picture(png, caption, wide):
            image = f'<img alt="{_text(caption)}" src="data:image/png;base64,{b64encode(png).decode()}">'
            return f"<figure{_class('wide', wide)}>{image}<figcaption>{_text(caption)}</figcaption></figure>"


def _table(rows: Sequence[Sequence[str]], header: Sequence[str]) -> str:
    wordy = {column for row in rows for column, cell in enumerate(row) if not _NUMBER.fullmatch(cell)}

    def line(tag: str, cells: Sequence[str]) -> str:
        html = (f"<{tag}{_class('number', i not in wordy)}>{_text(c)}</{tag}>" for i, c in enumerate(cells))
        return f"<tr>{''.join(html)}</tr>\n"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return f'<div class="table"><table>{head}\n{"".join(line("td", row) for row in rows)}</table></div>'


def _class(name: str, applies: bool) -> str:
    return f' class="{name}"' if applies else ""


def _text(text: str) -> str:
    return escape(for_terminal(text))
