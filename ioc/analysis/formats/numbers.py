"""Columns of numbers, with the separators of any country's spreadsheet."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ioc.analysis import units
from ioc.analysis.log import Lines, LogError, shown
from ioc.control.stability import Array

_MISSING = r"(?i)^\s*(|-+|[–—]|#.*|n/?a|n\.a\.|null|none|invalid|badval|[-+]?(nan|inf))\s*$"
_TIDY = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys(" \xa0\u202f\u2009'’\"=\u200b"))
_SUFFIX = re.compile(r"(?<=[\d.,])(?:[^\W\d]|°)+$")
_MARKS = {"point": ".", "comma": ","}


def _grouped(mark: str) -> str:
    """A whole number in which the mark separates thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


_GROUPED = {mark: re.compile(_grouped(mark)) for mark in ".,"}


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", _bare(cell)))


def _bare(cell: str) -> str:
    return _SUFFIX.sub("", cell.strip().translate(_TIDY))


def unit_in(cells: Sequence[str]) -> str | None:
    """The unit that was typed after the first number, if any."""
    first = next((cell for cell in cells if is_number(cell)), "")
    suffix = _SUFFIX.search(first.strip().translate(_TIDY))
    return units.canonical(suffix[0]) if suffix else None


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark that the cells prove: 0,5 and 1.234,5 prove a comma, but 1,234 proves nothing."""
    for cell in cells:
        at = max(cell.rfind("."), cell.rfind(","))
        if at >= 0 and is_number(cell):
            mark = cell[at]
            if not _GROUPED[mark].fullmatch(_bare(cell)):
                return mark
            if cell.count(mark) > 1:
                return "," if mark == "." else "."
    return None


def choose_mark(
    columns: Sequence[Sequence[str]], decimal: str | None, delimiter: str
) -> str | None:
    """The file's decimal mark, for a column that does not prove its own."""
    if decimal:
        return _MARKS[decimal]
    proven = next(filter(None, map(decimal_mark, columns)), None)
    if proven is None and delimiter == ";":
        return "," if any("," in cell for cells in columns for cell in cells) else None
    return proven


def is_missing(cell: str) -> bool:
    return bool(re.match(_MISSING, cell))


def parse_numbers(
    cells: pa.Array, lines: Lines, name: str, mark: str | None, unit: str | None = None
) -> Array:
    """An empty cell, or a spreadsheet's error, becomes NaN. Other text is refused."""
    if (numbers := _in_bulk(cells, mark)) is not None:
        return numbers
    texts = cells.to_pylist()
    mark = decimal_mark(texts) or mark
    numbers = np.empty(len(texts))
    for row, cell in enumerate(texts):
        try:
            numbers[row] = _number(cell, mark, unit)
        except ValueError as error:
            raise LogError(f"{name}: {shown(cell.strip())} {error}", lines[row]) from None
    return numbers


def _in_bulk(cells: pa.Array, mark: str | None) -> Array | None:
    """None if a cell needs a closer look."""
    if mark == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    with suppress(pa.ArrowInvalid):
        return np.asarray(cells.cast(pa.float64()))
    cells = pc.if_else(pc.match_substring_regex(cells, _MISSING), "nan", cells)
    with suppress(pa.ArrowInvalid):
        return np.asarray(pc.utf8_trim_whitespace(cells).cast(pa.float64()))
    return None


def _number(cell: str, mark: str | None, unit: str | None) -> float:
    decimal, thousands = (",", ".") if mark == "," else (".", ",")
    if thousands not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if is_missing(cell):
        return np.nan
    if not is_number(cell):
        raise ValueError("is not a number; mend it, or empty the cell if there was no reading")
    if (typed := unit_in([cell])) not in (None, unit):
        raise ValueError(f"is in {typed}, but the column is in {unit or 'another unit'}")
    whole, point, fraction = _bare(cell).partition(decimal)
    if thousands in whole and _GROUPED[thousands].fullmatch(whole):
        if mark is None:
            raise ValueError("has a comma of thousands or of decimals; say which with --decimal")
        whole = whole.replace(thousands, "")
    try:
        return float(f"{whole}.{fraction}" if point else whole)
    except ValueError:
        raise ValueError(f"does not have the column's decimal mark, {shown(decimal)}") from None
