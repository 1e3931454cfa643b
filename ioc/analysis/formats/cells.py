"""Splits a table's text into columns of cells, a block at a time."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from ioc.analysis.formats.layout import COMMENTS, Layout
from ioc.analysis.formats.source import Block
from ioc.analysis.log import Lines, LogError

_LONGEST_REMARK = 10_000
_COMMENT = re.compile(r'[" ]*(?!#N/A|#NV|#[A-Z/0]+[!?])[#%]')  # a spreadsheet's error is none


@dataclass(frozen=True)
class Cells:
    """The wanted columns' text, with each row's line in the file."""

    columns: dict[int, pa.Array]
    lines: Lines

    def only(self, rows: NDArray[np.intp]) -> "Cells":
        return Cells({n: cells.take(rows) for n, cells in self.columns.items()}, self.lines[rows])


def split(blocks: Iterator[Block], layout: Layout, wanted: Collection[int]) -> Iterator[Cells]:
    for line, text in _of_whole_rows(blocks):
        if layout.delimiter == " ":
            text = text.replace("\t", " ")
            while "  " in text:
                text = text.replace("  ", " ")
            text = text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
        text = text.rstrip("\n")
        commented = any(
            mark in text and (text[0] == mark or f"\n{mark}" in text) for mark in COMMENTS
        )
        if text and not commented and (cells := _in_bulk(text, line, layout, wanted)):
            yield cells
            continue
        rows = text.split("\n")
        kept = [n for n, row in enumerate(rows) if row and not _COMMENT.match(row)]
        text = "\n".join([rows[n] for n in kept])
        if text:
            lines = np.array(kept, dtype=np.int32) + line
            cells = _in_bulk(text, 0, layout, wanted)
            yield Cells(cells.columns, lines) if cells else _by_row(text, lines, layout, wanted)


def _of_whole_rows(blocks: Iterator[Block]) -> Iterator[Block]:
    """A block that ends within a quoted remark of several lines hands that row to the next."""
    held_line, held = 0, ""
    for line, block in blocks:
        line, text, held = held_line if held else line, held + block, ""
        if '"' in text[-_LONGEST_REMARK:] and text.count('"') % 2:
            end = text.rfind("\n", 0, text.rfind('"')) + 1
            text, held, held_line = text[:end], text[end:], line + text.count("\n", 0, end)
        yield line, text
    yield held_line, held


def _in_bulk(text: str, line: int, layout: Layout, wanted: Collection[int]) -> Cells | None:
    """None unless each line is one whole row."""
    data = text.encode()
    names = [f"f{column}" for column in wanted]
    width = text.count(layout.delimiter, 0, (text.find("\n") + 1) or None) + 1
    if width != len(layout.names):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 1,
                column_names=[f"f{column}" for column in range(width)],
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=names,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1:
        return None
    columns = {column: table[f"f{column}"].combine_chunks() for column in wanted}
    return Cells(columns, np.arange(line, line + table.num_rows, dtype=np.int32))


def _by_row(text: str, all_lines: Lines, layout: Layout, wanted: Collection[int]) -> Cells:
    rows, lines, done, width = [], [], 0, len(layout.names)
    reader = csv.reader(text.split("\n"), delimiter=layout.delimiter, skipinitialspace=True)
    try:
        for row in reader:
            line, spanned, done = all_lines[done], reader.line_num - done, reader.line_num
            if spanned > 1 and len(row) < width:
                raise LogError("a quotation mark is not closed", line)
            if any(cell.strip() for cell in row[width:]):
                comma = layout.delimiter == ","
                advice = "; with decimal commas, separate by semicolons" if comma else ""
                raise LogError(f"has {len(row)} cells, but the header has {width}{advice}", line)
            rows.append(row + [""] * (width - len(row)))
            lines.append(line)
    except csv.Error as error:
        cause = f"is not CSV from here on ({error}); check the quotes"
        raise LogError(cause, all_lines[done]) from error
    columns = {column: pa.array([row[column] for row in rows], pa.string()) for column in wanted}
    return Cells(columns, np.array(lines, dtype=np.int32))
