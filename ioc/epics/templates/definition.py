"""A record as a template declares it: checked, and written back as a database file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from ioc.epics.fields.tables import OUTPUT_TYPES, RECORD_FIELDS, Kind, Use

MAX_NAME_LENGTH = 60
# As in the Application Developer's Guide, and NSLS-II's braces.
LEGAL_IN_NAME = r"A-Za-z0-9_\-+:;\[\]<>{}"
NAME_ADVICE = "use letters, digits and _ - + : ; [ ] < > { }"
ILLEGAL_IN_NAME = re.compile(f"[^{LEGAL_IN_NAME}]")
_LIKE_A_MACRO = re.compile(r"\$(?=[({])")  # base refuses it in a field, however it is escaped
_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), 127, ord("$"))}
_ESCAPES |= {ord('"'): '\\"', ord("\\"): "\\\\"}


class TemplateError(Exception):
    """A template cannot be used. The message starts with its file and line."""


@dataclass(slots=True)
class RecordDefinition:
    type: str
    name: str
    fields: dict[str, str] = field(default_factory=dict)
    info: dict[str, str] = field(default_factory=dict)
    aliases: tuple[str, ...] = ()
    source: str = "<code>"


def check_name(name: str) -> None:
    """Raise ValueError unless this can be the name of a record."""
    if not name:
        raise ValueError("a PV name cannot be empty")
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(
            f"the PV name {name[:100]!r} has {len(name)} characters; EPICS allows {MAX_NAME_LENGTH}"
        )
    if illegal := ILLEGAL_IN_NAME.search(name):
        raise ValueError(
            f"the PV name {name!r} has the illegal character {illegal[0]!r}; {NAME_ADVICE}"
        )


def check_type(record_type: str) -> None:
    if record_type not in RECORD_FIELDS:
        raise ValueError(
            f"record type {record_type!r} is not supported; use one of {', '.join(RECORD_FIELDS)}"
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
    if spec.use is Use.COMPUTED:
        raise ValueError(f"field {name} of {record_type} records cannot be set in a template")
    try:
        value = spec.parse(text) if text else spec.default
    except ValueError as error:
        raise ValueError(f"field {name}: {error}") from None
    # The IOC pushes every input's value, which is what "I/O Intr" says.
    pushed = name == "SCAN" and text == "I/O Intr" and record_type not in OUTPUT_TYPES
    if spec.use is Use.INERT and value != spec.default and not pushed:
        raise ValueError(f"field {name} is not supported: {text!r} would have no effect; remove it")
    if name in ("FTVL", "PINI") and spec.menu[value] not in (*Kind.__members__, *spec.menu[:4]):
        raise ValueError(f"field {name}: {text!r} is not supported")
    return value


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
