"""Opens a file or standard input as text, whatever it is packed in."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, cast

from ioc import text
from ioc.analysis.log import LogError, Place, listed

Block = tuple[int, str]  # the number of a line, and the text from there
HEAD_LINES = 1000

_HEAD_BYTES = 2**17
_ALIKE_LINES = 8
# What a cut takes from a line: an exponent or its digits, or the last number's decimals.
_ENDINGS = (*(rf"[\d.][eE][-+]?\d{{{n}}}" for n in (1, 2, 3)), r"\.\d+$", r"[;\t]-?\d+,\d+$")
_EXPORT = "export it as CSV"
_NOT_READ = {
    rb"\x89HDF|CDF[\x01\x02]": ("an HDF5 or NetCDF file", _EXPORT),
    rb"PAR1|ARROW1": ("a Parquet or Arrow file", _EXPORT),
    rb"MATLAB \d": ("a MATLAB file", _EXPORT),
    rb"% Created by CS.*Data Browser": ("Phoebus's MATLAB export", "export it as a spreadsheet"),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"RD[XA]\d\n|X\n\0\0\0": ("an R data file", _EXPORT),
    rb"root\0": ("a ROOT file", _EXPORT),
    rb"SDDS\d": ("an SDDS file", "convert it with sdds2spreadsheet"),
    rb"TDSm": ("a LabVIEW TDMS file", _EXPORT),
    rb"SQLite format": ("an SQLite database", _EXPORT),
    rb"\x08[\x00-\x0f]\x12.[ -~]+\x18": ("the archiver's raw format", "ask it for JSON or CSV"),
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": ("a Zstandard, 7-Zip or RAR archive", "unpack it first"),
    rb".{257}ustar": ("a tar archive", "unpack it first"),
    rb"\x89PNG|\xff\xd8\xff|GIF8": ("a picture", "export the data behind it"),
    rb"StripConfig": ("StripTool's configuration", "use its Dump Data"),
    rb".{0,200}<databrowser>": ("a Data Browser's configuration", "export its samples"),
    rb"\s*<(!(?i:doctype)|(?i:html)|\?xml|svg)": ("HTML or XML", "ask for CSV or JSON"),
}


class Text:
    """Can be read once, but its beginning at any time."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._rest = iter(blocks)
        self.first_line, self._first = next(self._rest, (1, ""))
        while len(self._first) < _HEAD_BYTES and (more := next(self._rest, None)):
            self._first += more[1]
        self.head = self._first[:_HEAD_BYTES]
        lines = self.head.split("\n")
        self.head_lines = lines[: min(HEAD_LINES, len(lines) - (self.head != self._first)) or 1]

    def blocks(self, skipped_lines: int = 0) -> Iterator[Block]:
        first = "".join(self._first.split("\n", skipped_lines)[skipped_lines:])
        return chain([(self.first_line + skipped_lines, first)], self._rest)


@contextmanager
def opened(place: Place, sheet: str | None, notes: list[str]) -> Iterator[Text]:
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if place == "-" else stack.enter_context(Path(place).open("rb"))
            yield Text(_without_cut_line(_unpacked(file, sheet), notes))
    except text.TextError as error:
        raise LogError(str(error)) from error
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise LogError(f"is a damaged or incomplete archive: {error}") from error
    except OSError as error:
        raise LogError(f"cannot be read: {error.strerror or error}") from error


def _without_cut_line(blocks: Iterable[Block], notes: list[str]) -> Iterator[Block]:
    """A log that is still being written may end in 5.12, of 5.12e-12.

    Many whole files lack their last line feed too, so the line must also differ from those above.
    """
    above = ""
    for line, block in blocks:
        if above.endswith("\n") and "\n" not in block and _is_cut(block, above):
            notes.append(f"Line {line}, the last, is cut short, and is left out.")
        else:
            yield line, block
        above = block[-_HEAD_BYTES:]


def _is_cut(last: str, above: str) -> bool:
    lines = [line.rstrip() for line in above.splitlines()[-_ALIKE_LINES:]]
    if len(lines) < _ALIKE_LINES or not re.search(r"\d[.,]?([eE][-+]?)?$|[-+]$", last[-4:]):
        return False
    return any(
        len(re.findall(ending, last)) < min(len(re.findall(ending, line)) for line in lines)
        for ending in _ENDINGS
    )


def _unpacked(file: IO[bytes], sheet: str | None, layers: int = 3) -> Iterator[Block]:
    start = file.read(512)
    file = io.BufferedReader(_Rewound(start, file))
    for signature, (what, cure) in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise LogError(f"is {what}, which phaseref does not read; {cure}")
    for signature, module in ((rb"\x1f\x8b", gzip), (rb"BZh\d1AY", bz2), (rb"\xfd7zXZ", lzma)):
        if layers and re.match(signature, start):
            return _unpacked(cast(IO[bytes], module.open(file)), sheet, layers - 1)
    if not layers or not start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return text.blocks(file)
    whole = io.BytesIO(file.read())
    if start.startswith(b"PK"):
        archive = zipfile.ZipFile(whole)
        names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX", name)]
        if not {"[Content_Types].xml", "mimetype"} & set(names):
            if len(names) != 1:
                raise LogError(f"is a zip archive of several files; unpack it: {listed(names)}")
            try:
                return _unpacked(archive.open(names[0]), sheet, layers - 1)
            except (RuntimeError, ValueError) as error:  # a password, or damage
                raise LogError(f"cannot be unpacked: {error}") from error
    from ioc.analysis.formats.workbook import sheet_as_text

    return sheet_as_text(whole, sheet)


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
