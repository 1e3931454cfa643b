"""What every format of log is read into."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, SupportsInt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ioc.control.stability import Array
from ioc.text import printable

Place = Path | str  # a file, "-" for standard input, or an archiver's URL
Lines = NDArray[np.int32]

NO_READING = 9e37  # SCPI instruments send 9.9e37 for an overload and 9.91e37 for no result


class LogError(Exception):
    """A log cannot be analysed. The message gives the cause and the cure."""

    def __init__(self, message: str, line: SupportsInt | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.line = None if line is None else int(line)
        self.path: Place | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line) if part is not None)
        text = f"{place}: {self.message}" if place else self.message
        return printable(text)


class Unreachable(LogError):
    """Not the user's mistake: the archiver, or this machine, failed."""


@dataclass(frozen=True)
class Options:
    """The user's word on what a file does not say of itself. None leaves it to the file."""

    time: str | None = None
    value: str | None = None
    temperature: str | None = None
    severity: str | None = None
    sheet: str | None = None
    temperature_file: Place | None = None
    data: str | None = None  # "phase" or "frequency"
    unit: str | None = None
    time_unit: str | None = None
    frequency_hz: float | None = None
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy" or "mdy"
    zone: str | None = None
    stamps: str | None = None  # "relative", "incremental" or "channel"
    period_s: float | None = None
    hold_s: float | None = None
    from_s: float | None = None
    to_s: float | None = None
    start: str | None = None
    end: str | None = None
    timeout_s: float = 60.0
    taus: str | Sequence[float] | None = None  # "octave", "decade", "all" or seconds
    confidence: float = 0.683
    remove_drift: str | None = None  # "linear" or "quadratic"
    remove_outliers: bool = False


@dataclass(frozen=True)
class Series:
    """One column or PV, in the order of the file. NaN stands for an invalid sample."""

    name: str
    unit: str | None
    time_s: Array
    values: Array
    lines: Lines | None = None

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Series":
        lines = None if self.lines is None else self.lines[rows]
        return Series(self.name, self.unit, self.time_s[rows], self.values[rows], lines)

    @staticmethod
    def joined(parts: "Sequence[Series]") -> "Series":
        if len(parts) == 1:
            return parts[0]
        time_s = np.concatenate([part.time_s for part in parts])
        return Series(
            parts[0].name, parts[0].unit, time_s, np.concatenate([p.values for p in parts])
        )


@dataclass(frozen=True)
class Channel:
    """A column or PV that may be asked for."""

    name: str
    aliases: tuple[str, ...] = ()  # such as its column's number
    measured: bool = True  # has numbers, and is no time or severity
    likely: bool = True  # may be taken for the signal without being named


@dataclass(frozen=True)
class Log:
    """An open log. `read` gives the channels of these numbers, and may be called once.

    A column of severities that names no channel is the first one's.
    """

    format: str
    channels: list[Channel]
    read: Callable[[Sequence[int]], list[Series]]
    notes: list[str] = field(default_factory=list)
    header_line: int | None = None

    @staticmethod
    def of(format: str, series: Sequence[Series], notes: list[str]) -> "Log":
        """Of series that have been read already."""
        channels = [Channel(each.name) for each in series]
        return Log(format, channels, lambda chosen: [series[n] for n in chosen], notes)


class Growing:
    """An array that is read in blocks, and is never in memory twice."""

    def __init__(self, kind: Literal["d", "i"] = "d") -> None:
        self._kind, self._bytes = kind, bytearray()

    def add(self, block: ArrayLike) -> None:
        self._bytes += np.ascontiguousarray(block, dtype=self._kind).data

    def whole(self) -> NDArray[Any]:
        return np.frombuffer(self._bytes, dtype=self._kind)


@contextmanager
def blaming(place: Place) -> Iterator[None]:
    """Names the place in each LogError that has none yet."""
    try:
        yield
    except LogError as error:
        error.path = error.path or place
        raise
    except MemoryError:
        failure = Unreachable(
            "there is not enough memory for it; allow 0.5 GB, and 100 bytes a row"
        )
        failure.path = place
        raise failure from None


def shown(text: str) -> str:
    """A piece of the file, fit for a message."""
    return f'"{text}"' if len(text) <= 40 else f'"{text[:37]}..."'


def listed(names: list[str]) -> str:
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return ", ".join(name[:70] for name in names[:12]) + more
