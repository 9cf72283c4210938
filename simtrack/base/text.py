"""Text for people: counts in words, and users' text made to stay text wherever it is shown."""

import json
import re
import unicodedata

_NUMBER = re.compile(r"([+-]?(\d+([.,]\d*)?|[.,]\d+)|-\d{1,3}([.,\xa0 ]\d{3})+([.,]\d+)?)([eE][+-]?\d+)?")
# Spreadsheets skip leading blanks, and some take the full-width signs for the plain ones.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_MARKDOWN = re.compile(r"[\\`*\[\]<>|~$&#]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: "{" + sign + "}" for sign in "[]*"}  # after \\ these would be read as its arguments
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling in Persian and Indic scripts


def decoded(data: bytes) -> tuple[str, bool]:
    """The text, and whether it was UTF-8, UTF-16 or UTF-32. Any other is read as Windows-1252."""
    try:
        return data.decode(json.detect_encoding(data)), True
    except UnicodeDecodeError:
        return data.decode("cp1252", "backslashreplace"), False


def for_spreadsheet(text: str) -> str:
    """A CSV cell that no spreadsheet runs as a formula. Numbers such as -3.5 are left alone."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text.strip(" ")) else text


def for_csv(text: str) -> str:
    """As `for_spreadsheet`, but `from_csv` undoes it: text that looks disarmed already gets one more mark."""
    bare = text.lstrip("'")
    return text if for_spreadsheet(bare) == bare else "'" + text


def from_csv(cell: str) -> str:
    """The text of which `for_csv` made this cell."""
    return cell if for_csv(cell) == cell else cell.removeprefix("'")


def for_terminal(text: str) -> str:
    """One line, with control, escape and direction characters spelled out."""
    return text if text.isprintable() else "".join(map(_visible, text))


def for_latex(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return for_terminal(text).translate(_LATEX)


def for_figure(text: str) -> str:
    """A matplotlib label that is not parsed as mathematics."""
    return for_terminal(text).replace("$", r"\$")


def for_markdown(text: str) -> str:
    """Text for a Markdown line or table cell, with no markup, link or HTML."""
    return _MARKDOWN.sub(r"\\\g<0>", for_terminal(text))


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as '1 row' or '1,200 rows'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _visible(character: str) -> str:
    hidden = unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp") and character not in _JOINERS
    return ascii(character)[1:-1] if hidden else character
