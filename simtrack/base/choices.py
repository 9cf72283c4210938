"""Names chosen from a list: taken in any case, and refused with a hint."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches
from typing import Any

from simtrack.base.errors import InputError

# Two words this alike, on difflib's scale of 0 to 1, differ by a slip of the keys.
_SLIP = 0.7


def as_listed(word: Any, known: Iterable[str]) -> Any:
    """The name in `known` that differs from `word` in case at most, or else `word` itself."""
    if not isinstance(word, str):
        return word
    alike = [name for name in known if name.lower() == word.lower()]
    return alike[0] if len(alike) == 1 else word


def suggestion(word: object, known: Iterable[str]) -> str:
    """A hint for someone who typed `word`: a name that it may be a misspelling of, or else all names."""
    names = list(known)
    typed = str(word).lower()
    for near in get_close_matches(typed, [name.lower() for name in names], n=5):
        if _says_no_more(typed, near):
            return f"did you mean {next(name for name in names if name.lower() == near)!r}?"
    return f"choose from {', '.join(names)}"


def one_of(name: str, word: object, known: Iterable[str]) -> str:
    """The name in `known` that `word` spells, in any case."""
    names = list(known)
    found = as_listed(word, names)
    if not isinstance(found, str) or found not in names:
        raise InputError(f"unknown {name} {word!r}; {suggestion(word, names)}")
    return found


def _says_no_more(typed: str, name: str) -> bool:
    """Whether each word of `typed` is in `name`. A word more changes the meaning, as in comm_range."""
    words, parts = (re.findall(r"[^\W_]+", text) for text in (typed, name))
    parts.append("".join(parts))
    return all(
        any(
            word in part
            or (word.startswith(part) and len(part) > 2)
            or SequenceMatcher(None, word, part).ratio() >= _SLIP
            for part in parts
        )
        for word in words
    )
