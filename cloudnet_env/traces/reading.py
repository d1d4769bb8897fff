"""One reading in progress: its options, its notes, and how to name an option in a message."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from cloudnet_env.traces.options import TraceOptions

Style = Literal["python", "command", "file"]
# These hold for every trace of a scenario, so they need no prefix or section.
SHARED_OPTIONS = ("timezone", "slot", "start", "end", "fill", "date_order")


@dataclass(frozen=True)
class Reading:
    """What every stage of the reader is handed.

    Attributes:
        style: where the user gives options, so that a message shows what to type there.
        role: the trace's part in a scenario, such as "prices". Empty for a trace alone.
    """

    options: TraceOptions
    style: Style = "python"
    role: str = ""
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Tell the user of an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def option(self, name: str, value: Any = True) -> str:
        """The option `name` set to `value`, as this user would type it. A pair is a tuple."""
        if self.style == "command":
            prefix = f"{self.role}-" if self.role and name != "slot" else ""
            flag = f"--{prefix}{flag_name(name)}"
            if value is True:
                return flag
            if isinstance(value, list):
                return " ".join(self.option(name, item) for item in value)
            word = "=".join(value) if isinstance(value, tuple) else str(value)
            return f"{flag} {_shell_word(word)}"
        if self.style == "python":
            return f"{name}={dict([value]) if isinstance(value, tuple) else value!r}"
        place = f"under [{self.role}]" if name != "slot" else "at the top of the scenario file"
        return (
            f"{name} = {toml_value(dict([value]) if isinstance(value, tuple) else value)} {place}"
        )

    def either(self, name: str, *values: Any) -> str:
        """The option with each of `values`, as alternatives."""
        return " or ".join(self.option(name, value) for value in values)


def flag_name(option: str) -> str:
    """An option's name on the command line, without the dashes before it."""
    return "column" if option == "columns" else option.replace("_", "-")


def toml_value(value: Any) -> str:
    """Text, a number, a flag, or a list or dictionary of them, as TOML."""
    if isinstance(value, dict):
        entries = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(entries) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def quoted(text: str) -> str:
    """A user's text for a message: in quotes, cut short, and with control characters escaped."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listing(names: Sequence[str], most: int = 12) -> str:
    """The first few of `names`, quoted."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def counted(number: int, noun: str) -> str:
    """`1 row` or `2 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _shell_word(word: str) -> str:
    if word and all(letter.isalnum() or letter in "_-+=/:.," for letter in word):
        return word
    return "'" + word.replace("'", "'\\''") + "'"
