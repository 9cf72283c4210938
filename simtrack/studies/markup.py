"""A study's summary as Markdown and as LaTeX."""

import re
import sys
import unicodedata
from collections.abc import Iterable
from itertools import pairwise
from textwrap import wrap

from simtrack.base.text import for_latex, for_markdown
from simtrack.studies.summary import Summary, TextTable

_HEADING_WIDTH = 13
# In letters. A wider table would shrink below three quarters of its size to fit a page.
_LATEX_WIDTH = 160
# So that the file needs no particular input encoding or font.
_SYMBOLS = str.maketrans({"±": r"$\pm$", "−": "$-$", "–": "--", "Δ": r"$\Delta$", "×": r"$\times$"})
_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def as_markdown(summary: Summary) -> str:
    """The tables with their captions, then the failed runs."""
    parts = [markdown_table(table) for table in summary.tables]
    if summary.failures:
        parts.append(f"{summary.failed:,} of {summary.runs:,} runs failed:" if summary.failed else "Failed:")
        parts.append("\n".join(f"- {for_markdown(line)}" for line in summary.failures))
    return "\n\n".join(parts) + "\n"


def markdown_table(table: TextTable, width: int = sys.maxsize) -> str:
    """A table and its caption, padded to read well as plain text, and in parts if it is over `width`."""
    return "\n".join(
        [*map(_markdown_rows, table.parts(width - 1, wrapped=False)), for_markdown(table.caption)]
    )


def _markdown_rows(table: TextTable) -> str:
    cells = [[for_markdown(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (width - 1) + "-:"[i >= table.labels] for i, width in enumerate(widths)])
    lines = [
        " | ".join(f"{cell:{'<>'[i >= table.labels]}{widths[i]}}" for i, cell in enumerate(row))
        for row in cells
    ]
    return "".join(f"| {line} |\n" for line in lines)


def as_latex(summary: Summary) -> str:
    """Floating tables for \\input, ruled with booktabs. A wide one shrinks to fit, or comes in parts."""
    tables = [_latex_table(part) for table in summary.tables for part in table.parts(_LATEX_WIDTH)]
    return "\n".join(["% Needs \\usepackage{booktabs,graphicx}", *tables])


def _latex_table(table: TextTable) -> str:
    def line(cells: Iterable[str]) -> str:
        return "    " + " & ".join(cells) + r" \\"

    swept = table.labels - 1
    body = [line(map(_latex, table.rows[0]))]
    for above, row in pairwise(table.rows):
        # A gap between cases, unless each is a single row.
        if above[:swept] != row[:swept] and above[swept] != row[swept]:
            body.append(r"    \addlinespace")
        body.append(line(map(_latex, row)))
    lines = [
        r"\begin{table*}",
        r"  \centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"  \caption{{{_latex(table.caption)}}}\smallskip",
        r"  \resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"  \begin{{tabular}}{{{'l' * table.labels}{'r' * (len(table.header) - table.labels)}}}",
        r"    \toprule",
        line(map(_stacked, table.header)),
        r"    \midrule",
        *body,
        r"    \bottomrule",
        r"  \end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _stacked(heading: str) -> str:
    """A long heading on several lines, so that the table fits the page."""
    lines = [_latex(line) for line in wrap(heading, _HEADING_WIDTH, break_long_words=False)]
    return lines[0] if len(lines) == 1 else r"\shortstack[r]{" + r"\\".join(lines) + "}"


def _latex(text: str) -> str:
    def exponent(raised: re.Match[str]) -> str:
        return "$^{" + unicodedata.normalize("NFKC", raised[0]).replace("−", "-") + "}$"

    return _RAISED.sub(exponent, for_latex(text)).translate(_SYMBOLS)
