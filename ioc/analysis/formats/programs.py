"""The tables of particular programs: Phoebus, StripTool, the archiver, TimeLab and Stable32."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from ioc.analysis.formats.source import Block, Text
from ioc.analysis.formats.table import open_table
from ioc.analysis.log import Channel, Log, LogError, Options, Series, shown

_PHOEBUS_PV = re.compile(r'^"?(?:# Channel *: *|Channel\t)([^\t\n;,"]+).*', re.MULTILINE)
_PHOEBUS_HEADER = re.compile(r'(?im)^"?#? ?time *"?[\t;,].*')
_PHOEBUS_IN_EXCEL = re.compile(r"^(?=Time\t([^\t\n]+))", re.MULTILINE)
_ARCHIVER_PV = re.compile(r"^Beginning data for (.+)", re.MULTILINE)
_DATED_ROW = re.compile(r'^"?(\d|\w{3}/\d)', re.MULTILINE)
_STRIPTOOL = re.compile(r"Time(?:[\t,]\S+ \[[^\]\n]*\])+\t?\n\d\d/\d\d/\d{4}[ ,][\d:]{8}\.\d{6}")
_TIMELAB_DATA = re.compile(r"^TIC[ \t]+(\d+).*", re.MULTILINE)
_TIMELAB_PERIOD = re.compile(r'^DBL\s+\S+\s+"Sample Interval"\s+(\S+)', re.MULTILINE)
_STABLE32_KEY = re.compile(r"^#? *(Type|Tau) *[:=] *(\S+)", re.MULTILINE)


def open_programs_table(text: Text, options: Options) -> Log:
    """Any other table is read as it stands."""
    head = text.head
    if _ARCHIVER_PV.match(head.lstrip()):
        blocks = _edited(text, r"(?m)^Data from stream .*", "")
        return _sections("archiver", Text(blocks), _ARCHIVER_PV, options)
    if _PHOEBUS_PV.search(head) and (header := _PHOEBUS_HEADER.search(head)):
        pvs = _PHOEBUS_PV.findall(head, 0, header.start())
        if len(pvs) == 1:
            return _sections("phoebus", text, _PHOEBUS_PV, options)
        if len(set(pvs) & set(header[0].split("\t"))) == 1:  # it lists every PV before the first
            return _sections("phoebus", text, _PHOEBUS_IN_EXCEL, options)
        return _phoebus_sheet(open_table(text, options))
    if _STRIPTOOL.match(head):
        # Its CSV has a comma between date and time, but only in the rows from an archive.
        text = Text(_edited(text, r"(?m)^(\d\d/\d\d/\d{4}),", r"\1 ")) if head[4] == "," else text
        log = open_table(text, replace(options, date_order=options.date_order or "mdy"))
        return replace(log, format="striptool")
    if re.search(r'(?m)^(STR|DBL|S32|BLN)\s+0x\w+\s+"', head):
        return _timelab(text, options)
    keys = dict(_STABLE32_KEY.findall(head[:2000]))
    if "Tau" in keys and keys.get("Type", "").lower() in ("phase", "freq", "frequency"):
        return _stable32(text, keys, options)
    return open_table(text, options)


def _edited(text: Text, pattern: str, replacement: str) -> Iterator[Block]:
    return ((line, re.sub(pattern, replacement, block)) for line, block in text.blocks())


def _parts(text: Text, title: re.Pattern[str]) -> Iterator[tuple[str, Text]]:
    """What follows each title, with the title's first group."""

    def pieces() -> Iterator[tuple[tuple[int, str], Block]]:
        key = (0, "")
        for line, block in text.blocks():
            for number, piece in enumerate(title.split(block)):
                if number % 2:
                    key = (line, piece.strip())
                elif key[0]:
                    yield key, (line, piece)
                line += piece.count("\n")

    for (_, name), group in groupby(pieces(), lambda each: each[0]):
        yield name, Text(block for _, block in group)


def _sections(kind: str, text: Text, title: re.Pattern[str], options: Options) -> Log:
    """One table for each PV, whose second column is the value. Only a wanted one may fail."""
    found: dict[str, list[Series | LogError]] = {}
    notes: dict[str, list[str]] = {}
    for name, part in _parts(text, title):
        try:
            log = open_table(part, options)
            (series,) = log.read([min(1, len(log.channels) - 1)])
            found.setdefault(name, []).append(replace(series, name=name))
            notes[name] = log.notes
        except LogError as error:
            empty = LogError(f"{name} has no samples; check the times that were asked for")
            found.setdefault(name, []).append(error if _DATED_ROW.search(part.head) else empty)

    def read(chosen: Sequence[int]) -> list[Series]:
        names = [list(found)[number] for number in chosen]
        whole.notes.extend(chain.from_iterable(notes.get(name, []) for name in names))
        return [_joined(found[name]) for name in names]

    whole = Log(kind, [Channel(name, ("2", "value")) for name in found], read)
    return whole


def _joined(parts: list[Series | LogError]) -> Series:
    whole = [part for part in parts if isinstance(part, Series)]
    if len(whole) < len(parts):
        raise next(part for part in parts if isinstance(part, LogError))
    return Series.joined(whole)


def _phoebus_sheet(log: Log) -> Log:
    """A row for each update of any PV, in which the others repeat their last value."""
    channels = [
        replace(
            each, name=each.name.removesuffix(" Value"), aliases=(*each.aliases, each.name, "value")
        )
        if each.measured
        else each
        for each in log.channels
    ]

    def read(chosen: Sequence[int]) -> list[Series]:
        named = zip(chosen, log.read(chosen), strict=True)
        return [_own_updates(replace(each, name=channels[n].name), log.notes) for n, each in named]

    return replace(log, format="phoebus", channels=channels, read=read)


def _own_updates(series: Series, notes: list[str]) -> Series:
    """If a PV changes at a steady rate, a repeat that comes before it is due is no update."""
    values = np.nan_to_num(series.values, nan=np.finfo(float).max)
    changed = np.concatenate([[True], values[1:] != values[:-1]])
    steps_s = np.diff(series.time_s[changed])
    if steps_s.size < 3 or (period_s := np.median(steps_s)) <= 0:
        return series
    if np.mean(np.abs(steps_s - period_s) < 0.1 * period_s) < 0.7:
        return series
    last_change = np.maximum.accumulate(np.arange(changed.size) * changed)
    periods = (series.time_s - series.time_s[last_change]) / period_s
    due = np.floor(periods + 0.02)
    kept = changed | (np.diff(due, prepend=0) > 0)
    if kept.all():
        return series
    notes.append(
        f"{series.name}: {np.sum(~kept)} rows only repeat its last value, and are left out."
    )
    return series[kept]


def _timelab(text: Text, options: Options) -> Log:
    """Phase in seconds, after a line that counts the readings."""
    stated = _TIMELAB_PERIOD.search(text.head)
    options = replace(options, period_s=_period_s(stated[1]) if stated else options.period_s)
    for count, part in _parts(text, _TIMELAB_DATA):
        log = open_table(part, options)
        (series,) = log.read([0])
        if series.values.size != int(count):
            log.notes.append(
                f"The file should have {count} readings, but has {series.values.size}."
            )
        return Log.of("timelab", [replace(series, name="phase", unit="s")], log.notes)
    raise LogError("is a TimeLab file without readings")


def _stable32(text: Text, keys: dict[str, str], options: Options) -> Log:
    """Its header gives the period and the kind. A zero is a gap, except at a phase's ends."""
    log = open_table(text, replace(options, period_s=_period_s(keys["Tau"])))
    (series,) = log.read([len(log.channels) - 1])
    is_phase = keys["Type"].lower() == "phase"
    inner = series.values[1:-1] if is_phase else series.values
    inner[inner == 0] = np.nan
    name, unit = ("phase", "s") if is_phase else ("frequency", "fraction")
    return Log.of("stable32", [replace(series, name=name, unit=unit)], log.notes)


def _period_s(stated: str) -> float:
    with suppress(ValueError):
        if 0 < (period_s := float(stated)) < np.inf:
            return period_s
    raise LogError(f"its header gives {shown(stated)} for the time between readings")
