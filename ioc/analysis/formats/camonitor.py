"""Reads the output of EPICS base's camonitor: `NAME DATE TIME VALUE [STATUS SEVERITY]`."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ioc.analysis.formats.dates import Dates
from ioc.analysis.formats.source import Text
from ioc.analysis.log import Channel, Growing, Log, LogError, Options, Series, shown
from ioc.control.stability import Array

_STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?"
_OFFSET = r"[-+]\d+\.\d{6}"
_GAP = r"[ \t,;|]"  # -F chooses it
_FILTERS = r'(?:,"?[a-z]+"?:[^\s;|]*\})?'  # the rest of a name, from a comma among its filters
# After the name come the server's time, the client's in brackets, both or neither (-t). With -t r,
# i or I, each PV's first time is whole, and the later ones are offsets.
_LINE = re.compile(
    rf"(?m)^ *(\d*+[^\s,;|#][^\s,;|]*+{_FILTERS}){_GAP}++"
    rf"(?:({_STAMP}|<undefined>|(?<= {{14}}){_OFFSET})(?: *\((?:{_STAMP}| *{_OFFSET})\))?"
    rf"|\(({_STAMP}| *{_OFFSET})\)|(?=\*\*\*))(?:{_GAP}+(.*)|$)|^(.*)"
)
_UNSTAMPED = re.compile(
    r"(?m)^([A-Za-z][^\s,;|]*:[^\s,;|]+)(?: {2,}|,,|;;|\|\||\t\t)()()([-+*]?[\d*].*)|^(.*)"
)
_HEADER = re.compile(r'(?i)(^|[,;\t| ])"?(date_?)?time_?(stamp|s)?"?([,;\t| ]|$)')
_STATUS = re.compile(r"[A-Z_]+")
_SEVERITIES = ("NO_ALARM", "MINOR", "MAJOR", "INVALID")
_EPICS_EPOCH = "1990-01-01 00:00:00Z"  # what <undefined> stands for
_OFFSETS = {"relative": "-t r", "incremental": "-t i", "channel": "-t I"}


def is_camonitor(text: Text) -> bool:
    """A table may also hold names and times, but then it has a header."""
    lines = [line for line in text.head_lines[:100] if line.strip() and not line.startswith("#")]
    updates = [
        n for n, line in enumerate(lines) if _matches(_LINE, line) or _matches(_UNSTAMPED, line)
    ]
    if len(updates) <= len(lines) / 2:
        return False
    for above in lines[: updates[0]]:
        if any(above.count(mark) == lines[updates[0]].count(mark) > 1 for mark in ",;\t|"):
            return False
    return not (updates[0] and _HEADER.search(lines[updates[0] - 1]))


def _matches(pattern: re.Pattern[str], line: str) -> bool:
    return bool(pattern.findall(line[:500].replace("\xa0", " "))[0][0])


def open_camonitor(text: Text, options: Options) -> Log:
    stamped = bool(re.search(rf"{_STAMP}(?![\d.]* \*)|<undefined>", text.head.replace("\xa0", " ")))
    unstamped = next(
        (n for n, each in enumerate(text.head_lines) if _matches(_UNSTAMPED, each)), -1
    )
    if not stamped and unstamped >= 0 and not options.period_s:
        cause = "has no times; run camonitor without -t or with -t s, or give --period-s"
        raise LogError(cause, unstamped + 1)
    updates = _Updates(timed=stamped or unstamped < 0)
    for line, block in text.blocks():
        updates.add(line, block.replace("\xa0", " "))
    if not (lines := updates.lines.whole()).size:
        raise LogError("has no update with a time stamp")
    notes = []
    if others := updates.others:
        notes.append(
            f"Lines that are no updates were left out: {len(others)}, from line {others[0]}."
        )
    time_s = updates.seconds(options, notes) if updates.timed else None
    names, owners, values = list(updates.pvs), updates.owners.whole(), updates.values.whole()

    def series(number: int) -> Series:
        if number in updates.faults:
            raise updates.faults[number]
        rows = owners == number
        own_s = (
            np.arange(float(rows.sum())) * (options.period_s or 1.0)
            if time_s is None
            else time_s[rows]
        )
        return Series(names[number], None, own_s, values[rows], lines[rows])[np.isfinite(own_s)]

    def read(chosen: Sequence[int]) -> list[Series]:
        return [series(number) for number in chosen]

    return Log("camonitor", [Channel(name) for name in names], read, notes)


class _Updates:
    """Those of every PV, in the order of the file."""

    def __init__(self, *, timed: bool) -> None:
        self.timed = timed
        self.pvs: dict[str, int] = {}
        self.faults: dict[int, LogError] = {}
        self.others: list[int] = []
        self.owners, self.lines, self.values = Growing("i"), Growing("i"), Growing()
        self._dates, self._offsets_s, self._last_stamp = Dates(), Growing(), ""
        self._alerts: list[int] = []  # lines that tell of a lost connection, by the client's clock
        self._undefined: list[int] = []

    def add(self, first_line: int, block: str) -> None:
        rows = []
        found = (_LINE if self.timed else _UNSTAMPED).findall(block)
        for line, (pv, server, client, rest, other) in enumerate(found, first_line):
            stamp, offset_s = server or client, np.nan
            if not pv or (self.timed and not (stamp or self._last_stamp)):
                if other.strip() and not other.startswith("#"):
                    self.others.append(line)
                continue
            if rest.startswith("***"):
                if not stamp and pv not in self.pvs:  # it was never found
                    continue
                self._alerts.append(line)
            if stamp == "<undefined>":  # a record that has never been processed
                self._undefined.append(line)
                stamp = _EPICS_EPOCH
            elif stamp[:1] in " +-":
                offset_s, stamp = float(stamp or "nan"), self._last_stamp or _EPICS_EPOCH
            self._last_stamp, owner = stamp, self.pvs.setdefault(pv, len(self.pvs))
            try:
                value = float(rest)
            except ValueError:
                value = self._value(pv, rest, line)
            rows.append((owner, line, value, offset_s, stamp))
        if rows:
            *numbers, stamps = zip(*rows, strict=True)
            growing = (self.owners, self.lines, self.values, self._offsets_s)
            for whole, part in zip(growing, numbers, strict=True):
                whole.add(part)
            self._dates.add(pa.array(stamps), np.array(numbers[1]))

    def seconds(self, options: Options, notes: list[str]) -> Array:
        """NaN where the time is undefined."""
        lines, offsets_s = self.lines.whole(), self._offsets_s.whole()
        time_s = self._dates.seconds(lines, options, notes)
        if not np.isnan(offsets_s).all():
            rows = ~np.isin(lines, self._alerts)
            owners = self.owners.whole()[rows]
            time_s[rows] = _from_offsets(time_s[rows], offsets_s[rows], owners, options, notes)
        time_s[np.isin(lines, self._undefined)] = np.nan
        return time_s

    def _value(self, pv: str, text: str, line: int) -> float:
        words = re.split(r"[\s,;|]+", text.strip(" \t,;|"))
        if words[0] in ("***", "") or "INVALID" in (words[-1], *words[1:2]):
            return np.nan
        if len(words) > 2 and words[1] in _SEVERITIES:  # pvmonitor gives it before the status
            words = words[:1]
        if len(words) > 2 and words[-1] in _SEVERITIES and _STATUS.fullmatch(words[-2]):
            words = words[:-2]
        with suppress(ValueError):
            (word,) = words[1:] if len(words) == 2 and words[0] == "1" else words  # -# 1 counts it
            if word[:2] in ("0x", "0o"):  # -lx and -lo print 32 bits
                return float((int(word, 0) + 2**31) % 2**32 - 2**31)
            return float(word.strip("[]"))  # caproto-monitor prints an array of one
        fault = LogError(f"{pv}: {shown(text.strip())} is not one number", line)
        self.faults.setdefault(self.pvs[pv], fault)
        return np.nan


def _from_offsets(
    stamps_s: Array, offsets_s: Array, owners: NDArray[np.int32], options: Options, notes: list[str]
) -> Array:
    """The output does not say what its offsets count from, but the wrong choice shows."""
    whole = np.isnan(offsets_s)
    each_pv = [np.flatnonzero(owners == owner) for owner in np.unique(owners)]
    by_channel_s = np.empty(owners.size)
    for rows in each_pv:
        by_channel_s[rows] = _summed(stamps_s[rows], offsets_s[rows])
    if (kind := options.stamps) is None:
        growth = np.concatenate([np.diff(offsets_s[rows][~whole[rows]]) for rows in each_pv])
        later_s = by_channel_s[~whole]
        disorder_s = (np.maximum.accumulate(later_s) - later_s).max()
        in_order = disorder_s <= 0.02 * np.ptp(later_s)
        rising = growth.size and np.mean(growth > 0) > 0.9
        kind = "relative" if rising else "channel" if in_order else "incremental"
        notes.append(
            f"Times are taken as those of camonitor {_OFFSETS[kind]}. --stamps sets another."
        )
    if kind == "relative":
        return np.where(whole, stamps_s, stamps_s[0] + offsets_s)
    return by_channel_s if kind == "channel" else _summed(stamps_s, offsets_s)


def _summed(stamps_s: Array, offsets_s: Array) -> Array:
    """Each offset counts from the row before."""
    last_whole = np.maximum.accumulate(np.arange(offsets_s.size) * np.isnan(offsets_s))
    sums_s = np.nan_to_num(offsets_s).cumsum()
    time_s: Array = stamps_s[last_whole] + (sums_s - sums_s[last_whole])
    return time_s
