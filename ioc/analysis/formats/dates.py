"""Columns of dates and times of day."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ioc.analysis.formats.zones import HOUR_S, ahead_s, from_wall_clock
from ioc.analysis.log import Growing, Lines, LogError, Options, shown
from ioc.control.stability import Array

_EPOCH = datetime(1970, 1, 1)
_DAY_S = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>\d{1,4}[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9}\.?[ /]\d\d?,?[ /]\d{4})?"
    r"[ ,T_]*(?:(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)?)? ?(?P<zone>Z|UTC|MES?Z|MSK|[a-z]{1,3}T|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


def stamp(cell: str) -> re.Match[str] | None:
    """Has a group `date`, a group `hour`, or both."""
    match = _STAMP.fullmatch(" ".join(cell.split()).lstrip("'"))
    return match if match and (match["date"] or match["hour"]) else None


def is_date(cell: str) -> bool:
    return stamp(cell) is not None


class Dates:
    """Gathers a column in blocks, since only all of it may tell the day from the month."""

    def __init__(self) -> None:
        self._days: dict[tuple[str | None, bool], int] = {}  # by date, and whether it has a zone
        self._firsts: list[tuple[str, int]] = []  # each day's first cell and its line
        self._day, self._time_of_day_s = Growing("i"), Growing()

    def add(self, cells: pa.Array, lines: Lines) -> None:
        hours, past_s = _from_iso(cells) or _split_off_minutes(cells) or (cells, 0.0)
        coded = hours.dictionary_encode()
        codes = np.asarray(coded.indices)
        rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        days, times_s = [], []
        for hour, row in zip(coded.dictionary.to_pylist(), rows, strict=True):
            match = stamp(hour)
            if match is None or (time_s := _time_of_day_s(match)) is None:
                cause = f"{shown(cells[row].as_py())} is not a time like 2025-03-14 15:09:26.5"
                raise LogError(cause, lines[row])
            zone_s = ahead_s(match["zone"] or "")
            days.append(self._days.setdefault((match["date"], zone_s is not None), len(self._days)))
            times_s.append(time_s - (zone_s or 0))
            if len(self._firsts) < len(self._days):
                self._firsts.append((cells[row].as_py(), lines[row]))
        self._day.add(np.take(days, codes))
        self._time_of_day_s.add(np.take(times_s, codes) + past_s)

    def seconds(self, lines: Lines, options: Options, notes: list[str]) -> Array:
        """Since 1970, or since midnight if there is no date."""
        time_s, day = self._time_of_day_s.whole(), self._day.whole()
        if not (dates := [date for date, _ in self._days if date]):
            return from_wall_clock(np.unwrap(time_s, period=_DAY_S), "UTC", lines, notes)
        order = options.date_order or _proven_order(dates, lines[0])
        midnights_s = [date and _midnight_s(date, order) for date, _ in self._days]
        if None in midnights_s:
            cell, line = self._firsts[midnights_s.index(None)]
            raise LogError(f"{shown(cell)} does not have a valid date", line)
        time_s += np.array(midnights_s)[day]
        local = np.array([not zoned for _, zoned in self._days])[day]
        if local.any():
            rows = slice(None) if local.all() else local
            time_s[rows] = from_wall_clock(time_s[rows], options.zone, lines[rows], notes)
        return time_s


def _from_iso(cells: pa.Array) -> tuple[pa.Array, Array] | None:
    """Each cell as the epoch, with a zone if they all have one, and the seconds past that."""
    for zone, epoch in ((None, "1970-01-01"), ("UTC", "1970-01-01 00:00Z")):
        with suppress(pa.ArrowInvalid):
            cells[:1].cast(kind := pa.timestamp("ns", zone))  # failing on every cell is slow
            return pa.repeat(epoch, len(cells)), np.asarray(cells.cast(kind).cast(pa.int64())) / 1e9
    return None


def _split_off_minutes(cells: pa.Array) -> tuple[pa.Array, Array] | None:
    """Each cell on its hour, and the seconds past that: so only a cell an hour needs Python."""
    try:
        parts = pc.split_pattern(cells, ":", max_splits=2)
        hours, minutes, rests = (pc.list_element(parts, n) for n in range(3))
        tails = pc.ascii_ltrim(rests, "0123456789.,")
        if len(distinct := tails.unique().to_pylist()) > 10:
            return None
        for tail in filter(None, sorted(distinct, key=len, reverse=True)):
            rests = pc.replace_substring(rests, tail, "")
        if "," in rests[0].as_py() + rests[-1].as_py():
            rests = pc.replace_substring(rests, ",", ".")
        minute = np.asarray(minutes.cast(pa.uint8()))
        second = np.asarray(rests.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    if (minute > 59).any() or (second >= 61).any():
        return None
    return pc.binary_join_element_wise(hours, tails, ":00:00"), minute * 60.0 + second


def _time_of_day_s(match: re.Match[str]) -> float | None:
    hour, minute, second, half = match.group("hour", "minute", "second", "half")
    hours, minutes = float(hour or 0), int(minute or 0)
    seconds = float((second or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (hours > 24 and match["date"]):
        return None
    if half:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    return hours * HOUR_S + minutes * 60 + seconds


def _proven_order(dates: list[str], line: int) -> str:
    """Day and month may be told apart by a 13 or more, by points, or not matter at all."""
    readings = {order: [_midnight_s(date, order) for date in dates] for order in ("dmy", "mdy")}
    valid = [order for order, days in readings.items() if None not in days]
    if len(valid) == 1:
        return valid[0]
    if valid and len(dates) > 1 and readings["dmy"] != readings["mdy"] and "." not in dates[0]:
        cause = f"{shown(dates[0])} may begin with the day or the month"
        raise LogError(f"{cause}; give --date-order dmy or --date-order mdy", line)
    return "dmy"


def _midnight_s(date: str, order: str) -> float | None:
    first, second, third = re.split(r"[-/., ]+", date.lower())
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        midnight = datetime(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    except ValueError:
        return None
    return (midnight - _EPOCH) / timedelta(seconds=1)
