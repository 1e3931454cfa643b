"""How each type of record stores a value, raises alarms and decides on events."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ioc.epics.fields.alarms import Severity, Status
from ioc.epics.fields.field import INTEGER_RANGES, RANGES, Kind
from ioc.epics.fields.tables import OUTPUT_TYPES, STATE_NAMES, STATE_SEVERITIES, STATE_VALUES
from ioc.epics.fields.values import (
    STRING_BYTES,
    cut_text,
    parse_choice,
    parse_finite,
    parse_integer,
    parse_text,
)
from ioc.epics.records.record import DBE_LOG, DBE_VALUE, Record

_CHANGED = DBE_VALUE | DBE_LOG
_UNLIMITED = (-math.inf, math.inf)
_LONG_MIN, _LONG_MAX = INTEGER_RANGES[Kind.LONG]
# In base's order of precedence: the limit, its severity, its status, and +1 for an upper limit.
_LIMITS = (
    ("HIHI", "HHSV", Status.HIHI, 1.0),
    ("LOLO", "LLSV", Status.LOLO, -1.0),
    ("HIGH", "HSV", Status.HIGH, 1.0),
    ("LOW", "LSV", Status.LOW, -1.0),
)
_ELEMENTS = {
    Kind.STRING: "O", Kind.CHAR: "i1", Kind.UCHAR: "u1", Kind.SHORT: "i2", Kind.USHORT: "u2",
    Kind.LONG: "i4", Kind.ULONG: "u4", Kind.FLOAT: "f4", Kind.DOUBLE: "f8", Kind.ENUM: "u2",
}  # fmt: skip


class AnalogueRecord(Record):
    """ai and ao."""

    __slots__ = (
        "_adel", "_alarm_level", "_archived", "_clamps", "_hyst", "_limits", "_mdel", "_monitored",
    )  # fmt: skip

    def _prepare(self) -> None:
        self._monitored = self._archived = self.value
        self._alarm_level: float | None = None
        self._configure()

    def _configure(self) -> None:
        setting = self._setting
        self._mdel, self._adel, self._hyst = setting("MDEL"), setting("ADEL"), setting("HYST")
        self._clamps = self._drive_limits()
        self._limits = tuple(
            (setting(limit), sign, (Severity(setting(severity)), status))
            for limit, severity, status, sign in _LIMITS
            if setting(severity)
        )

    def raw_field(self, name: str) -> Any:
        match name:
            case "MLST":
                return self._monitored
            case "ALST":
                return self._archived
            case "LALM" if self._alarm_level is not None:
                return self._alarm_level
            case "LALM" | "OVAL" | "PVAL":
                return self.value
            case "RVAL" | "ORAW" if self.definition.type == "ao" and not self.undefined:
                rounded = self.value + math.copysign(0.5, self.value)
                return int(min(max(rounded, _LONG_MIN), _LONG_MAX))
        return super().raw_field(name)

    def _store(self, value: Any) -> int:
        self.value = value = float(value)
        self.undefined = value != value
        return self._deadbands(value)

    def _deadbands(self, value: float) -> int:
        events = 0
        change = abs(value - self._monitored)
        if change > self._mdel or (
            change != change and _jumped(value, self._monitored, self._mdel)
        ):
            self._monitored = value
            events = DBE_VALUE
        change = abs(value - self._archived)
        if change > self._adel or (change != change and _jumped(value, self._archived, self._adel)):
            self._archived = value
            events |= DBE_LOG
        return events

    def _own_alarm(self) -> tuple[Severity, Status] | None:
        for level, sign, alarm in self._limits:
            excess = (self.value - level) * sign
            if excess >= 0 or (level == self._alarm_level and excess >= -self._hyst):
                self._alarm_level = level
                return alarm
        self._alarm_level = None
        return None

    def _accept(self, value: Any) -> Any:
        return self._clamp(parse_finite(value))

    def _clamp(self, value: float) -> float:
        low, high = self._clamps
        return low if value < low else high if value > high else value

    def _drive_limits(self) -> tuple[float, float]:
        """Those that the template or a client gave, but never the IOC's own range."""
        if "DRVL" not in self.field_types:
            return _UNLIMITED
        low, high = self._setting("DRVL"), self._setting("DRVH")
        if self.range and self.definition.fields.keys().isdisjoint(("DRVL", "DRVH")):
            low = low if "DRVL" in self._tuned else -math.inf
            high = high if "DRVH" in self._tuned else math.inf
        return (low, high) if high > low else _UNLIMITED

    def _check_tuning(self, name: str, value: Any) -> None:
        if name == "HYST" and value < 0:
            raise ValueError("HYST cannot be negative")


def _jumped(value: float, last: float, deadband: float) -> bool:
    """Decide on an event when the difference is NaN: one value is NaN, or both are infinite."""
    return math.isnan(value) != math.isnan(last) or deadband < 0


class LongRecord(AnalogueRecord):
    """longin and longout."""

    __slots__ = ()

    def _store(self, value: Any) -> int:
        self.undefined = value != value
        if self.undefined:
            return 0
        if not _LONG_MIN <= value <= _LONG_MAX:
            if isinstance(value, int):  # a counter rolls over, as it does in C
                value = (value - _LONG_MIN) % 2**32 + _LONG_MIN
            else:
                value = _LONG_MAX if value > 0 else _LONG_MIN
        self.value = value = int(value)
        return self._deadbands(value)

    def _accept(self, value: Any) -> Any:
        return parse_integer(self._clamp(parse_finite(value)), _LONG_MIN, _LONG_MAX)


class EnumRecord(Record):
    """bi, bo, mbbi and mbbo."""

    __slots__ = ("_severities", "_states", "_unknown")

    @property
    def states(self) -> tuple[str, ...]:
        return self._states

    def _prepare(self) -> None:
        self._configure()

    def _configure(self) -> None:
        setting = self._setting
        if "ZNAM" in self.field_types:
            self._states: tuple[str, ...] = (setting("ZNAM"), setting("ONAM"))
            self._severities: tuple[int, ...] = (setting("ZSV"), setting("OSV"))
            self._unknown = 0
        else:
            names = [setting(name) for name in STATE_NAMES]
            while names and not names[-1]:
                names.pop()
            self._states = tuple(names)
            self._severities = tuple(setting(name) for name in STATE_SEVERITIES)
            self._unknown = setting("UNSV")

    def raw_field(self, name: str) -> Any:
        match name:
            case "MLST" | "LALM":
                return self.value
            case "SDEF":
                return int(bool(self._states) or any(map(self._setting, STATE_VALUES)))
            case "MASK" if "NOBT" in self.field_types:
                return (1 << min(self._setting("NOBT"), 32)) - 1
            case "RVAL" | "ORAW" if self.definition.type in OUTPUT_TYPES:
                coded = "SDEF" in self.field_types and self.raw_field("SDEF") and self.value < 16
                return self._setting(STATE_VALUES[self.value]) if coded else self.value
        return super().raw_field(name)

    def _store(self, value: Any) -> int:
        if isinstance(value, str):
            value = parse_choice(value, self._states)
        self.undefined = not 0 <= value <= 0xFFFF
        if self.undefined:
            return 0
        index = int(bool(value)) if len(self._severities) == 2 else int(value)
        before, self.value = self.value, index
        return _CHANGED if index != before else 0

    def _own_alarm(self) -> tuple[Severity, Status] | None:
        severity = self._severities[self.value] if self.value < 16 else self._unknown
        return (Severity(severity), Status.STATE) if severity else None

    def _accept(self, value: Any) -> Any:
        if len(self._severities) == 2 and value not in self._states:
            with suppress(ValueError):  # another IOC's link may send any number for "true"
                return int(parse_finite(value) != 0)
        index = parse_choice(value, self._states or [str(number) for number in range(16)])
        if len(self._severities) > 2 and self._states and not self._states[index]:
            raise ValueError(f"state {index} is not defined")
        return index


class StringRecord(Record):
    """stringin, stringout, lsi and lso."""

    __slots__ = ("_always", "_max_bytes")

    def _prepare(self) -> None:
        is_long = "SIZV" in self.field_types
        self._max_bytes = (self._setting("SIZV") if is_long else STRING_BYTES) - 1
        self.value = cut_text(self.value, self._max_bytes)
        self._always: int = _always_posted(self)

    def raw_field(self, name: str) -> Any:
        if name == "OVAL":
            return self.value
        if name in ("LEN", "OLEN"):
            return 0 if self.undefined else len(self.value.encode()) + 1
        return super().raw_field(name)

    def _store(self, value: Any) -> int:
        before, self.value = self.value, cut_text(str(value), self._max_bytes)
        self.undefined = False
        if self.value == before:
            return self._always
        if len(self.value.encode()) != len(before.encode()):
            self._post_field("LEN", _CHANGED)
        return _CHANGED

    def _accept(self, value: Any) -> Any:
        return parse_text(value, self._max_bytes)


class WaveformRecord(Record):
    """An array of up to NELM elements. Its value is a numpy array of its own."""

    __slots__ = ("_always", "_capacity", "_kind")

    def _prepare(self) -> None:
        self._kind = Kind[self.get_field("FTVL")]
        self._capacity = self._setting("NELM")
        self._always: int = _always_posted(self)
        constants, self.value = self.value, np.empty(0, _ELEMENTS[self._kind])
        if constants:
            is_text = self._kind in (Kind.CHAR, Kind.UCHAR) and isinstance(constants[0], str)
            self._store(self._accept(constants[0] if is_text else constants[: self._capacity]))

    def raw_field(self, name: str) -> Any:
        return len(self.value) if name == "NORD" else super().raw_field(name)

    def _store(self, value: Any) -> int:
        if self._kind is Kind.STRING:
            texts = [value] if isinstance(value, str) else value
            value = [cut_text(str(text), STRING_BYTES - 1) for text in texts]
        elif isinstance(value, str):
            value = np.frombuffer(cut_text(value, self._capacity - 1).encode() + b"\0", "u1")
        before = self.value
        with np.errstate(invalid="ignore", over="ignore"):
            self.value = np.ravel(value)[: self._capacity].astype(before.dtype)
        self.undefined = False
        if len(self.value) != len(before):
            self._post_field("NORD", _CHANGED)
        return _CHANGED if self._always == _CHANGED or self._differs(before) else self._always

    def _accept(self, value: Any) -> Any:
        if isinstance(value, str) and self._kind in (Kind.CHAR, Kind.UCHAR):
            return parse_text(value, self._capacity - 1)
        values = np.ravel(value)
        if len(values) > self._capacity:
            raise ValueError(f"{len(values)} elements are more than its {self._capacity}")
        if self._kind is Kind.STRING:
            return [parse_text(each, STRING_BYTES - 1) for each in values.tolist()]
        is_numeric = values.dtype.kind in "iuf"
        numbers = np.array(values if is_numeric else [*map(parse_finite, values.tolist())], "f8")
        # Channel Access has one type for signed and unsigned bytes.
        low, high = (-128, 255) if self._kind in (Kind.CHAR, Kind.UCHAR) else RANGES[self._kind]
        if beyond := numbers[~((low <= numbers) & (numbers <= high))].tolist():
            raise ValueError(f"{beyond[0]:g} is outside {low:g} to {high:g}")
        return numbers.astype("i8") if self._kind in INTEGER_RANGES else numbers

    def _differs(self, before: Any) -> bool:
        return not np.array_equal(self.value, before, equal_nan=before.dtype.kind == "f")


def _always_posted(record: Record) -> int:
    """Return the events that even an unchanged value is worth."""
    events = {"MPST": DBE_VALUE, "APST": DBE_LOG}
    return sum(event for name, event in events.items() if record.get_field(name) == "Always")


RECORD_CLASSES: Mapping[str, type[Record]] = {
    **dict.fromkeys(("ai", "ao"), AnalogueRecord),
    **dict.fromkeys(("longin", "longout"), LongRecord),
    **dict.fromkeys(("bi", "bo", "mbbi", "mbbo"), EnumRecord),
    **dict.fromkeys(("stringin", "stringout", "lsi", "lso"), StringRecord),
    "waveform": WaveformRecord,
}
