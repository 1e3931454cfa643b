"""What a PV name refers to: one field of one record, with the metadata that base gives it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ioc.epics.fields.tables import INTEGER_RANGES, Kind, Use
from ioc.epics.records.record import Record

# No channel filter is implemented, so a name that asks for one is not found.
_SUFFIX = re.compile(r"([A-Z0-9]*)(\$?)(?:\{\s*\})?")
_LIKE_VAL = frozenset({"VAL", "HIHI", "HIGH", "LOW", "LOLO"})
_ALARM_LIMITS = (("HIHI", "HHSV"), ("HIGH", "HSV"), ("LOW", "LSV"), ("LOLO", "LLSV"))
_RANGES: Mapping[Kind, tuple[float, float]] = {
    **INTEGER_RANGES,
    Kind.FLOAT: (-1e30, 1e30),
    Kind.DOUBLE: (-1e300, 1e300),
}


@dataclass(frozen=True, slots=True)
class Channel:
    record: Record
    field: str
    kind: Kind
    capacity: int
    is_array: bool = False
    is_long_string: bool = False  # asked for with "$": a string as an array of characters

    @property
    def name(self) -> str:
        return f"{self.record.name}.{self.field}"

    @property
    def writable(self) -> bool:
        if self.field in ("VAL", "PROC"):
            return self.record.writable
        return self.record.field_types[self.field].use is Use.TUNABLE

    def value(self) -> Any:
        value = self.record.raw_field(self.field)
        if not self.is_long_string:
            return value
        is_lsi = self.field == "VAL" and "LEN" in self.record.field_types
        length = self.record.raw_field("LEN") if is_lsi else self.capacity
        return np.frombuffer(value.encode().ljust(length, b"\0"), "i1")

    def states(self) -> Sequence[str]:
        if self.field == "VAL":
            return self.record.states
        return self.record.field_types[self.field].menu

    def units(self) -> str:
        return str(self._field("EGU", "")) if self._has_units() else ""

    def precision(self) -> int:
        return int(self._field("PREC", 0)) if self.kind in (Kind.FLOAT, Kind.DOUBLE) else 0

    def display_limits(self) -> tuple[float, float]:
        if self.is_long_string or "HOPR" not in self.record.field_types:
            return 0, 0
        if self.field in _LIKE_VAL:
            return self._field("LOPR", 0), self._field("HOPR", 0)
        if self.field == "NORD":
            return 0, self._field("NELM", 0)
        return (0, 0) if self.states() else _RANGES.get(self.kind, (0, 0))

    def control_limits(self) -> tuple[float, float]:
        if self.field == "VAL" and self.record.definition.type == "bo":
            return _RANGES[Kind.ENUM]
        low, high = self._field("DRVL", 0), self._field("DRVH", 0)
        if self.field in _LIKE_VAL and (high > low or self.record.definition.type == "ao"):
            return low, high
        return self.display_limits()

    def alarm_limits(self) -> list[float]:
        """Return HIHI, HIGH, LOW and LOLO, with NaN for a limit that raises no alarm."""
        return [
            self._field(limit, 0) if self.field == "VAL" and self._field(severity, 0) else math.nan
            for limit, severity in _ALARM_LIMITS
        ]

    def _has_units(self) -> bool:
        if self.record.definition.type == "waveform":
            return self.field in ("VAL", "HOPR", "LOPR")
        return self.kind is self.record.field_types["VAL"].kind

    def _field(self, name: str, default: Any) -> Any:
        return self.record.raw_field(name) if name in self.record.field_types else default


def find_channel(database: Mapping[str, Record], name: str) -> Channel | None:
    """Resolve RECORD, RECORD.FIELD or RECORD.FIELD$."""
    record_name, _, suffix = name.partition(".")
    record = database.get(record_name)
    if record is None or (match := _SUFFIX.fullmatch(suffix)) is None:
        return None
    field = match[1] or "VAL"
    spec = record.field_types.get(field)
    if spec is None:
        return None
    if match[2]:
        if spec.kind is not Kind.STRING:
            return None
        is_lsi = field == "VAL" and "SIZV" in record.field_types
        size = record.raw_field("SIZV") if is_lsi else spec.size
        return Channel(record, field, Kind.CHAR, size, is_array=True, is_long_string=True)
    if field == "VAL" and "NELM" in record.field_types:
        kind = Kind[record.get_field("FTVL")]
        return Channel(record, field, kind, record.raw_field("NELM"), is_array=True)
    return Channel(record, field, spec.kind, 1)
