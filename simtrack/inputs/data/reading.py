"""What there is to tell the user about one file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from simtrack.model.errors import InputError
from simtrack.model.text import for_terminal

Style: TypeAlias = Literal["scenario", "command"]


@dataclass(eq=False)
class Reading:
    """Gathers choices, doubts and dropped rows while a file is read, and words them for its user."""

    path: Path
    style: Style = "scenario"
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

    def columns(self, **roles: str | int) -> str:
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
