"""Text from outside: read however a file was saved, and shown without its control characters."""

import codecs
import io
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO

BLOCK_BYTES = 2**21

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook, a document or a zip archive; save it as plain text or CSV",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file; save it as plain text or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"{\\rtf": "rich text; save it as plain text",
    b"%PDF": "a PDF document, not plain text",
}


class TextError(Exception):
    """A file is not readable text. The message gives the cause; the caller adds the name."""


def read_text(path: Path, limit_bytes: int) -> str:
    """Read and decode a file or pipe, but never much more than the limit."""
    data = bytearray()
    try:
        with path.open("rb") as file:
            while len(data) <= limit_bytes and (more := file.read(2**16)):
                data += more
    except OSError as error:
        raise TextError(f"cannot be read: {error.strerror or error}") from error
    if len(data) > limit_bytes:
        raise TextError(f"is larger than the limit of {limit_bytes / 2**20:g} MiB")
    return decode(bytes(data))


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows-1252. Lines end in a bare line feed."""
    return "".join(text for _, text in blocks(io.BytesIO(data)))


def blocks(file: IO[bytes]) -> Iterator[tuple[int, str]]:
    """As `decode`, a few megabytes at a time, each with the number of its first line.

    A block ends with a line, unless the line is longer than a block.
    """
    line, held = 1, ""
    for characters in _characters(file):
        text = held + characters
        # DOS ends a file with Ctrl-Z, and a power cut may leave it padded with zeros.
        end = len(text.rstrip("\x1a\0\r"))
        end = text.rfind("\n", 0, end) + 1 or text.rfind("\r", 0, end) + 1 or end
        if not characters or len(text) - end > 4 * BLOCK_BYTES:
            end = len(text if characters else text.rstrip("\x1a\0"))
        text, held = text[:end], text[end:]
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise TextError(f"is not text, or is damaged: line {line} has a zero byte")
        if text := text.replace("\ufeff", ""):  # files that were joined have several marks
            yield line, text
            line += text.count("\n")


def printable(text: str) -> str:
    """Escape what would start a new line or steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _characters(file: IO[bytes]) -> Iterator[str]:
    """Ends with the only empty piece."""
    data = file.read(BLOCK_BYTES)
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise TextError(f"is {what}")
    if encoding := _wide_encoding(data):
        pieces = chain([data], iter(lambda: file.read(BLOCK_BYTES), b""))
        try:
            yield from codecs.iterdecode(pieces, encoding)
        except UnicodeError as error:
            raise TextError(f"begins as {encoding.upper()} but is damaged") from error
    else:
        while data:
            data += file.readline(BLOCK_BYTES)
            for _ in range(3 if data[-1] > 0x7F else 0):  # finish a character of UTF-8
                data += file.read(data[-1] > 0x7F)
            try:
                yield data.decode()
            except UnicodeDecodeError:  # by lines, as two editors may each have written some
                lines = data.replace(codecs.BOM_UTF8, b"").splitlines(keepends=True)
                yield "".join(map(_narrow_line, lines))
            data = file.read(BLOCK_BYTES)
    yield ""


def _narrow_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None
