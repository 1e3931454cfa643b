"""Turns a sheet of an Excel or OpenDocument workbook into tab-separated text."""

import csv
import io
from collections.abc import Iterator
from datetime import timedelta
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook

from ioc.analysis.log import LogError, listed, shown

_BLOCK_ROWS = 50_000


def sheet_as_text(file: IO[bytes], wanted: str | None) -> Iterator[tuple[int, str]]:
    """The sheet of that name or number, or else the longest. A line is a row."""
    try:
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if wanted is not None:
            numbered = enumerate(names, 1)
            names = [name for n, name in numbered if wanted.casefold() in (name.casefold(), str(n))]
        if not names:
            cause = f"there is no sheet {shown(wanted or '1')}"
            raise LogError(f"{cause}; choose with --sheet from {listed(book.sheet_names)}")
        sheets = sorted(map(book.get_sheet_by_name, names), key=lambda sheet: -sheet.height)
        rows = sheets[0].to_python(skip_empty_area=False)
    except CalamineError as error:
        raise LogError(f"is a document, or a workbook that cannot be read: {error}") from error
    if len(sheets) > 1 and sheets[1].height > sheets[0].height / 2:
        raise LogError(f"has several sheets of data; choose with --sheet from {listed(names)}")
    for first in range(0, len(rows), _BLOCK_ROWS):
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerows(map(_cell, row) for row in rows[first : first + _BLOCK_ROWS])
        yield first + 1, text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).split())
