"""Converts a field's value to the type that a client asks for, and back, as EPICS base does."""

import math
import struct
from collections.abc import Mapping
from itertools import takewhile
from typing import Any, Final

import numpy as np

from ioc.epics.ca.protocol import metadata_size
from ioc.epics.fields.field import Kind
from ioc.epics.fields.values import STRING_BYTES, cut_text, parse_number
from ioc.epics.records.channel import Channel

# The plain DBR types, and for each its code in `struct` and in numpy.
STRING, SHORT, FLOAT, ENUM, CHAR, LONG, DOUBLE = range(7)
CODES: Final = ("40s", "h", "f", "H", "B", "i", "d")
_SCALARS: Final = tuple(struct.Struct(">" + code) for code in CODES)
SIZES: Final = tuple(scalar.size for scalar in _SCALARS)

NATIVE_TYPES: Final[Mapping[Kind, int]] = {
    Kind.STRING: STRING, Kind.CHAR: CHAR, Kind.UCHAR: CHAR, Kind.SHORT: SHORT, Kind.USHORT: LONG,
    Kind.LONG: LONG, Kind.ULONG: DOUBLE, Kind.FLOAT: FLOAT, Kind.DOUBLE: DOUBLE, Kind.ENUM: ENUM,
}  # fmt: skip
ACKNOWLEDGEMENTS: Final = {35: "ACKT", 36: "ACKS"}  # DBR_PUT_ACKT and DBR_PUT_ACKS
_FLOAT_MAX: Final = float(np.finfo("f4").max)


def encode_elements(channel: Channel, plain: int, limit: int) -> bytes:
    """Return up to `limit` elements of the value, or raise ValueError if they do not convert."""
    value = channel.value()
    values = value[:limit] if channel.is_array else (value,)
    if plain == STRING:
        texts = (cut_text(_as_text(channel, each), STRING_BYTES - 1) for each in values)
        return b"".join(text.encode().ljust(STRING_BYTES, b"\0") for text in texts)
    if channel.kind is Kind.STRING:
        if plain == ENUM:
            raise ValueError("text has no states")
        values = [parse_number(text) if text else 0.0 for text in values]
    return cast(values, plain).tobytes()


def cast(numbers: Any, plain: int) -> np.ndarray[Any, Any]:
    """Convert as C does, dropping fractions and high bits."""
    array = np.asarray(numbers)
    with np.errstate(invalid="ignore", over="ignore"):
        if plain == FLOAT:
            array = np.where(
                np.isfinite(array), array.astype("f8").clip(-_FLOAT_MAX, _FLOAT_MAX), array
            )
        elif plain != DOUBLE and array.dtype.kind == "f":
            array = array.astype("i4")
        converted: np.ndarray[Any, Any] = array.astype(">" + CODES[plain])
    return converted


def decode_put(channel: Channel, dbr: int, count: int, payload: bytes | bytearray) -> Any:
    """Return the text, number or array that a client sent, or raise ValueError."""
    if dbr in ACKNOWLEDGEMENTS:
        dbr = ENUM
    elif dbr > 34:
        raise ValueError(f"a put of DBR type {dbr} is not supported")
    elif dbr > DOUBLE:  # as in base, an alarm, a stamp or limits before the value are ignored
        dbr, payload = dbr % 7, payload[metadata_size(dbr) :]
    if count > channel.capacity or not (count or channel.is_array):
        raise ValueError(f"a put of {count} elements does not fit")
    # libca sends a single string only up to its NUL.
    if len(payload) < (count * SIZES[dbr] if dbr != STRING or count > 1 else count):
        raise ValueError("the put holds no value")
    if dbr == STRING:
        starts = range(0, count * STRING_BYTES, STRING_BYTES)
        texts = [_text(payload[at : at + STRING_BYTES]) for at in starts]
        if channel.is_long_string and count != 1:
            raise ValueError("a long string must be put as characters")
        return texts if channel.is_array and not channel.is_long_string else texts[0]
    if channel.is_array:
        numbers = np.frombuffer(payload, ">" + CODES[dbr], count)
        return _characters(numbers) if channel.is_long_string else numbers
    number = _SCALARS[dbr].unpack_from(payload)[0]
    if channel.kind is Kind.STRING and dbr in (FLOAT, DOUBLE):
        return format_double(number, 6)
    return number


def _text(data: bytes | bytearray) -> str:
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:  # older display managers send Latin-1
        return data.decode("latin-1")


def _characters(numbers: np.ndarray[Any, Any]) -> str:
    """Bytes, in any type of number, or the UTF-16 code units that Phoebus sends as int[]."""
    codes = list(takewhile(bool, numbers.tolist()))
    if not all(-128 <= code <= 0xFFFF and code == int(code) for code in codes):
        raise ValueError("a long string must be put as characters")
    if max(codes, default=0) < 256:
        return _text(bytes(int(code) % 256 for code in codes))
    return np.array(codes).astype(">u2").tobytes().decode("utf-16-be")


def format_double(value: float, precision: int) -> str:
    """Write a number with PREC decimals, with the thresholds and rounding of base."""
    size = abs(value)
    if precision > 8 or size > 1e16:
        return f"{value:{precision + 7}.{precision}e}"
    if size > 1e7 or math.isnan(value):
        return f"{value:.{min(precision, 3)}f}"
    whole, scale = int(size), 10**precision
    whole, fraction = divmod(whole * scale + (int((size - whole) * scale * 10) + 5) // 10, scale)
    return "-" * (value < 0) + (f"{whole}.{fraction:0{precision}}" if precision else f"{whole}")


def _as_text(channel: Channel, value: Any) -> str:
    if channel.kind in (Kind.FLOAT, Kind.DOUBLE):
        return format_double(float(value), channel.precision())
    if channel.kind is not Kind.ENUM or channel.is_array:
        return str(value)
    states = channel.states()
    if value < len(states):
        return states[int(value)]
    return "" if value < 16 else "Illegal Value"
