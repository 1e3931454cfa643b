"""From a wall clock's reading to seconds since 1970."""

import re
from datetime import datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ioc.analysis import units
from ioc.analysis.log import Lines, LogError, shown
from ioc.control.stability import Array

HOUR_S = 3600
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_QUARTER_S = 900  # every zone changes its offset on a quarter of an hour
_DAYS_AGO = {"today": 0, "yesterday": 1}
_LOOSE_UNITS = {"m": 60.0, "mins": 60.0} | dict.fromkeys(("w", "week", "weeks"), 7 * 24.0 * HOUR_S)
# CST and IST are left out, since each names several zones.
_HOURS_AHEAD = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1,
    "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11,
    "BRT": -3, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8,
}  # fmt: skip


def ahead_s(zone: str) -> int | None:
    """Of an offset such as +02:00 or UTC-5, or of a common abbreviation."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?\d)(?::?([0-5]\d))?", zone.upper()):
        return int(f"{offset[1]}1") * (int(offset[2]) * HOUR_S + int(offset[3] or 0) * 60)
    hours = _HOURS_AHEAD.get(zone.upper())
    return None if hours is None else hours * HOUR_S


def named_zone(name: str | None) -> tzinfo | None:
    """None is this machine's zone."""
    if name is None or name.lower() == "local":
        return None
    if (offset_s := ahead_s(name)) is not None:
        return timezone(timedelta(seconds=offset_s))
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        cause = f"--zone: there is no zone {shown(name)}"
        raise LogError(f"{cause}; write it like UTC, +02:00 or Europe/Zurich") from None


def moment_s(typed: str, flag: str, zone: str | None = None) -> float:
    """A time as people type it. A time of day is the last one that has passed."""
    text, clock = typed.strip(), named_zone(zone)
    now = datetime.now(clock)
    ago = re.fullmatch(r"-?(\d{1,6}(?:\.\d+)?) ?([a-z]+)(?: ago)?", text.lower())
    if ago and (unit_s := (units.SECONDS | _LOOSE_UNITS).get(units.canonical(ago[2]))):
        return max(0.0, now.timestamp() - float(ago[1]) * unit_s)
    day, _, rest = text.lower().partition(" ")
    try:
        if text.lower() == "now":
            moment = now
        elif (days := _DAYS_AGO.get(day)) is not None:
            moment = datetime.combine(now.date() - timedelta(days), _of_day(rest or "0:00"), clock)
        elif TIME_OF_DAY.fullmatch(text):
            moment = datetime.combine(now.date(), _of_day(text), clock)
            moment -= timedelta(moment > now)
        elif re.fullmatch(r"\d{9,10}(\.\d+)?", text):
            return float(text)
        else:
            moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=clock)).timestamp()
    except (OverflowError, OSError, ValueError):
        cause = f"{flag}: {shown(typed)} is not a time"
        raise LogError(f"{cause}; write it like 2025-03-14T15:00, or 7d for so long ago") from None


def _of_day(text: str) -> time:
    if not TIME_OF_DAY.fullmatch(text):
        raise ValueError(text)
    return time.fromisoformat("0" * (text[1] == ":") + text)


def from_wall_clock(wall_s: Array, zone: str | None, lines: Lines, notes: list[str]) -> Array:
    """`wall_s` counts as if the clock showed UTC."""
    if wall_s[-1] < wall_s[0] - HOUR_S:  # newest first
        return from_wall_clock(wall_s[::-1], zone, lines[::-1], notes)[::-1]
    starts = np.flatnonzero(np.diff(np.floor(wall_s / _QUARTER_S), prepend=np.inf))
    quarters, which = np.unique(np.floor(wall_s[starts] / _QUARTER_S), return_inverse=True)
    clock = named_zone(zone)
    offsets = np.array([_offsets_s(quarter * _QUARTER_S, clock) for quarter in quarters])
    first_s, second_s = offsets[which].T
    if zone is None:
        taken = timezone(timedelta(seconds=first_s[0]))
        notes.append(f"Times without a zone are taken as local, {taken}. --zone sets another.")
    if (first_s < second_s).any():
        notes.append(
            "The log has the hour that summer time skips, so its clock is taken as steady."
        )
        first_s = second_s = np.full(starts.size, first_s[0])
    counts = np.diff(starts, append=wall_s.size)
    time_s: Array = wall_s - np.repeat(first_s, counts)
    twice = np.flatnonzero(np.repeat(first_s > second_s, counts))
    if not twice.size:
        _undo_end_of_summer_time(time_s, wall_s, lines, notes)
    for rows in np.split(twice, np.flatnonzero(np.diff(wall_s[twice]) > HOUR_S) + 1):
        steps_s = np.diff(wall_s[rows])
        if steps_s.size and steps_s.min() <= (0 if steps_s.size == 1 else -60):
            time_s[rows[steps_s.argmin() + 1 :]] += (first_s - second_s).max()
    return time_s


def _offsets_s(wall_s: float, clock: tzinfo | None) -> list[float]:
    """The first and the second time that the clock shows this. They differ at a change."""
    try:
        moment = datetime(1970, 1, 1, tzinfo=clock) + timedelta(seconds=wall_s)
        return [wall_s - moment.replace(fold=fold).timestamp() for fold in (0, 1)]
    except (OverflowError, OSError, ValueError):
        return [0.0, 0.0]


def _undo_end_of_summer_time(time_s: Array, wall_s: Array, lines: Lines, notes: list[str]) -> None:
    """In a log from another zone, it shows as a clock that goes back by an hour, on the hour."""
    steps = np.diff(wall_s)
    if not (steps < 0).any() or (usual_s := np.median(steps)) < 0:
        return
    near_s = 2 * usual_s + 1
    back = (steps < 0) & (np.abs(steps + HOUR_S) <= near_s) & (wall_s[1:] % HOUR_S <= near_s)
    for row in np.flatnonzero(back)[:10] + 1:
        time_s[row:] += HOUR_S
        notes.append(
            f"The clock goes back an hour at line {lines[row]}: taken as summer time's end."
        )
