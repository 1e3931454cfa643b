"""Finds a table's delimiter, its header under any title rows, and its columns of time."""

import csv
import re
from dataclasses import dataclass, replace
from itertools import islice

from ioc.analysis import units
from ioc.analysis.channels import matching
from ioc.analysis.formats import times
from ioc.analysis.formats.dates import is_date, stamp
from ioc.analysis.formats.numbers import is_missing, is_number
from ioc.analysis.log import Channel, LogError, Options, listed, shown

ONE_COLUMN = "\x1f"  # a delimiter that no file has
COMMENTS = ("#", "%")
_TIMES = (
    *("time_s", "time", "timestamp", "time_stamp", "datetime", "date_time", "time_utc", "utc"),
    *("mjd", "t", "elapsed", "date", "secs", "seconds", "epoch", "unix_time", "jd"),
)
_ARCHIVERS = ["time_s", "value", "severity", "status", "nanos"]
_ONE_NUMBER = re.compile(r"[-+−]?\d*[.,]?\d*([eE][-+]?\d+)?\s*[^\W\d]{0,4}")
_WHOLE = re.compile(r"\d+(\.0)?")
_TRIED_LINES = 250

Row = list[str]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: Row
    sample: list[Row]  # the first rows of data
    skipped_lines: int  # those above the data
    header: int | None = None  # counted from 0
    unit_row: tuple[str, ...] = ()

    @property
    def is_archivers(self) -> bool:
        return self.header is None and self.names[:4] == _ARCHIVERS[:4]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample if column < len(row)]

    def named(self, wanted: str) -> list[int]:
        numbered = [Channel(name, (str(n),)) for n, name in enumerate(self.names, 1)]
        return matching(numbered, wanted)[:1]

    def time_columns(self, wanted: str | None) -> list[int]:
        """One, or a date's and a time of day's, or none."""
        if wanted is not None:
            pair = [n for part in wanted.split("+", 1) for n in self.named(part)]
            return self.named(wanted) or (pair if len(pair) == 2 else [])
        if not self.named("time_s") and (pair := self.time_columns("date+time")):
            return pair
        usual = next(filter(None, map(self.named, _TIMES)), [])
        first = self.sample[0][: len(self.names)] if self.sample else []
        found = usual or [n for n, cell in enumerate(first) if is_date(cell)][:1]
        return [found[0], found[0] + 1] if found and _is_pair(first, found[0]) else found

    def no_column(self, wanted: str, flag: str, first_line: int) -> LogError:
        columns = listed([name for name in self.names if name])
        cause = f"there is no column {shown(wanted)}; choose with {flag} from {columns}"
        return LogError(cause, None if self.header is None else first_line + self.header)


def find_layout(lines: list[str], options: Options) -> Layout:
    """Of the delimiters that make rows of data, the one with the most convincing header wins."""
    delimiters = [mark for mark in "\t;,| " if any(mark in line for line in lines)]
    delimiters += [ONE_COLUMN] * (options.time is None)
    if options.decimal == "comma" and not any('"' in line for line in lines):
        delimiters = [mark for mark in delimiters if mark != ","]
    for count in (_TRIED_LINES, len(lines)):
        layouts = [each for d in delimiters if (each := _layout(lines[:count], d, options))]
        if most := max((len(layout.sample) for layout in layouts), default=0):
            break
    if not layouts:
        raise LogError("is not a table of times and values, nor any other log that phaseref reads")
    return max(
        (layout for layout in layouts if len(layout.sample) >= most / 2 or _is_timed(layout, None)),
        key=lambda each: (_is_timed(each, options.time), each.header is not None),
    )


def _is_timed(layout: Layout, wanted: str | None) -> bool:
    """Whether it has a header that names a time."""
    names = _TIMES if wanted is None or wanted.isdecimal() else [wanted, *wanted.split("+")]
    return layout.header is not None and any(map(layout.named, names))


def _layout(lines: list[str], delimiter: str, options: Options) -> Layout | None:
    rows = {n: row for n, line in enumerate(lines) if any(row := _split(line, delimiter))}
    plain = [n for n in rows if not lines[n].lstrip('" ').startswith(COMMENTS)]
    data = dict.fromkeys(n for n in plain if _is_data(rows[n], delimiter))
    # A title may hold numbers too, but not for three rows running.
    running = (n for k, n in enumerate(plain) if all(m in data for m in plain[k : k + 3]))
    start = next(running, next(iter(data), len(lines)))
    sample = [rows[n] for n in data if n >= start]
    above = [n for n in rows if n < start and not any(map(is_date, rows[n])) and n not in data]
    headed = []
    for number in reversed(above):
        lone = delimiter != ONE_COLUMN and sum(map(bool, rows[number])) < 2
        if lone and not _follows_an_index(rows[number], lines[start:]):
            continue
        first = next(n for n in above if rows[n] == rows[number])  # logs may have been joined
        names = _fitted(rows[first], sample, lines[start:], delimiter)
        layout = Layout(delimiter, names, sample, first + 1, first)
        below = next((n for n in plain if n > first), start)
        if below < start and not any(is_number(c) or is_date(c) for c in rows[below]):
            layout = replace(layout, skipped_lines=below + 1, unit_row=tuple(rows[below]))
        fits = bool(sample) and _width(names) == max(map(_width, sample))
        several = delimiter != ONE_COLUMN
        if several and _is_timed(layout, options.time) and (fits or delimiter != " "):
            return layout
        prose = (
            number not in plain and delimiter in (" ", ONE_COLUMN) and options.value not in names
        )
        if fits and not prose and (several or _is_name(names[0])):
            headed.append(layout)
    if headed:
        under_units = len(headed) > 1 and all(len(name) < 7 for name in headed[0].names)
        return headed[under_units and headed[1].skipped_lines == headed[0].skipped_lines]
    if not sample:
        return None
    if all(map(_is_archivers, sample[:-1] or sample)):
        return Layout(delimiter, _ARCHIVERS[: _width(sample[0])], sample, start)
    while start - 1 in plain and any(is_number(c) or is_date(c) for c in rows[start - 1][:1]):
        start -= 1
    return Layout(delimiter, _made_up_names(sample), sample, start)


def _follows_an_index(header: Row, lines: list[str]) -> bool:
    """pandas and R give their index no name, so the header of a series has just one."""
    if len(header) == 1:
        return bool(lines) and bool(re.match(r'"\d+"', lines[0])) and _is_name(header[0])
    return len(header) == 2 and not header[0]


def _split(line: str, delimiter: str) -> Row:
    line = line[:10_000].lstrip("".join(COMMENTS))
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().removeprefix("# ") for cell in cells]


def _is_data(row: Row, delimiter: str) -> bool:
    if delimiter == ONE_COLUMN:
        return is_number(row[0]) and bool(_ONE_NUMBER.fullmatch(row[0]))
    found = (cell for cell in row if is_number(cell) or is_date(cell))
    return len(row) > 1 and len(list(islice(found, 2))) == 2


def _is_name(cell: str) -> bool:
    return len(units.split_unit(cell)[0].split("_")) < 4 and not is_missing(cell) and cell[0] != ";"


def _width(row: Row) -> int:
    return max((n + 1 for n, cell in enumerate(row) if cell), default=0)


def _is_pair(row: Row, column: int) -> bool:
    """Whether a date stands here, and a time of day in the next cell."""
    stamps = [match for cell in row[column : column + 2] if (match := stamp(cell))]
    return len(stamps) == 2 and not stamps[0]["hour"] and not stamps[1]["date"]


def _fitted(names: Row, sample: list[Row], lines: list[str], delimiter: str) -> Row:
    """A header with a name for each column, where its writer gave more or fewer."""
    if delimiter == " ":
        for column in reversed(range(1, len(names))):
            if re.fullmatch(r"[\[(].*[\])]", names[column]):
                names = [
                    *names[: column - 1],
                    " ".join(names[column - 1 : column + 1]),
                    *names[column + 1 :],
                ]
    if not sample:
        return names
    if not names[0] and (index := _made_up_names(sample)[0]) != "1" and _width(names) == 2:
        return [index, *names[1:]]
    first, unnamed = sample[0], _width(sample[0]) - _width(names)
    pair = next((column for column in range(len(first)) if _is_pair(first, column)), None)
    if unnamed - (pair is not None) == 1 and _has_row_names(sample, lines[0], delimiter):
        names, unnamed = ["", *names], unnamed - 1
    if unnamed == 1 and pair is not None:  # one name over a date and a time of day
        return [*names[: pair + 1], "", *names[pair + 1 :]]
    return names


def _has_row_names(sample: list[Row], line: str, delimiter: str) -> bool:
    """As R writes them. After a comma, the extra cell may instead be a number's decimals."""
    if line.startswith('"'):
        return True
    if delimiter in " \t":
        return all(row[0].isdecimal() for row in sample)
    counted = all(row[0] == str(number) for number, row in enumerate(sample, 1))
    return counted and len(sample) > 2 and (delimiter != "," or "." in line)


def _is_archivers(row: Row) -> bool:
    """Seconds since 1970 or a date, the value, its severity and status, and often nanoseconds."""
    whole = [float(cell) for cell in row[2:] if _WHOLE.fullmatch(cell)]
    if len(whole) != _width(row) - 2 or len(whole) not in (2, 3) or whole[-1] >= 1e9:
        return False
    counted = bool(_WHOLE.fullmatch(row[0])) and times.epoch_unit(float(row[0])) == "s"
    severe = whole[0] < 4 or 3800 < whole[0] < 4000  # from 3848 on, archiving was interrupted
    return severe and (counted or (is_date(row[0]) and len(whole) == 3))


def _made_up_names(sample: list[Row]) -> Row:
    """Numbers, but for a time that shows what it is, and for a lone value."""
    names = [str(n + 1) for n in range(max(map(len, sample)))]
    width = max(map(_width, sample))
    if width == 1:
        return ["value", *names[1:]]
    try:
        first, second = (float(row[0]) for row in sample[:2])
    except ValueError:
        dated = is_date(sample[0][0])
        if dated and width == 2 + _is_pair(sample[0], 0):
            names[width - 1] = "value"
        return names
    if times.is_mjd(first, second) or times.epoch_unit(first):
        names[0] = "time" if times.epoch_unit(first) else "MJD"
        names[1] = "value" if width == 2 else names[1]
    return names
