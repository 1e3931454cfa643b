"""Builds, once for each kind of request, the function that encodes a channel's present value."""

import math
import struct
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, Final

from ioc.epics.ca import protocol
from ioc.epics.ca.conversion import (
    ACKNOWLEDGEMENTS,
    CHAR,
    CODES,
    DOUBLE,
    FLOAT,
    NATIVE_TYPES,
    SIZES,
    STRING,
    cast,
    encode_elements,
)
from ioc.epics.ca.protocol import GETFAIL, NORMAL, data_header
from ioc.epics.fields.values import STRING_BYTES, cut_text
from ioc.epics.records.channel import Channel
from ioc.epics.records.filters import NO_FILTERS
from ioc.epics.records.record import EPICS_EPOCH_NS, Record

Reader = Callable[[], tuple[bytes, bytes]]
"""Returns a message in two parts, between which goes the client's four-byte id."""

# A DBR type is 7 times its family, plus the plain type of its value.
_PLAIN, _STATUS, _TIME = range(3)
_ACKNOWLEDGED_STRING: Final = 37
_CLASS_NAME: Final = 38
LAST_DBR_TYPE: Final = 38
_UNITS_BYTES: Final = 8  # with the closing NUL
_TRIMMED: Final = (CHAR, 7 * _TIME + CHAR)  # in these, base ends a long string at its NUL
_LIMITS: Final = (
    "lower_disp_limit", "upper_disp_limit", "lower_ctrl_limit", "upper_ctrl_limit",
    "upper_alarm_limit", "upper_warning_limit", "lower_warning_limit", "lower_alarm_limit",
)  # fmt: skip
_ALARM_AND_STAMP: Final = struct.Struct(">HHII")


def reply_size(dbr: int, count: int) -> int:
    if dbr in ACKNOWLEDGEMENTS:
        return 2 * count
    if dbr >= _ACKNOWLEDGED_STRING:
        return 8 * (dbr == _ACKNOWLEDGED_STRING) + STRING_BYTES * count
    return protocol.metadata_size(dbr) + SIZES[dbr % 7] * count


def make_reader(channel: Channel, command: int, dbr: int, count: int) -> Reader:
    """A count of 0 asks for as many elements as there are; any other is padded with zeros."""
    family, plain = divmod(dbr, 7)
    is_native = channel.field == "VAL" and plain == NATIVE_TYPES[channel.kind] != STRING
    is_simple = not channel.is_array and count < 2 and channel.filters is NO_FILTERS
    if is_native and is_simple and family in (_PLAIN, _TIME):
        return _packed_reader(channel.record, command, dbr)

    def read() -> tuple[bytes, bytes]:
        try:
            return _message(command, dbr, *_payload(channel, dbr, count), NORMAL)
        except ValueError:
            return failure(command, dbr, count, GETFAIL)

    return read


def failure(command: int, dbr: int, count: int, status: int) -> tuple[bytes, bytes]:
    """Clients expect a failed read to have a payload of the full size."""
    return _message(command, dbr, count, bytes(reply_size(dbr, count or 1)), status)


def _packed_reader(record: Record, command: int, dbr: int) -> Reader:
    """The common case, a number in its own type, in a single call to `struct`."""
    head, pack = _packing(command, dbr)

    def read_plain() -> tuple[bytes, bytes]:
        return head, pack(record.value)

    def read_stamped() -> tuple[bytes, bytes]:
        seconds, nanoseconds = divmod(record.stamp_ns - EPICS_EPOCH_NS, 1_000_000_000)
        return head, pack(record.status, record.severity, seconds, nanoseconds, record.value)

    return read_plain if dbr < 7 else read_stamped


@cache
def _packing(command: int, dbr: int) -> tuple[bytes, Callable[..., bytes]]:
    prefix = f">HHII{protocol.metadata_size(dbr) - 12}x" if dbr >= 7 else ">"
    layout = prefix + CODES[dbr % 7]
    packer = struct.Struct(f"{layout}{-struct.calcsize(layout) % 8}x")
    return data_header(command, packer.size, dbr, 1, NORMAL)[0], packer.pack


def _message(command: int, dbr: int, count: int, data: bytes, status: int) -> tuple[bytes, bytes]:
    padding = bytes(-len(data) % 8)
    head, extension = data_header(command, len(data) + len(padding), dbr, count, status)
    return head, b"".join((extension, data, padding))


def _payload(channel: Channel, dbr: int, count: int) -> tuple[int, bytes]:
    record = channel.record
    if dbr in ACKNOWLEDGEMENTS:
        raise ValueError("these types are for puts")
    if dbr == _CLASS_NAME:
        return count or 1, record.definition.type.encode().ljust(reply_size(dbr, count or 1), b"\0")
    plain = STRING if dbr == _ACKNOWLEDGED_STRING else dbr % 7
    elements = encode_elements(channel, plain, count or channel.capacity)
    if channel.is_long_string and not count and dbr in _TRIMMED and b"\0" in elements:
        elements = elements[: elements.index(0) + 1]
    count = count or len(elements) // SIZES[plain]
    # Never an empty payload: libca would take it for the end of the subscription.
    return count, _metadata(channel, dbr) + elements.ljust(SIZES[plain] * (count or 1), b"\0")


@lru_cache(maxsize=1024)  # numpy would take most of the time of a subscription
def _cast_limits(limits: tuple[float, ...], plain: int) -> list[Any]:
    if plain not in (FLOAT, DOUBLE):
        limits = tuple(0.0 if math.isnan(limit) else float(limit) for limit in limits)
    numbers = cast(limits, plain).tolist()
    return [bytes([number]) for number in numbers] if CODES[plain] == "B" else list(numbers)


def _metadata(channel: Channel, dbr: int) -> bytes:
    record = channel.record
    family, plain = divmod(dbr, 7)
    if family == _PLAIN:
        return b""
    if dbr == _ACKNOWLEDGED_STRING:
        return struct.pack(">4H", *map(record.raw_field, ("STAT", "SEVR", "ACKT", "ACKS")))
    if family == _TIME:
        stamp = divmod(channel.stamp_ns() - EPICS_EPOCH_NS, 1_000_000_000)
        packed = _ALARM_AND_STAMP.pack(record.status, record.severity, *stamp)
        return packed.ljust(protocol.metadata_size(dbr), b"\0")
    members: dict[str, Any] = {"status": record.status, "severity": record.severity}
    if family != _STATUS and plain != STRING:
        limits = (*channel.display_limits(), *channel.control_limits(), *channel.alarm_limits())
        members.update(zip(_LIMITS, _cast_limits(limits, plain), strict=True))
        units = cut_text(channel.units(), _UNITS_BYTES - 1)
        members.update(units=units.encode(), precision=channel.precision())
    return protocol.pack_metadata(dbr, members, channel.states())
