"""Columns of dates and times of day."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ioc.analysis.log import LogError, shown
from ioc.control.stability import Array

_EPOCH = datetime(1970, 1, 1)
_HOUR_S = 3600
_DAY_S = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SECOND = re.compile(r"[0-5]\d(?:[.,]\d+)?")
_STAMP = re.compile(
    r"(?P<date>\d{1,4}[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4})?[ ,T_]*"
    r"(?:(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


def _stamp(cell: str) -> re.Match[str] | None:
    match = _STAMP.fullmatch(" ".join(cell.split()).lstrip("'"))
    return match if match and (match["date"] or match["hour"]) else None


def is_date(cell: str) -> bool:
    return _stamp(cell) is not None


def parse_dates(
    cells: Sequence[str], lines: Sequence[int], date_order: str | None, notes: list[str]
) -> Array:
    """Seconds since 1970. A time without a zone is counted as UTC."""
    first = _stamp(cells[0])
    try:
        seconds = np.array([_iso_seconds(cell) for cell in cells])
    except ValueError:
        seconds = _by_minute(cells, lines, date_order)
    if first and not first["date"]:
        seconds = np.unwrap(seconds, period=_DAY_S)  # midnight
    if first and not first["zone"]:
        _undo_end_of_summer_time(seconds, lines, notes)
    return seconds


def _iso_seconds(cell: str) -> float:
    moment = datetime.fromisoformat(cell)
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def _by_minute(cells: Sequence[str], lines: Sequence[int], date_order: str | None) -> Array:
    """Parse the first time of each minute in full, and of the others only the seconds."""
    firsts: list[int] = []
    origins, offsets_s = [], []
    minute, first_s = None, 0.0
    for row, cell in enumerate(cells):
        head, _, tail = cell.rpartition(":")
        second = float(tail.replace(",", ".")) if _SECOND.fullmatch(tail) else None
        if head != minute or second is None:
            firsts.append(row)
            stamp = _stamp(cell)
            ends_in_seconds = stamp and stamp["second"] == tail and not stamp["zone"]
            minute = head if ends_in_seconds and second is not None else None
            first_s = second or 0.0
        origins.append(len(firsts) - 1)
        offsets_s.append((second or 0.0) - first_s)
    seconds = _any_seconds([cells[n] for n in firsts], [lines[n] for n in firsts], date_order)
    return seconds.take(origins) + np.array(offsets_s, dtype=np.float64)


def _any_seconds(cells: Sequence[str], lines: Sequence[int], date_order: str | None) -> Array:
    seconds = np.empty(len(cells))
    dates = []
    for row, cell in enumerate(cells):
        stamp = _stamp(cell)
        if stamp is None or (time_s := _time_of_day_s(stamp)) is None:
            raise LogError(f"{shown(cell)} is not a time like 2025-03-14 15:09:26.5", lines[row])
        seconds[row] = time_s
        dates.append(stamp["date"])
    distinct = [date for date in dict.fromkeys(dates) if date]
    if not distinct:
        return seconds
    order = date_order or _proven_order(distinct, lines[0])
    days = {date: _midnight_s(date, order) for date in distinct}
    for row, date in enumerate(dates):
        midnight_s = days.get(date)
        if midnight_s is None:
            raise LogError(f"{shown(cells[row])} does not have a valid date", lines[row])
        seconds[row] += midnight_s
    return seconds


def _time_of_day_s(stamp: re.Match[str]) -> float | None:
    hour, minute, second, half, zone = stamp.group("hour", "minute", "second", "half", "zone")
    hours, minutes = float(hour or 0), int(minute or 0)
    seconds = float((second or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (hours > 24 and stamp["date"]):
        return None
    if half:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    if zone and zone[0] in "+-":
        hours -= int(zone[:3])
        minutes -= int(zone[0] + (zone[3:].lstrip(":") or "0"))
    return hours * _HOUR_S + minutes * 60 + seconds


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


def _undo_end_of_summer_time(seconds: Array, lines: Sequence[int], notes: list[str]) -> None:
    """Local time runs through one hour twice in autumn. The clock goes back on the hour."""
    steps = np.diff(seconds)
    if not steps.size or (usual_s := np.median(steps)) < 0:
        return
    near_s = 2 * usual_s + 1
    back = (steps < 0) & (np.abs(steps + _HOUR_S) <= near_s) & (seconds[1:] % _HOUR_S <= near_s)
    for row in np.flatnonzero(back)[:10] + 1:
        seconds[row:] += _HOUR_S
        notes.append(
            f"The clock goes back an hour at line {lines[row]}: taken as summer time's end."
        )
