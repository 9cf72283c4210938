"""One way to refuse a name that is not known."""

from collections.abc import Iterable
from difflib import get_close_matches

from simtrack.model.errors import InputError


def suggestion(word: object, known: Iterable[str]) -> str:
    """A hint for someone who typed `word`: the near spelling, or else all that is known."""
    names = list(known)
    near = get_close_matches(str(word), names, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"


def one_of(name: str, word: object, known: Iterable[str]) -> str:
    """`word`, if it is among `known`."""
    names = list(known)
    if not isinstance(word, str) or word not in names:
        raise InputError(f"unknown {name} {word!r}; {suggestion(word, names)}")
    return word
