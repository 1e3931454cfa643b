"""What is wrong with a configuration, and where."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ioc.text import printable

KeyPath = tuple[str, ...]
Problem = tuple[KeyPath, str]

_MOST_SHOWN = 100


@dataclass(frozen=True)
class Fault:
    line: int | None
    keys: KeyPath
    message: str

    def describe(self, path: Path | None) -> str:
        place = ":".join(str(part) for part in (path, self.line) if part is not None)
        text = ": ".join(part for part in (place, ".".join(self.keys), self.message) if part)
        return printable(text)


class ConfigError(Exception):
    """Every fault of a configuration, one a line, in the order of the file."""

    def __init__(self, path: Path | None, faults: Iterable[Fault]) -> None:
        self.faults = sorted(dict.fromkeys(faults), key=lambda fault: fault.line or 0)
        lines = [fault.describe(path) for fault in self.faults[:_MOST_SHOWN]]
        if (hidden := len(self.faults) - _MOST_SHOWN) > 0:
            lines.append(Fault(None, (), f"and {hidden} more faults").describe(path))
        super().__init__("\n".join(lines))
