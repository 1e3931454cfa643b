"""Reads the output of EPICS base's camonitor: `NAME DATE TIME VALUE [STATUS SEVERITY]`."""

import re
from dataclasses import dataclass, field

import numpy as np

from ioc.analysis.channels import choose_pvs
from ioc.analysis.dates import parse_dates
from ioc.analysis.log import Log, LogError, Options, Series, shown

_STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?"
# The name may be followed by the server's stamp, the client's in brackets (-t c), or both.
_LINE = re.compile(
    rf"\s*(?P<pv>[^\s,;]*[^\s,;\d][^\s,]*)[ ,;]+(?:(?P<stamp>{_STAMP})|<undefined>|(?=[(*]))"
    rf"\s*(?:\((?P<client>{_STAMP})\))?[ ,;]*(?P<rest>.*)"
)
_UNSTAMPED = re.compile(r"[A-Za-z][^\s,;]*:[^\s,;]+ {2,}\(? *[-+]?\d")
_STATUS = re.compile(r"[A-Z_]+")
_SEVERITIES = ("NO_ALARM", "MINOR", "MAJOR", "INVALID")


@dataclass
class _Updates:
    rows: list[int] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)


def is_camonitor(head: list[str]) -> bool:
    """A table may also hold names and times, but then it has a header with the word time."""
    lines = [line for line in head if line.strip() and not line.startswith("#")]
    if not lines or re.search(r"(?i)(^|[,;\t ])\"?time(stamp|_s)?\"?([,;\t ]|$)", lines[0]):
        return False
    return sum(bool(_LINE.match(line) or _UNSTAMPED.match(line)) for line in lines) > len(lines) / 2


def read_camonitor(text: str, options: Options, *, temperature: bool) -> Log:
    updates: dict[str, _Updates] = {}
    stamps: list[str] = []
    lines: list[int] = []
    others: list[int] = []
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1):
        if match := _LINE.match(line):
            pv, stamp, client, rest = match.groups()
            stamp = stamp or client or (stamps[-1] if stamps and "***" in rest else None)
            if stamp is None:  # a record that has never been processed, or a PV not found
                continue
            if pv not in updates:
                updates[pv] = _Updates()
            updates[pv].rows.append(len(stamps))
            updates[pv].texts.append(rest)
            stamps.append(stamp)
            lines.append(number)
        elif _UNSTAMPED.match(line):
            raise LogError("has no date and time; run camonitor without -t, or with -t s", number)
        elif line.strip() and not line.startswith("#"):
            others.append(number)
    if not stamps:
        raise LogError("has no update with a time stamp")
    notes = []
    if others:
        notes.append(
            f"Lines that are no updates were left out: {len(others)}, from line {others[0]}."
        )
    time_s = parse_dates(stamps, lines, None, notes)

    def series(pv: str) -> Series:
        rows = updates[pv].rows
        own_lines = [lines[row] for row in rows]
        values = [_value(pv, t, n) for t, n in zip(updates[pv].texts, own_lines, strict=True)]
        return Series(pv, None, time_s[rows], np.array(values), own_lines)

    signal, warmth = choose_pvs(updates, options, temperature=temperature)
    return Log("camonitor", series(signal), series(warmth) if warmth else None, notes)


def _value(pv: str, text: str, line: int) -> float:
    try:
        return float(text)
    except ValueError:
        words = re.split(r"[\s,;]+", text.strip(" \t,;"))
    if words[0] in ("***", "") or words[-1] == "INVALID":
        return np.nan
    if len(words) > 2 and words[-1] in _SEVERITIES and _STATUS.fullmatch(words[-2]):
        words = words[:-2]
    try:
        (word,) = words
        return float(word.strip("[]"))  # caproto-monitor prints an array of one
    except ValueError:
        raise LogError(f"{pv}: {shown(text.strip())} is not one number", line) from None
