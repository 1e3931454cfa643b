"""Turns what a client or a template wrote into a value, or says why it is not one."""

import math
import re
from collections.abc import Sequence

_DECIMAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f]{1,16}", re.I)

STRING_BYTES = 40
"""A Channel Access string, with its closing NUL."""


def parse_number(value: object) -> float:
    """Read a number, which may be NaN or infinite. "1,5" and "5 ns" are not numbers."""
    if isinstance(value, str):
        text = value.strip()
        if _DECIMAL.fullmatch(text):
            return float(text)
        if _HEXADECIMAL.fullmatch(text):
            return float(int(text, 16))
    else:
        try:
            return float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            pass
    raise ValueError(f"{value!r} is not a number")


def parse_finite(value: object) -> float:
    number = value if type(value) is float else parse_number(value)
    if not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number")
    return number


def parse_integer(value: object, low: int, high: int) -> int:
    """Read an integer; a fraction is dropped, as in EPICS base."""
    number = int(parse_finite(value))
    if not low <= number <= high:
        raise ValueError(f"{value!r} is outside {low} to {high}")
    return number


def parse_choice(value: object, choices: Sequence[str]) -> int:
    """Read a state, given by name or by index."""
    if isinstance(value, str) and value and value in choices:
        return choices.index(value)
    try:
        index = parse_finite(value)
    except ValueError:
        index = -1.0
    if index.is_integer() and 0 <= index < len(choices):
        return int(index)
    names = ", ".join(choice or str(number) for number, choice in enumerate(choices) if choice)
    raise ValueError(f"{value!r} is not one of {names or '0, 1'}")


def parse_text(value: object, max_bytes: int) -> str:
    text = value if isinstance(value, str) else str(value)
    if "\0" in text:
        raise ValueError("text cannot hold a NUL character")
    size = len(text.encode())
    if size > max_bytes:
        raise ValueError(f"{text[:80]!r} takes {size} bytes, and at most {max_bytes} fit")
    return text


def cut_text(text: str, max_bytes: int) -> str:
    """Shorten text to fit, between two characters."""
    if text.isascii():
        return text[:max_bytes]
    return text.encode(errors="replace")[:max_bytes].decode(errors="ignore")
