"""A record as a template declares it: checked, and written back as a database file."""

import ast
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from ioc.epics.fields.field import Use
from ioc.epics.fields.tables import LINK, OUTPUT_TYPES, RECORD_FIELDS, SCAN_PERIODS_S
from ioc.epics.fields.values import parse_number

MAX_NAME_LENGTH = 60
# Base takes every other printable character, and so must a site's files.
_ILLEGAL_IN_NAME = re.compile(r"""[^!-~]|["'.$\\]""")
_AT_START = ("UDF", "STAT", "SEVR")
_BESIDE = "put what needs it in an EPICS base IOC beside this one"
_UNSUPPORTED = {
    ("FTVL", "INT64"),
    ("FTVL", "UINT64"),
    ("PINI", "PAUSE"),
    ("PINI", "PAUSED"),
}
# Not the defaults, but base takes these too for no scaling and no event.
_IDLE = {("ASLO", 0), ("ASLO", 1), ("EVNT", "0")}
_CONST = re.compile(r"""\{\s*["']?const["']?\s*:(.*)\}""", re.DOTALL)
_LIKE_A_MACRO = re.compile(r"\$(?=[({])")  # base refuses it in a field, however it is escaped
_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), 127, ord("$"))}
_ESCAPES |= {ord('"'): '\\"', ord("\\"): "\\\\"}


class TemplateError(Exception):
    """A template cannot be used. The message starts with its file and line."""


class NameTooLong(TemplateError):
    """`name` is the longest PV name of a template, which its macros may have made too long."""

    def __init__(self, source: str, name: str) -> None:
        super().__init__(
            f"{source}: the PV name {name[:100]!r} has {len(name)} characters; "
            f"EPICS allows {MAX_NAME_LENGTH}"
        )
        self.name = name


@dataclass(slots=True)
class RecordDefinition:
    type: str
    name: str
    fields: dict[str, str] = field(default_factory=dict)
    info: dict[str, str] = field(default_factory=dict)
    aliases: tuple[str, ...] = ()
    source: str = "<code>"
    optional: bool = False  # it gives way to any other record that wants its name

    def initial_value(self) -> Any:
        """Return the value at the start, from a constant link, VAL or a UDF of 0, or else None."""
        for name in ("INP", "DOL"):
            if link := self.fields.get(name, "").strip():
                return _constant(self.type, name, link)
        if text := self.fields.get("VAL"):
            return parse_field(self.type, "VAL", text)
        if parse_field(self.type, "UDF", self.fields.get("UDF") or "1"):
            return None
        return [] if self.type == "waveform" else RECORD_FIELDS[self.type]["VAL"].default

    def check_lengths(self) -> None:
        if len(longest := max((self.name, *self.aliases), key=len)) > MAX_NAME_LENGTH:
            raise NameTooLong(self.source, longest)


def check_name(name: str) -> None:
    """Raise ValueError unless the name of a record can be made of these characters."""
    if not name:
        raise ValueError("a PV name cannot be empty")
    if illegal := _ILLEGAL_IN_NAME.search(name):
        raise ValueError(
            f"the PV name {name[:100]!r} has the illegal character {illegal[0]!r}; "
            "use ASCII without spaces, quotes, dots, $ and backslashes"
        )


def check_type(record_type: str) -> None:
    if record_type == "#":
        raise ValueError("a record cannot be deleted here; remove it from a copy of its template")
    if record_type not in RECORD_FIELDS:
        raise ValueError(
            f"record type {record_type!r} is not supported; {_BESIDE}. "
            f"This IOC serves {', '.join(RECORD_FIELDS)}"
        )


@lru_cache(maxsize=4096)  # the same few texts recur in every link
def parse_field(record_type: str, name: str, text: str) -> Any:
    """Return the value that a template's text gives a field, or raise ValueError."""
    fields = RECORD_FIELDS[record_type]
    spec = fields.get(name)
    if spec is None:
        close = get_close_matches(name.upper(), fields, n=1, cutoff=0.7)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise ValueError(f"field {name} is unknown or not supported in {record_type} records{hint}")
    if spec is LINK:
        # Database editors write an unused link as 0 or as blanks, and base takes it for none.
        if text.strip() and (name in ("INP", "DOL") or _literals(text) != [0]):
            _constant(record_type, name, text)
        return text
    is_computed = name == "ACKS" or (spec.use is Use.COMPUTED and name not in _AT_START)
    is_blank = name != "VAL" and text in ("", "0", *spec.menu[:1])  # some editors write every field
    if is_computed and not is_blank:
        raise ValueError(f"field {name} of {record_type} records cannot be set in a template")
    try:
        value = spec.parse(text) if text else spec.default
    except ValueError as error:
        advice = f"; {_BESIDE}" if name == "DTYP" else ""
        raise ValueError(f"field {name}: {error}{advice}") from None
    chosen = spec.menu[value] if spec.menu else ""  # an mbbi's FTVL is a number
    # The IOC pushes every input's value, which is what "I/O Intr" says.
    pushed = name == "SCAN" and text == "I/O Intr" and record_type not in OUTPUT_TYPES
    served = pushed or (name == "SCAN" and chosen in SCAN_PERIODS_S)
    if (
        spec.use is Use.INERT
        and value != spec.default
        and not served
        and (name, value) not in _IDLE
    ):
        raise ValueError(
            f"field {name} is not supported: {text!r} would have no effect; remove it, or {_BESIDE}"
        )
    if (name, chosen) in _UNSUPPORTED:
        raise ValueError(f"field {name}: {text!r} is not supported")
    return value


def _constant(record_type: str, name: str, link: str) -> Any:
    """The only link that is served is a constant, which gives a record its first value."""
    values = _literals(link) if name in ("INP", "DOL") else None
    if values is None:
        raise ValueError(
            f"field {name}: links are not supported, so {link[:60]!r} would have no effect; "
            + _BESIDE
        )
    if record_type == "waveform":
        return values
    try:
        if record_type in ("lsi", "lso"):  # SIZV cuts it
            return str(values[0])
        return RECORD_FIELDS[record_type]["VAL"].parse(values[0])
    except ValueError as error:
        raise ValueError(f"field {name}: {error}") from None


def _literals(link: str) -> list[Any] | None:
    """Those of `1.5`, `[1, 2]` or `{const: "text"}`. None for any other link."""
    wrapped = _CONST.fullmatch(link := link.strip())
    text = wrapped[1].strip() if wrapped else link
    with suppress(ValueError):
        number = parse_number(text)
        return [int(number) if number.is_integer() else number]
    if wrapped or text.startswith("["):
        with suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            found = ast.literal_eval(text)  # as JSON5 writes numbers, strings and lists of them
            values = found if isinstance(found, list) else [found]
            if values and all(isinstance(each, int | float | str) for each in values):
                return values
    return None


def render_database(definitions: Iterable[RecordDefinition]) -> str:
    """Write the records as a .db file, free of macros, that EPICS base loads."""
    blocks = []
    for record in definitions:
        lines = [f'record({record.type}, "{record.name}") {{']
        lines += [f'    alias("{alias}")' for alias in record.aliases]
        for name, text in record.fields.items():
            lines.append(f"    field({name}, {_quoted(_LIKE_A_MACRO.sub('_', text))})")
        lines += [f"    info({_quoted(tag)}, {_quoted(text)})" for tag, text in record.info.items()]
        blocks.append("\n".join(lines) + "\n}\n")
    return "\n".join(blocks)


def _quoted(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'
