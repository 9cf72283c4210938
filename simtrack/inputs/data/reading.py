"""How the user wants one file read, and what there is to tell them about it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from simtrack.model.choices import suggestion
from simtrack.model.errors import InputError
from simtrack.model.text import for_terminal

Style: TypeAlias = Literal["scenario", "command"]


@dataclass(eq=False)
class Reading:
    """The options for one file, as in docs/files.md, and the choices, doubts and dropped rows so far."""

    path: Path
    style: Style = "scenario"  # whether messages name scenario keys or flags
    columns: Mapping[str, str | int] | None = None
    skip_rows: int | None = None
    decimal: str | None = None
    where: str | None = None
    crs: str | None = None
    layer: str | None = None
    time_scale: float = 1.0
    time_format: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)

    def note(self, choice: str) -> None:
        """Record what was chosen or assumed."""
        self.notes.append(for_terminal(choice))

    def warn(self, doubt: str) -> None:
        """Record a doubt. It names the file, as it may be shown on its own."""
        self.warnings.append(for_terminal(f"{self.path.name}: {doubt}"))

    def error(self, cause: str) -> InputError:
        """The refusal to raise."""
        return InputError(for_terminal(f"{self.path}: {cause}"))

    @contextmanager
    def refusing(self, fault: str) -> Iterator[None]:
        """Turn whatever a library raises on a damaged file into a refusal."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise self.error(f"{fault}: {cause}") from None

    def choose_layer(self, noun: str, names: list[str], likely: list[str]) -> str:
        """The layer or sheet that the user asked for, or else the first `likely` one."""
        if self.layer is not None and self.layer not in names:
            raise self.error(f"has no {noun} {quoted(self.layer)}; {suggestion(self.layer, names)}")
        chosen, *others = [self.layer] if self.layer else likely or names[:1]
        if others:
            rest, key = ", ".join(map(quoted, others)), self.key("layer")
            self.warn(f"only {noun} {quoted(chosen)} is read, not {rest}; set {key} to choose")
        self.note(f"{noun} {quoted(chosen)}")
        return chosen

    def drop(self, reason: str, count: int) -> None:
        """Count rows that are left out."""
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)

    def key(self, name: str) -> str:
        """An option's name as this user types it."""
        return name if self.style == "scenario" else "--" + name.replace("_", "-")

    def setting(self, name: str, value: str | float) -> str:
        """An option with its value, ready to copy."""
        written = f'"{value}"' if isinstance(value, str) else f"{value:g}"
        return f"{self.key(name)}{' = ' if self.style == 'scenario' else ' '}{written}"

    def mapping(self, **roles: str | int) -> str:
        """The `columns` option with these roles, ready to copy."""
        if self.style == "command":
            pairs = ",".join(f"{role}={column}" for role, column in roles.items())
            return f'--columns "{pairs}"' if " " in pairs else f"--columns {pairs}"
        written = (f'{r} = "{c}"' if isinstance(c, str) else f"{r} = {c}" for r, c in roles.items())
        return f"columns = {{ {', '.join(written)} }}"


def quoted(text: object) -> str:
    """A piece of the file, short enough for a message."""
    whole = str(text).strip()
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")
