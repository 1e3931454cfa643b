"""Finds a table's delimiter, its header under any title rows, and the columns that are wanted."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass

from ioc.analysis import units
from ioc.analysis.dates import is_date
from ioc.analysis.log import LogError, Options, listed, shown
from ioc.analysis.numbers import is_number

HEAD_LINES = 200
_DELIMITERS = "\t;,| "
_TIMES = ("time", "timestamp", "time_stamp", "datetime", "date_time", "t", "elapsed", "date")
_VALUES = ("error", "true_error")
_SEVERITIES = ("severity", "sevr")


@dataclass(frozen=True)
class Header:
    delimiter: str
    names: list[str]
    line: int  # the last one before the data
    time: list[int]  # one column, or a date's and a time of day's
    value: int

    def optional(self, wanted: str | None, flag: str, usual: list[int]) -> int | None:
        """The column that the user named, or else the only one with a usual name."""
        if wanted is None:
            return usual[0] if len(usual) == 1 else None
        if (column := _named(self.names, wanted)) is None:
            raise _no_column(wanted, flag, self.names, self.line)
        return column

    def temperatures(self) -> list[int]:
        found = enumerate(self.names)
        return [n for n, name in found if units.is_temperature(name) and n != self.value]

    def severities(self) -> list[int]:
        return [n for n, name in enumerate(self.names) if units.plain(name) in _SEVERITIES]


def find_header(lines: list[str], options: Options, *, temperature: bool) -> Header:
    """With `temperature`, the value that is wanted is the temperature."""
    candidates = list(_candidates(lines[:HEAD_LINES]))
    for delimiter, names, line in candidates:
        time = _time_columns(names, options.time)
        value = _value_column(names, options.value, temperature)
        if time and value is not None:
            _refuse_twins(names, value, options.value, line)
            return Header(delimiter, names, line, time, value)
    if not candidates:
        raise LogError(
            "is not a table of times and values, camonitor's output or the archiver's JSON"
        )
    _, names, line = min(candidates, key=lambda c: (not _time_columns(c[1], options.time), -c[2]))
    if line == 0 or names[0] == "1":
        raise LogError("has no header that names a time and a value; try --time 1 --value 2")
    if not _time_columns(names, options.time):
        raise _no_column(options.time or "time_s", "--time", names, line)
    usual, flag = ("temp_c", "--temperature") if temperature else ("error_ps", "--value")
    raise _no_column(options.value or usual, flag, names, line)


def _candidates(lines: list[str]) -> Iterator[tuple[str, list[str], int]]:
    """For each delimiter, the rows of text that stand above a row of data and are as wide."""
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter) for line in lines]
        data = [n for n, row in enumerate(rows) if _is_data(row)]
        if delimiter == " " and not data:  # any prose has words between spaces
            return
        wide = [n for n, row in enumerate(rows) if sum(map(bool, row)) > 1]
        above = [n for n in wide if n not in data and (not data or n < data[-1])]
        # A title may hold numbers, but the header is the first row to have a column's name.
        for number in above:
            yield delimiter, rows[number], number + 1
        if data and not any(n < data[0] for n in above):
            yield delimiter, [str(n + 1) for n in range(len(rows[data[0]]))], data[0]
        if delimiter != " " and len(data) > len(lines) / 2:
            return


def _split(line: str, delimiter: str) -> list[str]:
    line = line[:10_000].lstrip("#%" + (" " if delimiter == " " else ""))
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_data(row: list[str]) -> bool:
    return sum(is_number(cell) or is_date(cell) for cell in row) > 1


def _named(names: list[str], wanted: str) -> int | None:
    """By its exact name, by its name in any spelling or without its unit, or by its number."""
    if wanted in names:
        return names.index(wanted)
    for spell in (units.plain, lambda name: units.split_unit(name)[0]):
        spelt = [spell(name) for name in names]
        if units.plain(wanted) in filter(None, spelt):
            return spelt.index(units.plain(wanted))
    if wanted.isdecimal() and 0 < int(wanted) <= len(names):
        return int(wanted) - 1
    return None


def _first_named(names: list[str], usual: tuple[str, ...]) -> int | None:
    return next((n for name in usual if (n := _named(names, name)) is not None), None)


def _time_columns(names: list[str], wanted: str | None) -> list[int]:
    if wanted is None:
        pair = _time_columns(names, "date+time") if _named(names, "time_s") is None else []
        column = _first_named(names, ("time_s", *_TIMES))
        return pair or ([] if column is None else [column])
    for parts in ([wanted], wanted.split("+", 1)):
        columns = [n for part in parts if (n := _named(names, part)) is not None]
        if len(columns) == len(parts):
            return columns
    return []


def _value_column(names: list[str], wanted: str | None, temperature: bool) -> int | None:
    if wanted is not None:
        return _named(names, wanted)
    if temperature:
        found = [n for n, name in enumerate(names) if units.is_temperature(name)]
        return found[0] if len(found) == 1 else None
    return _first_named(names, ("error_ps", *_VALUES))


def _refuse_twins(names: list[str], column: int, wanted: str | None, line: int) -> None:
    if names.count(names[column]) > 1 and not (wanted or "").isdecimal():
        cause = f"two columns are called {shown(names[column])}"
        raise LogError(f"{cause}; give one by number, such as --value {column + 1}", line)


def _no_column(wanted: str, flag: str, names: list[str], line: int) -> LogError:
    columns = listed([name for name in names if name])
    return LogError(f"there is no column {shown(wanted)}; choose with {flag} from {columns}", line)
