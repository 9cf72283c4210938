"""A study's summary as Markdown and as LaTeX."""

from collections.abc import Iterable
from itertools import pairwise
from textwrap import wrap

from simtrack.base.text import for_latex, for_markdown
from simtrack.studies.summary import Summary, TextTable

_HEADING_WIDTH = 13
# So that the file needs no particular input encoding or font.
_SYMBOLS = str.maketrans({"±": r"$\pm$", "−": "$-$", "–": "--", "Δ": r"$\Delta$", "²": "$^2$"})


def as_markdown(summary: Summary) -> str:
    """The tables with their captions, then the failed runs."""
    parts = [markdown_table(table) for table in summary.tables]
    if summary.failures:
        parts.append(f"{summary.failed:,} of {summary.runs:,} runs failed:" if summary.failed else "Failed:")
        parts.append("\n".join(f"- {for_markdown(line)}" for line in summary.failures))
    return "\n\n".join(parts) + "\n"


def markdown_table(table: TextTable) -> str:
    """A table and its caption, padded so that it also reads well as plain text."""
    cells = [[for_markdown(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (width - 1) + "-:"[i >= table.labels] for i, width in enumerate(widths)])
    lines = [
        " | ".join(f"{cell:{'<>'[i >= table.labels]}{widths[i]}}" for i, cell in enumerate(row))
        for row in cells
    ]
    return "".join(f"| {line} |\n" for line in lines) + f"\n{for_markdown(table.caption)}"


def as_latex(summary: Summary) -> str:
    """Floating tables for \\input, ruled with booktabs. One that is too wide shrinks to fit."""
    tables = [_latex_table(table) for table in summary.tables]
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
    return for_latex(text).translate(_SYMBOLS)
