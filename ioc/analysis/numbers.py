"""Columns of numbers, with the separators of any country's spreadsheet."""

import re
from collections.abc import Sequence

import numpy as np

from ioc.analysis import units
from ioc.analysis.log import LogError, shown
from ioc.control.stability import Array

_MISSING = re.compile(r"|-+|[–—]|#.*|n/?a|n\.a\.|null|none|invalid|[-+]?(nan|inf)", re.IGNORECASE)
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


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], name: str, mark: str | None, unit: str | None = None
) -> Array:
    """An empty cell, or a spreadsheet's error, becomes NaN. Other text is refused."""
    mark = decimal_mark(cells) or mark
    try:
        if mark != ",":
            return np.array(cells, dtype=np.float64)
        if not any("." in cell for cell in cells):
            return np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
    except ValueError:
        pass
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            numbers[row] = _number(cell, mark, unit)
        except ValueError as error:
            raise LogError(f"{name}: {shown(cell.strip())} {error}", lines[row]) from None
    return numbers


def _number(cell: str, mark: str | None, unit: str | None) -> float:
    decimal, thousands = (",", ".") if mark == "," else (".", ",")
    if thousands not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if _MISSING.fullmatch(cell.strip()):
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
