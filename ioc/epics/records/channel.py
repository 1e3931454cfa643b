"""What a PV name refers to: one field of one record, with the metadata that base gives it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import time_ns
from typing import Any

import numpy as np

from ioc.epics.fields.field import RANGES, Kind, Use
from ioc.epics.records.filters import NO_FILTERS, Filters, Shape, parse_filters
from ioc.epics.records.record import Record

_SUFFIX = re.compile(r"([A-Z0-9]*)(\$?)(.*)", re.S)
_LIKE_VAL = frozenset("VAL HIHI HIGH LOW LOLO OVAL PVAL SVAL LALM MLST ALST".split())  # noqa: SIM905
_UNITLESS = frozenset({"ASLO", "AOFF", "SMOO"})
_ALARM_LIMITS = (("HIHI", "HHSV"), ("HIGH", "HSV"), ("LOW", "LSV"), ("LOLO", "LLSV"))


@dataclass(frozen=True, slots=True)
class Channel:
    record: Record
    field: str
    kind: Kind
    capacity: int
    is_array: bool = False
    is_long_string: bool = False  # asked for with "$": a string as an array of characters
    filters: Filters = NO_FILTERS

    @property
    def name(self) -> str:
        return f"{self.record.name}.{self.field}"

    @property
    def writable(self) -> bool:
        if self.filters.views:  # base would write the whole field, and not what the name shows
            return False
        if self.field in ("VAL", "PROC"):
            return self.record.writable
        return self.record.field_types[self.field].use is Use.TUNABLE

    def value(self) -> Any:
        value = self.record.raw_field(self.field)
        if self.is_long_string:
            is_lsi = self.field == "VAL" and "LEN" in self.record.field_types
            length = self._field("LEN", 0) if is_lsi else self.record.field_types[self.field].size
            value = np.frombuffer(value.encode().ljust(length, b"\0"), "i1")
        for view in self.filters.views:
            value = view.show(value, self.record.stamp_ns)
        return value

    def stamp_ns(self) -> int:
        return time_ns() if self.filters.stamps_now else self.record.stamp_ns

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
        return (0, 0) if self.states() else RANGES.get(self.kind, (0, 0))

    def control_limits(self) -> tuple[float, float]:
        if self.record.definition.type == "bo" and not self.is_long_string:
            is_menu = self.field != "VAL" and self.states()
            return (0, 0) if is_menu else RANGES.get(self.kind, (0, 0))
        low, high = self._field("DRVL", 0), self._field("DRVH", 0)
        if self.field in _LIKE_VAL and self.record.range and "DRVL" in self.record.field_types:
            lowest, highest = self.record.range  # wider drive limits take nothing beyond these
            return (max(low, lowest), min(high, highest)) if high > low else (lowest, highest)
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
        return self.kind is self.record.field_types["VAL"].kind and self.field not in _UNITLESS

    def _field(self, name: str, default: Any) -> Any:
        return self.record.raw_field(name) if name in self.record.field_types else default


def find_channel(database: Mapping[str, Record], name: str) -> Channel | None:
    """Resolve RECORD, RECORD.FIELD or RECORD.FIELD$, with any filters. Any thread may call it."""
    record_name, _, suffix = name.partition(".")
    record = database.get(record_name)
    if record is None or (match := _SUFFIX.fullmatch(suffix)) is None:
        return None
    field = match[1] or "VAL"
    spec = record.field_types.get(field)
    if spec is None:
        return None
    shape = Shape(spec.kind, 1, is_array=False)
    if match[2]:
        if spec.kind is not Kind.STRING:
            return None
        is_lsi = field == "VAL" and "SIZV" in record.field_types
        shape = Shape(Kind.CHAR, record.raw_field("SIZV") if is_lsi else spec.size, is_array=True)
    elif field == "VAL" and "NELM" in record.field_types:
        shape = Shape(Kind[record.get_field("FTVL")], record.raw_field("NELM"), is_array=True)
    try:
        filters = parse_filters(match[3])
    except ValueError:  # ignoring a filter would mislead
        return None
    for view in filters.views:
        shape = view.reshape(shape)
    return Channel(record, field, *shape, is_long_string=bool(match[2]), filters=filters)
