"""Reads tables, as programs write them and as spreadsheets save them."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ioc.analysis import units
from ioc.analysis.formats import numbers
from ioc.analysis.formats.cells import Cells, split
from ioc.analysis.formats.dates import Dates, is_date
from ioc.analysis.formats.layout import find_layout
from ioc.analysis.formats.source import Block, Text
from ioc.analysis.formats.times import in_seconds
from ioc.analysis.log import Channel, Growing, Lines, Log, LogError, Options, Series, shown
from ioc.control.stability import Array

_USABLE = {"", "0", "1", "2", "ok", "no_alarm", "none", "minor", "major"}
_SEVERITY = re.compile(r"(?:(.*)_)?(?:severity|sevr)(?:_\d+)?")
_NANOS = ("nanos", "nanoseconds", "nsec", "nano")
_OF_DAY = ("sod", "sec", "secs", "seconds", "second_of_day", "seconds_of_day")
_ASIDES = ("status", "stat", "negative_error", "positive_error", "sod", *_NANOS)
_SIGNAL = re.compile(r"(^|_)(error|delay|phase|offset|tie|val|value|freq|frequency)(_|$)")
_VALUE = ("value", "val")
_NUMBERED = ("link", "branch")  # their labels may be whole numbers
_LABELS = re.compile(r"(pv|channel|link|branch|sensor|variable)(_?name|_id)?|name")
_MOST_FOOTER_ROWS = 20


def open_table(text: Text, options: Options) -> Log:
    table = _Table(text, options)
    kind = "archiver" if table.layout.is_archivers else "csv"
    channels = table.channels()
    values = [column for column, channel in enumerate(channels) if channel.measured]
    if not (values and table.label_columns):
        return Log(kind, channels, table.read, table.notes, table.header_line)
    labels = table.find_labels(values[0])
    # The column that a label alone stands for.
    main = [n for n in values if units.plain(channels[n].name) in _VALUE] or values
    main = main if len(main) == 1 else [n for n in main if channels[n].likely]
    if len(labels) < 2:
        for label, n in product(labels, values):
            more = [f"{label}:{channels[n].name}", *[label] * (main == [n])]
            channels[n] = replace(channels[n], aliases=(*channels[n].aliases, *more))
        return Log(kind, channels, table.read, table.notes, table.header_line)
    parts = list(product(labels, values))

    def channel(label: str, column: int) -> Channel:
        own, is_main = channels[column], main == [column]
        if label and is_main and (len(values) == 1 or units.plain(own.name) in _VALUE):
            return Channel(label, (f"{label}:{own.name}",))
        name = f"{label}:{own.name}".removeprefix(":")
        return Channel(name, (label,) * is_main, likely=own.likely)

    def read(chosen: Sequence[int]) -> list[Series]:
        wanted = [parts[number] for number in chosen]
        columns = list(dict.fromkeys(column for _, column in wanted))
        *wholes, owners = table.read(columns, labelled=True)
        found = []
        for label, column in wanted:
            own = wholes[columns.index(column)][owners.values == labels[label]]
            time_s = own.time_s if table.is_timed else owners.time_s[: own.time_s.size]
            found.append(replace(own, name=channel(label, column).name, time_s=time_s))
        return found

    return Log(kind, [channel(*part) for part in parts], read, table.notes)


class _Table:
    def __init__(self, text: Text, options: Options) -> None:
        self.layout = layout = find_layout(text.head_lines, options)
        self.header_line = None if layout.header is None else text.first_line + layout.header
        self.notes: list[str] = []
        self._labels: dict[str, int] = {}  # those that have been met, and their numbers
        self._blocks = text.blocks(layout.skipped_lines)
        self._text, self._options = text, options
        self._plain = [units.plain(name) for name in layout.names]
        self._time = layout.time_columns(options.time)
        self.is_timed = bool(self._time)
        self.label_columns = [n for n in range(len(layout.names)) if self._holds_labels(n)]
        if self._time or (options.period_s and not options.time):
            return
        if len(layout.names) == 1:
            raise LogError("has one column, and no times; give their spacing with --period-s")
        if layout.header is None and not options.time:
            raise LogError("has no header that names a time and a value; try --time 1 --value 2")
        raise layout.no_column(options.time or "time_s", "--time", text.first_line)

    def channels(self) -> list[Channel]:
        channels = []
        for column, name in enumerate(self.layout.names):
            plain, cells = self._plain[column], self.layout.cells(column)
            aside = column in self._time or plain in _ASIDES or _SEVERITY.fullmatch(plain)
            numeric = any(map(numbers.is_number, cells)) or all(map(numbers.is_missing, cells))
            measured = bool(name) and numeric and not aside and column not in self.label_columns
            timing = self._unit(column) in (*units.PICOSECONDS, *units.TURNS, *units.FREQUENCIES)
            lone = sum(map(bool, self.layout.names)) == 1
            likely = measured and bool(timing or lone or ":" in name or _SIGNAL.search(plain))
            channels.append(Channel(name, (str(column + 1),), measured, likely))
        return channels

    def _holds_labels(self, column: int) -> bool:
        """Whether it says whose readings each row has."""
        name, cells = self._plain[column], self.layout.cells(column)
        if not cells or column in self._time or name in _ASIDES:
            return False
        if name in _NUMBERED and all(cell.isdecimal() for cell in cells):
            return True
        if any(numbers.is_number(cell) or is_date(cell) for cell in cells):
            return False
        return bool(_LABELS.fullmatch(name)) or all(re.fullmatch(r"\S+:\S+", c) for c in cells)

    def find_labels(self, signal: int) -> dict[str, int]:
        """Only the whole file tells which there are, so its text is held until `read`."""
        held: deque[Block] = deque(self._blocks)
        self._blocks = iter(held)
        for cells in self._timed_rows({*self._time, *self.label_columns, signal}, signal):
            self._numbered(cells)
        self.notes.clear()  # `read` gives them again
        self._blocks = (held.popleft() for _ in range(len(held)))
        return dict(self._labels)

    def read(self, chosen: Sequence[int], *, labelled: bool = False) -> list[Series]:
        """If `labelled`, a last series holds the number of each row's label."""
        layout, names = self.layout, self.layout.names
        severities = {column: self._severity(column, column == chosen[0]) for column in chosen}
        nanos = [n for n, name in enumerate(self._plain) if name in _NANOS and self._time][:1]
        nanos = [n for n in nanos if n not in (*chosen, *self._time)]
        of_day = [n for n in self._seconds_of_day() if n not in chosen][:1]
        values = {column: Growing() for column in (*chosen, *nanos, *of_day)}
        wanted = {*self._time, *values, *(n for each in severities.values() for n in each)}
        wanted.update(self.label_columns if labelled else ())
        owners = Growing("i")
        all_lines, times, dates = Growing("i"), Growing(), Dates()
        mark, dated = None, None
        for cells in self._timed_rows(wanted, chosen[0]):
            stamps = self._stamps(cells)
            dated = is_date(stamps[0].as_py()) if dated is None and self._time else dated
            if mark is None:
                numeric = [*chosen, *self._time[: not dated]]
                some = [cells.columns[column][:5000].to_pylist() for column in numeric]
                mark = numbers.choose_mark(some, self._options.decimal, layout.delimiter)
            all_lines.add(cells.lines)
            if labelled:
                owners.add(self._numbered(cells))
            if dated:
                dates.add(stamps, cells.lines)
            elif self._time:
                times.add(self._counted_times(stamps, cells.lines, mark))
            for column, growing in values.items():
                own, unit = cells.columns[column], self._unit(column)
                for severity in severities.get(column, []):
                    own = _without_invalid(own, cells.columns[severity])
                growing.add(numbers.parse_numbers(own, cells.lines, names[column], mark, unit))
        if not (lines := all_lines.whole()).size:
            raise LogError("has a header but no data", self.header_line)
        counts = times.whole()
        if of_day and not (counts % 1).any():
            counts = counts + values[of_day[0]].whole() / units.SECONDS["d"]
        time_s = self._seconds(dates if dated else counts, lines)
        for column in nanos:
            time_s += np.nan_to_num(values[column].whole()) * 1e-9
        found = [Series(names[n], self._unit(n), time_s, values[n].whole(), lines) for n in chosen]
        if labelled:
            found.append(Series("label", None, time_s, owners.whole()))
        return found

    def _seconds_of_day(self) -> list[int]:
        """The columns that may complete a whole MJD."""
        if [self._plain[column] for column in self._time] != ["mjd"]:
            return []
        return [column for column, name in enumerate(self._plain) if name in _OF_DAY]

    def _numbered(self, cells: Cells) -> Lines:
        parts = [pc.utf8_trim_whitespace(cells.columns[n]) for n in self.label_columns]
        coded = pc.binary_join_element_wise(*parts, ":").dictionary_encode()
        names = (name.strip(":") for name in coded.dictionary.to_pylist())
        known = [self._labels.setdefault(name, len(self._labels)) for name in names]
        return np.asarray(np.take(known, np.asarray(coded.indices)), dtype=np.int32)

    def _unit(self, column: int) -> str | None:
        named = units.split_unit(self.layout.names[column])[1]
        below = units.canonical("".join(self.layout.unit_row[column : column + 1]))
        return named or below or numbers.unit_in(self.layout.cells(column))

    def _severity(self, column: int, is_signal: bool) -> list[int]:
        """The one that the user named, that has this column's name, or that stands by it."""
        layout = self.layout
        if is_signal and (wanted := self._options.severity):
            if not layout.named(wanted):
                raise layout.no_column(wanted, "--severity", self._text.first_line)
            return layout.named(wanted)
        found = {n: m[1] for n, name in enumerate(self._plain) if (m := _SEVERITY.fullmatch(name))}
        own_names = (self._plain[column], units.split_unit(layout.names[column])[0])
        if own := [n for n, owner in found.items() if owner in own_names]:
            return own[:1]
        nameless = [n for n, owner in found.items() if not owner]
        if len(nameless) == 1 and is_signal:
            return nameless
        if len(nameless) < 2:
            return []
        first_value = next((n for n, each in enumerate(self.channels()) if each.measured), 0)
        side = (
            range(column + 1, len(layout.names))
            if first_value < nameless[0]
            else range(column)[::-1]
        )
        beside = next((n for n in side if self._plain[n] not in _ASIDES), None)
        return [n for n in nameless if n == beside]

    def _stamps(self, cells: Cells) -> pa.Array:
        parts = [cells.columns[column] for column in self._time]
        return pc.binary_join_element_wise(*parts, " ") if parts[1:] else next(iter(parts), None)

    def _timed_rows(self, wanted: set[int], signal: int) -> Iterator[Cells]:
        """Without empty rows, the header again where logs were joined, or a footer."""
        key = self._time[0] if self._time else signal
        footer: list[tuple[int, str]] = []
        for cells in split(self._blocks, self.layout, wanted):
            keys, repeated = cells.columns[key], self.layout.names[key]
            unwanted = np.array(pc.starts_with(keys, repeated or "\n"))
            if unwanted.any():
                unwanted = np.array(pc.equal(keys, repeated))
            if (self._time or len(self.layout.names) == 1) and (blank := _is_blank(keys)).any():
                unwanted |= blank & _is_blank(cells.columns[signal])
            if unwanted.any():
                cells = cells.only(np.flatnonzero(~unwanted))
            end, keys = cells.lines.size, cells.columns[key]
            while end and not (numbers.is_number(cell := keys[end - 1].as_py()) or is_date(cell)):
                end -= 1
                if not self._time and numbers.is_missing(cell):
                    end += 1
                    break
            if end < cells.lines.size - _MOST_FOOTER_ROWS:
                end = cells.lines.size  # no footer, so the first of them is refused
            if footer and end:
                raise LogError(
                    f"{repeated}: {shown(footer[0][1])} is no time or number", footer[0][0]
                )
            footer += zip(cells.lines[end:].tolist(), keys[end:].to_pylist(), strict=True)
            if end:
                yield cells if end == cells.lines.size else cells.only(np.arange(end))
        if footer:
            self.notes.append(
                f"From line {footer[0][0]} on there is no time: left out as a footer."
            )

    def _counted_times(self, stamps: pa.Array, lines: Lines, mark: str | None) -> Array:
        name = self.layout.names[self._time[0]]
        if ":" in (first := stamps[0].as_py()):
            cause = f"{name}: {shown(first)} is not a whole time like 2025-03-14 15:09:26.5"
            raise LogError(f"{cause}; format the column so in the spreadsheet", lines[0])
        return numbers.parse_numbers(stamps, lines, name, mark, self._unit(self._time[0]))

    def _seconds(self, times: Dates | Array, lines: Lines) -> Array:
        options = self._options
        if not self._time:
            if len(self.layout.names) > 1:
                self.notes.append("No column is a time: rows are taken as one period apart.")
            return np.arange(lines.size, dtype=np.float64) * (options.period_s or 1.0)
        column = self._time[0]
        if isinstance(times, Dates):
            if any({"utc", "gmt"} & set(self._plain[n].split("_")) for n in self._time):
                options = replace(options, zone=options.zone or "UTC")
            return times.seconds(lines, options, self.notes)
        unit = self._unit(column) or ("s" if units.canonical(self._plain[column]) == "s" else None)
        unit = None if unit in ("utc", "mjd", "jd") else unit
        return in_seconds(times, self.layout.names[column], unit, lines, options, self.notes)


def _is_blank(cells: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(np.logical_or(np.equal(pc.binary_length(cells), 0), pc.ascii_is_space(cells)))


def _without_invalid(cells: pa.Array, severities: pa.Array) -> pa.Array:
    """Whatever stands beside an invalid severity is no reading, be it a number or a word."""
    states = severities.unique().to_pylist()
    spelt = (units.plain(s).removesuffix("_0").replace("or_alarm", "or") for s in states)
    invalid = [state for state, word in zip(states, spelt, strict=True) if word not in _USABLE]
    return pc.if_else(pc.is_in(severities, pa.array(invalid)), "nan", cells) if invalid else cells
