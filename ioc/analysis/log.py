"""What every format of log is read into."""

from dataclasses import dataclass, field
from pathlib import Path

from ioc.control.stability import Array
from ioc.text import printable

NO_READING = 9e37  # SCPI instruments send 9.9e37 for an overload and 9.91e37 for no result


class LogError(Exception):
    """A log cannot be analysed. The message gives the cause and the cure."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.line = line
        self.path: Path | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line) if part is not None)
        text = f"{place}: {self.message}" if place else self.message
        return printable(text)


@dataclass(frozen=True)
class Options:
    """The user's word on what a file does not say of itself. None leaves it to the file."""

    time: str | None = None
    value: str | None = None
    temperature: str | None = None
    severity: str | None = None
    temperature_file: Path | None = None
    unit: str | None = None
    time_unit: str | None = None
    frequency_hz: float | None = None
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy" or "mdy"
    period_s: float | None = None
    hold_s: float | None = None
    from_s: float | None = None
    to_s: float | None = None


@dataclass(frozen=True)
class Series:
    """One column or PV, in the order of the file. NaN stands for an invalid sample."""

    name: str
    unit: str | None
    time_s: Array
    values: Array
    lines: list[int] | None = None


@dataclass(frozen=True)
class Log:
    format: str
    signal: Series
    temperature: Series | None = None
    notes: list[str] = field(default_factory=list)


def shown(text: str) -> str:
    """A piece of the file, fit for a message."""
    return f'"{text}"' if len(text) <= 40 else f'"{text[:37]}..."'


def listed(names: list[str]) -> str:
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return ", ".join(name[:70] for name in names[:12]) + more
