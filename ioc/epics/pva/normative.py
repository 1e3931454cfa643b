"""A channel as an NTScalar, NTScalarArray or NTEnum, laid out and filled as QSRV2 does."""

import math
import time
from functools import cache
from typing import Any, Final

import numpy as np
from p4p import Type, Value

from ioc.epics.fields.alarms import Severity, Status
from ioc.epics.fields.field import INTEGER_RANGES, Kind
from ioc.epics.records.channel import Channel

_CODES: Final = {
    Kind.STRING: "s", Kind.CHAR: "b", Kind.UCHAR: "B", Kind.SHORT: "h", Kind.USHORT: "H",
    Kind.LONG: "i", Kind.ULONG: "I", Kind.FLOAT: "f", Kind.DOUBLE: "d", Kind.ENUM: "H",
}  # fmt: skip
_ENUM: Final = "enum"
_FORMS: Final = ["Default", "String", "Binary", "Decimal", "Hex", "Exponential", "Engineering"]
# pvAccess knows only where an alarm arose: 1 is the device, 2 its driver, 3 the record and 4 the
# database. The name of the status goes in the message.
_ORIGINS: Final = {
    Status[name]: origin
    for origin, names in enumerate(
        (
            "NO_ALARM",
            "READ WRITE HIHI HIGH LOLO LOW STATE COS HWLIMIT",
            "COMM TIMEOUT UDF",
            "CALC SCAN LINK SOFT BAD_SUB",
            "DISABLE SIMM READ_ACCESS WRITE_ACCESS",
        )
    )
    for name in names.split()
}
_ALARM: Final = ("S", "alarm_t", [("severity", "i"), ("status", "i"), ("message", "s")])
_STAMP: Final = ("S", "time_t", [("secondsPastEpoch", "l"), ("nanoseconds", "i"), ("userTag", "i")])
_REFUSAL: Final = Type(
    [("value", "s"), ("alarm", _ALARM), ("timeStamp", _STAMP)], id="NoReadAccess"
)
_LEVELS: Final = ("lowAlarm", "lowWarning", "highWarning", "highAlarm")
_LIMITS: Final = (
    *("display.limitLow", "display.limitHigh", "control.limitLow", "control.limitHigh"),
    *(f"valueAlarm.{level}Limit" for level in reversed(_LEVELS)),
)


class Layout:
    """Moves one channel's value, alarm and properties into a p4p Value, and a put's out of one."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        info = channel.record.definition.info if channel.field == "VAL" else {}
        self._form = info.get("Q:form", "Default")
        self._code = _CODES[channel.kind]
        self._is_text = (
            channel.kind is Kind.CHAR and channel.capacity > 1 and self._form == "String"
        )
        if self._is_text:
            self._code = "s"
        elif channel.capacity != 1:
            self._code = "a" + self._code
        elif channel.kind is Kind.ENUM and not channel.is_array:
            self._code = _ENUM
        self._key = "value.index" if self._code == _ENUM else "value"

    def empty(self) -> Value:
        return Value(_type(self._code))

    def whole(self) -> Value:
        value = self.empty()
        self.fill_value(value)
        self.fill_alarm(value)
        self.fill_properties(value)
        value["timeStamp.userTag"] = 0
        return value

    def fill_value(self, value: Value) -> None:
        channel = self._channel
        value[self._key] = self._array() if channel.is_array else channel.value()
        seconds, nanoseconds = divmod(channel.stamp_ns(), 1_000_000_000)
        value["timeStamp.secondsPastEpoch"] = seconds
        value["timeStamp.nanoseconds"] = nanoseconds

    def fill_alarm(self, value: Value) -> None:
        record = self._channel.record
        value["alarm.severity"] = int(record.severity)
        value["alarm.status"] = _ORIGINS[record.status]
        value["alarm.message"] = record.status.name if record.status else ""

    def fill_properties(self, value: Value) -> None:
        channel = self._channel
        value["display.description"] = channel.record.raw_field("DESC")
        if self._code == _ENUM:
            value["value.choices"] = list(channel.states())
            return
        value["display.units"] = channel.units()
        if self._code[-1] == "s":
            return
        value["display.precision"] = channel.precision()
        value["display.form.choices"] = _FORMS
        value["display.form.index"] = _FORMS.index(self._form) if self._form in _FORMS else 0
        alarms = channel.alarm_limits() if "HIHI" in channel.record.field_types else [0] * 4
        limits = (*channel.display_limits(), *channel.control_limits(), *alarms)
        for name, limit in zip(_LIMITS, limits, strict=True):
            if bounds := INTEGER_RANGES.get(channel.kind):
                limit = 0 if math.isnan(limit) else int(min(max(limit, bounds[0]), bounds[1]))
            value[name] = limit

    def is_in(self, put: Value) -> bool:
        return bool(put.changed(self._key))

    def take(self, put: Value) -> Any:
        """Return what a client put, or raise ValueError."""
        if not self.is_in(put):  # QSRV2 would write a zero
            raise ValueError("the put holds no value")
        new = put[self._key]
        new = [] if new is None else new  # an empty array
        if self._channel.is_long_string and self._code == "ab":
            return np.asarray(new, "i1").tobytes().partition(b"\0")[0].decode()
        return new

    def _array(self) -> Any:
        array = self._channel.value()
        if self._channel.is_long_string and 0 in array:
            array = array[: array.tolist().index(0) + 1]
        if self._is_text:
            return array.tobytes().partition(b"\0")[0].decode(errors="replace")
        if self._channel.capacity == 1:
            return array.tolist()[0] if len(array) else "" if self._code == "s" else 0
        return array.tolist() if self._code == "as" else np.ascontiguousarray(array)


def no_read_access() -> Value:
    """What stands in for a channel that its client may not read, since p4p cannot fail a get.

    It is of no normative type, so that no library takes it for a reading. Its `value` is text
    because a client then sends its put, and is told why not: with none, or a union, some hang.
    """
    text, origin = "no read access", _ORIGINS[Status.READ_ACCESS]
    alarm = {"severity": int(Severity.INVALID), "status": origin, "message": text}
    stamp = {"secondsPastEpoch": int(time.time())}
    return Value(_REFUSAL, {"value": text, "alarm": alarm, "timeStamp": stamp})


@cache  # also because a PV takes only values of the very type that it was opened with
def _type(code: str) -> Type:
    def structure(name: str | None, **members: Any) -> tuple[str, str | None, list[Any]]:
        return "S", name, list(members.items())

    enum = structure("enum_t", index="i", choices="as")
    members: dict[str, Any] = {
        "value": enum if code == _ENUM else code,
        "alarm": _ALARM,
        "timeStamp": _STAMP,
    }
    if code == _ENUM:
        members["display"] = structure(None, description="s")
        return Type(list(members.items()), id="epics:nt/NTEnum:1.0")
    element, texts = code[-1], {"description": "s", "units": "s"}
    members["display"] = structure(None, **texts)
    if element != "s":
        limits = {"limitLow": element, "limitHigh": element}
        members["display"] = structure(None, **limits, **texts, precision="i", form=enum)
        members["control"] = structure(None, **limits, minStep=element)
        members["valueAlarm"] = structure(
            None,
            active="?",
            **{f"{level}Limit": element for level in _LEVELS},
            **{f"{level}Severity": "i" for level in _LEVELS},
            hysteresis="d",
        )
    name = "NTScalarArray" if code[0] == "a" else "NTScalar"
    return Type(list(members.items()), id=f"epics:nt/{name}:1.0")
