"""Reads CSV, as programs write it and as spreadsheets save it."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from ioc.analysis import numbers, units
from ioc.analysis.dates import is_date, parse_dates
from ioc.analysis.header import HEAD_LINES, Header, find_header
from ioc.analysis.log import Log, LogError, Options, Series, listed, shown
from ioc.control.stability import Array

_USABLE = {"", "0", "1", "2", "ok", "no_alarm", "none", "minor", "major"}
_SHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]+[!?]")  # in a first cell, and no comment
_SHEET_DAYS = (36526, 73051)  # the years 2000 to 2099, as a spreadsheet counts
_MOST_FOOTER_ROWS = 20
_YEAR_5000_S = 1e11  # a later time stamp is in a smaller unit


@dataclass
class _Cells:
    """The wanted columns' text, with each row's line in the file."""

    columns: dict[int, list[str]]
    lines: list[int]

    def pop(self, row: int) -> dict[int, str]:
        self.lines.pop(row)
        return {column: cells.pop(row) for column, cells in self.columns.items()}


def read_table(text: str, options: Options, *, temperature: bool) -> Log:
    lines = text.split("\n")
    header = find_header(lines, options, temperature=temperature)
    notes: list[str] = []
    warmth = header.optional(options.temperature, "--temperature", header.temperatures())
    if warmth is None and not options.temperature_file and (several := header.temperatures()):
        names = listed([header.names[column] for column in several])
        notes.append(f"For a temperature coefficient, choose with --temperature from {names}.")
    severity = header.optional(options.severity, "--severity", header.severities())
    measured = [header.value] if warmth is None else [header.value, warmth]
    wanted = {*header.time, *measured} | (set() if severity is None else {severity})
    cells = _read_cells(lines, header, wanted)
    unit_row = _trim(cells, header, notes)
    numeric = [cells.columns[column] for column in (*measured, header.time[0])]
    numeric = [column for column in numeric if not is_date(column[0])]
    mark = numbers.choose_mark(numeric, options.decimal, header.delimiter)

    def unit_of(column: int) -> str | None:
        named = units.split_unit(header.names[column])[1]
        below = units.canonical(unit_row.get(column, ""))
        return named or below or numbers.unit_in(cells.columns[column][:HEAD_LINES])

    time_s = _times(cells, header, unit_of(header.time[0]), mark, options, notes)

    def series(column: int) -> Series:
        name, unit = header.names[column], unit_of(column)
        values = numbers.parse_numbers(cells.columns[column], cells.lines, name, mark, unit)
        return Series(name, unit, time_s, values, cells.lines)

    signal = series(header.value)
    if severity is not None:
        states = cells.columns[severity]
        usable = {state: _is_usable(state) for state in set(states)}
        signal.values[[not usable[state] for state in states]] = np.nan
    return Log("csv", signal, None if warmth is None else series(warmth), notes)


def _is_usable(severity: str) -> bool:
    return units.plain(severity).removesuffix("_0").replace("or_alarm", "or") in _USABLE


def _read_cells(lines: list[str], header: Header, wanted: set[int]) -> _Cells:
    cells = _Cells({column: [] for column in wanted}, [])
    keep = [(column, kept.append) for column, kept in cells.columns.items()]
    width, time, time_name = len(header.names), header.time[0], header.names[header.time[0]]
    body = lines[header.line :]
    if header.delimiter == " ":
        body = [line.strip() for line in body]
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
    done = header.line
    try:
        for row in reader:
            line, done = done + 1, header.line + reader.line_num
            if done > line and len(row) < width:
                raise LogError("a quotation mark is not closed", line)
            if not row or (row[0].startswith("#") and not _SHEET_ERROR.fullmatch(row[0])):
                continue
            if len(row) != width:
                row = _fitted(row, width, header.delimiter, line)
            if row[time] == time_name and header.line:  # the header again, where logs were joined
                continue
            if row[time].strip() or row[header.value].strip():
                cells.lines.append(line)
                for column, append in keep:
                    append(row[column])
    except csv.Error as error:
        raise LogError(f"is not CSV from here on ({error}); check the quotes", done + 1) from error
    return cells


def _fitted(row: list[str], width: int, delimiter: str, line: int) -> list[str]:
    if any(cell.strip() for cell in row[width:]):
        advice = "; with decimal commas, separate by semicolons" if delimiter == "," else ""
        raise LogError(f"has {len(row)} cells, but the header has {width}{advice}", line)
    return row[:width] + [""] * (width - len(row))


def _trim(cells: _Cells, header: Header, notes: list[str]) -> dict[int, str]:
    """Remove a footer, such as a mean, and a row of units, which is returned."""
    times, values = cells.columns[header.time[0]], cells.columns[header.value]

    def is_timed(row: int) -> bool:
        return numbers.is_number(times[row]) or is_date(times[row])

    unit_row = {}
    if times and not is_timed(0) and not numbers.is_number(values[0]):
        unit_row = cells.pop(0)
    last = next((n for n in range(min(len(times), _MOST_FOOTER_ROWS)) if is_timed(-1 - n)), 0)
    if last:
        notes.append(f"From line {cells.lines[-last]} on there is no time: left out as a footer.")
    for _ in range(last):
        cells.pop(-1)
    if not times:
        raise LogError("has a header but no data", header.line)
    return unit_row


def _times(
    cells: _Cells,
    header: Header,
    unit: str | None,
    mark: str | None,
    options: Options,
    notes: list[str],
) -> Array:
    name = header.names[header.time[0]]
    stamps = cells.columns[header.time[0]]
    if len(header.time) == 2:
        stamps = [f"{d} {t}" for d, t in zip(stamps, cells.columns[header.time[1]], strict=True)]
    if is_date(stamps[0]):
        return parse_dates(stamps, cells.lines, options.date_order, notes)
    if ":" in stamps[0]:
        cause = f"{name}: {shown(stamps[0])} is not a whole time like 2025-03-14 15:09:26.5"
        raise LogError(f"{cause}; format the column so in the spreadsheet", cells.lines[0])
    times = numbers.parse_numbers(stamps, cells.lines, name, mark, unit)
    if not np.isfinite(times).all():
        raise LogError(f"{name}: the time is missing", cells.lines[np.isfinite(times).argmin()])
    unit = options.time_unit or unit
    if unit is None and _SHEET_DAYS[0] < times[0] < _SHEET_DAYS[1] and (times % 1).any():
        cause = f"{name} may be in seconds, or in a spreadsheet's days"
        raise LogError(f"{cause}; give --time-unit s or --time-unit d", cells.lines[0])
    if unit is None and times[0] < _YEAR_5000_S:
        notes.append(f"{name} has no unit: taken as seconds. --time-unit sets another.")
        unit = "s"
    if unit is None or unit not in units.SECONDS:
        raise LogError(f"{name} is not in seconds; give its unit with --time-unit", header.line)
    return times * units.SECONDS[unit]
