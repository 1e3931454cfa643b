"""The cycles around a trip, and their CSV."""

import csv
import io
import math
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from ioc.app.history.events import stamp
from ioc.text import printable

Column = NDArray[np.float64]

FOLDER = "post-mortems"
HEAD = ("time_s", "utc", "note")
RAW = "raw."
_FILE_NAME = re.compile(r"([\w%~-]+)_\d{8}T\d{6}\.\d{3}Z\.csv", re.A)
# As it is written, or as a spreadsheet saves it again.
_HEADER = re.compile(r'"?time_s"?([,;\t]) ?"?utc"?\1 ?"?note"?\1')
_FORMULA = ("=", "+", "-", "@", "'")
_TEXTS = ("state", "reason", "mode")
_MOST_TELLING = 10
_CELLS_AT_ONCE = 1000


@dataclass(frozen=True)
class Change:
    time_s: float
    state: str
    reason: str


@dataclass(frozen=True)
class PostMortem:
    """Columns are by the name of their signal, such as `error_ps` or `B03.state`."""

    times_s: Column
    """From the trip, on the link's clock."""
    unix_s: Column
    notes: Mapping[int, str]
    """By row: each trip or Freeze. They repeat the link's or a branch's `reason_detail`."""
    numbers: Mapping[str, Column]
    """NaN where the value was invalid."""
    texts: Mapping[str, Sequence[str]]

    @property
    def trigger(self) -> int:
        """The row of the trip itself."""
        return min(self.notes or range(self.times_s.size), key=lambda row: abs(self.times_s[row]))

    @property
    def title(self) -> str:
        return f"{stamp(self.unix_s[self.trigger])} {self.notes.get(self.trigger, '')}".strip()

    @property
    def scope(self) -> str:
        """What the columns of the branch that tripped begin with; else nothing."""
        named = re.match(r"Trip: (\w+):", self.notes.get(self.trigger, ""))
        return f"{named[1]}." if named and f"{named[1]}.state" in self.texts else ""

    @property
    def changes(self) -> list[Change]:
        """Of the link, or of the branch that tripped."""
        found: list[Change] = []
        columns = (self.texts.get(self.scope + name, ()) for name in ("state", "reason"))
        for time_s, state, reason in zip(self.times_s.tolist(), *columns, strict=False):
            if not found or (state, reason) != (found[-1].state, found[-1].reason):
                found.append(Change(time_s, state, reason))
        return found

    def telling(self, *first: str) -> dict[str, Column]:
        """The error and the correction, then whatever changed: sensors before actuators."""
        scope, numbers = self.scope, self.numbers
        branches = tuple(name.removesuffix("state") for name in self.texts if ".state" in name)
        own = [
            name
            for name in numbers
            if name.startswith(scope) and (scope or not name.startswith(branches))
        ]
        main = [*first, f"{scope}error_ps", f"{scope}correction_ps"]
        others = [f"{scope}setpoint_ps", f"{scope}out_of_loop_ps"]
        others += [name for name in numbers if name.startswith(RAW)]  # branches share the meter
        others += [name for name in own if name.endswith(".readback")] + own
        changed = [name for name in others if name in numbers and _changes(numbers[name])]
        chosen = [name for name in dict.fromkeys(main + changed) if name in numbers]
        return {name: numbers[name] for name in chosen[:_MOST_TELLING]}


def _changes(values: Column) -> bool:
    valid = values[np.isfinite(values)]
    return bool(valid.size and valid.min() < valid.max())


def file_name(link: str, time_s: float) -> str:
    moment = datetime.fromtimestamp(time_s, UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
    return f"{quote(link, safe='')}_{moment}Z.csv"


def owner(name: str) -> str | None:
    """The part of a file's name that is its link's. None if it is not a name of ours."""
    match = _FILE_NAME.fullmatch(name)
    return match[1] if match else None


def give_way() -> None:
    """Python runs one thread at a time, and would let this one keep the loops waiting."""
    time.sleep(0.0005)


def render(post_mortem: PostMortem, pause: Callable[[], None] = give_way) -> str:
    names = [*HEAD, *post_mortem.texts, *post_mortem.numbers]
    texts, numbers = post_mortem.texts.values(), post_mortem.numbers.values()
    table = np.column_stack([post_mortem.times_s, post_mortem.unix_s, *numbers])
    lines, numbers_form = [",".join(map(_cell, names))], ",%.10g" * len(numbers)
    known: dict[str, str] = {}
    for row, values in enumerate(table):
        time_s, unix_s, *rest = values.tolist()
        moment = datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")
        words = [post_mortem.notes.get(row, ""), *(column[row] for column in texts)]
        cells = ",".join([known.get(w) or known.setdefault(w, _cell(w)) for w in words])
        figures = (numbers_form % tuple(rest)).replace("nan", "")
        lines.append(f"{time_s:.4f},{moment[:-6]}Z,{cells}{figures}")
        if row % (1 + _CELLS_AT_ONCE // len(names)) == 0:
            pause()
    return "\n".join([*lines, ""])


def is_post_mortem(head: str) -> bool:
    return bool(_HEADER.match(head))


def parse(text: str, pause: Callable[[], None] = give_way) -> PostMortem:
    """Raises ValueError, whose message begins with the number of the line."""
    if not (header := _HEADER.match(text)):
        raise ValueError("1: it is not a post-mortem")
    reader = csv.reader(io.StringIO(text), delimiter=header[1], skipinitialspace=", " in header[0])
    rows, times = [], []
    try:
        names = next(reader)
        for cells in (row for row in reader if any(map(str.strip, row))):
            if len(cells) != len(names):
                raise ValueError(f"it has {len(cells)} cells, and the header has {len(names)}")
            times.append(_times_s(*cells[:2]))
            rows.append(cells)
            if len(rows) % (1 + 5 * _CELLS_AT_ONCE // len(names)) == 0:
                pause()
        if not rows:
            raise ValueError("it has no rows")
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{reader.line_num}: {error}") from None
    numbers, texts = {}, {}
    for at, name in [*enumerate(map(_text, names))][len(HEAD) :]:
        cells = [row[at] for row in rows]
        if name.rpartition(".")[2] in _TEXTS or (column := _numbers(cells)) is None:
            texts[name] = [*map(_text, cells)]
        else:
            numbers[name] = column
        pause()
    notes = {at: _text(row[2]) for at, row in enumerate(rows) if row[2]}
    times_s, unix_s = np.array(times).T
    return PostMortem(times_s, unix_s, notes, numbers, texts)


def _times_s(offset: str, utc: str) -> tuple[float, float]:
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(utc)
        times_s = _number(offset), moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if math.isfinite(times_s[0]) and 0 <= times_s[1] < 1e11:
            return times_s
    raise ValueError(f"{offset[:40]!r} and {utc[:40]!r} are not a number of seconds and a date")


def _number(cell: str) -> float:
    return float(cell.replace(",", ".") or "nan")


def _numbers(cells: Iterable[str]) -> Column | None:
    try:
        return np.array([*map(_number, cells)])
    except ValueError:
        return None


def _cell(text: str) -> str:
    """On one line, and never a formula: a spreadsheet takes what follows a ' for text."""
    text = printable(text)
    text = f"'{text}" if text.lstrip().startswith(_FORMULA) else text
    # A spreadsheet that splits at semicolons ignores quotes that do not begin its cell.
    text = re.sub(r';(?=[\s"]*[-=+@])', ";'", text)
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text


def _text(cell: str) -> str:
    return cell.removeprefix("'")
