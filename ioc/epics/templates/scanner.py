"""Reads the words and punctuation that database, substitution and access files have in common."""

import re
from pathlib import Path

from ioc.text import TextError, read_text

MAX_FILE_BYTES = 4 * 2**20

_BLANK = re.compile(r"(?:\s+|#[^\n]*)*+")
# Base expands a line before it parses it, so the inner quotes of "$(A="")" end no string.
_QUOTED = re.compile(r""""((?:\$[({]\w+="[^"\n]*"[)}]|[^"\\\n]|\\.)*+)"|'((?:[^'\\\n]|\\.)*+)'""")
_BARE = r"\w+\-:.\[\]<>;"
_BRACKETS = re.compile(r""""(?:[^"\\\n]|\\.)*+"|[(){}\[\]]""")


def read_source(path: Path) -> str:
    """Return a file's text, however it was saved, or raise ValueError."""
    try:
        return read_text(path, MAX_FILE_BYTES)
    except TextError as error:
        raise ValueError(f"the file {error}") from None


class Scanner:
    """A cursor over a file. Its methods raise ValueError, and `line` then says where."""

    def __init__(self, text: str, also_bare: str = "") -> None:
        self._text = text
        self._bare = re.compile(f"[{_BARE}{re.escape(also_bare)}]*", re.A)
        self._position = 0
        self.line = 1

    def peek(self) -> str:
        """Return the next character that matters, or "" at the end."""
        blank = _BLANK.match(self._text, self._position)
        if blank and blank[0]:
            self._advance(blank.end())
        return self._text[self._position : self._position + 1]

    def accept(self, mark: str) -> bool:
        found = self.peek() == mark
        self._position += found
        return found

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self._unexpected(repr(mark))

    def word(self, what: str) -> str:
        """Read a quoted or bare word, leaving its macros and escapes as they are."""
        if self.peek() in ('"', "'"):
            quoted = _QUOTED.match(self._text, self._position)
            if not quoted:
                raise ValueError("a string lacks its closing quote")
            self._position = quoted.end()
            return quoted[0][1:-1]
        start = end = self._position
        while bare := self._bare.match(self._text, end):
            end = bare.end()
            if not self._text.startswith(("$(", "${"), end):
                break
            end = self._closing(end + 1)
        if end == start:
            raise self._unexpected(what)
        return self._advance(end)

    def braces(self) -> str:
        """Read up to the matching bracket, as text. Call it when peek() gives one."""
        return self._advance(self._closing(self._position))

    def _closing(self, start: int) -> int:
        depth, pair = 0, "[]" if self._text[start] == "[" else ("({", ")}")
        for match in _BRACKETS.finditer(self._text, start):
            depth += (match[0] in pair[0]) - (match[0] in pair[1])
            if depth == 0:
                return match.end()
        raise ValueError(f"{self._text[start]!r} is never closed")

    def _advance(self, end: int) -> str:
        passed = self._text[self._position : end]
        self.line += passed.count("\n")
        self._position = end
        return passed

    def _unexpected(self, wanted: str) -> ValueError:
        rest = self._text[self._position : self._position + 20].partition("\n")[0]
        return ValueError(
            f"expected {wanted}, found {repr(rest) if rest else 'the end of the file'}"
        )
