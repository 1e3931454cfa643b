"""Says in a user's terms what pydantic refused, and what to write instead."""

import difflib
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any

_QUANTITY = re.compile(r"([-+]?\d{1,20}(?:[.,]\d{1,20})?(?:[eE][-+]?\d{1,2})?) *(\S*)")
_POWERS = (
    {"Hz": 0, "hz": 0, "kHz": 3, "MHz": 6, "GHz": 9},
    {"s": 0, "ms": -3, "us": -6, "µs": -6, "ns": -9, "ps": -12, "fs": -15},
    {"km": 3, "m": 0, "cm": -2, "mm": -3, "nm": -9},
)
_BOUNDS = {
    "greater_than": ("more than", "gt"),
    "greater_than_equal": ("at least", "ge"),
    "less_than": ("less than", "lt"),
    "less_than_equal": ("at most", "le"),
}
_WANTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "a file name",
    "dict": "keys with values",
    "mapping": "keys with values",
    "model": "keys with values",
    "list": "a list, such as [1, 2]",
    "tuple": "a list, such as [1, 2]",
    "set": "a list, such as [1, 2]",
    "frozen": "a list, such as [1, 2]",
}


def quoted(value: object) -> str:
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    text = str(value)
    return f'"{text}"' if len(text) <= 70 else f'"{text[:67]}..."'


def closest(word: str, choices: Collection[str]) -> str | None:
    """The choice that was probably meant: misspelt, in another case, or without its unit."""
    by_lower = {choice.lower(): choice for choice in choices}
    word = word.lower()[:80]
    if word in by_lower:
        return by_lower[word]
    stems = [lower for lower in by_lower if lower.rpartition("_")[0] == word]
    matches = stems or difflib.get_close_matches(
        word, by_lower, n=1, cutoff=0.7 if len(word) > 3 else 0.66
    )
    return by_lower[matches[0]] if matches else None


def not_a_choice(value: object, choices: Collection[str]) -> str:
    listed = ", ".join(choices)
    if value is None:
        return f"has no value; choose from {listed}"
    meant = closest(str(value), choices)
    return f"{quoted(value)} is not one of {listed}" + (f"; did you mean {meant}?" if meant else "")


def unknown_key(key: str, value: object, meant: str | None, known: Collection[str]) -> str:
    if meant:
        return f"unknown key; did you mean {meant}?"
    if value is None and key[:1].isdigit():
        return "unknown key; inside { } a comma ends a value, so write a decimal point"
    if value is None and (":" in key or "=" in key):
        return "unknown key; write key: value, with a space after the colon"
    return f"unknown key; the keys here are {', '.join(known) or 'none'}"


def refusal(error: Mapping[str, Any], key: str) -> str:
    """Reword one of pydantic's errors about the value of `key`."""
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "missing":
        return "is required"
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if value is None:
        return "has no value; give one or delete the key"
    if kind in _BOUNDS:
        words, name = _BOUNDS[kind]
        return f"must be {words} {context[name]:g}, not {quoted(value)}"
    if kind == "float_parsing":
        return f"{quoted(value)} is not a number; {_number_advice(value, key)}"
    wanted = _WANTED.get(kind.split("_")[0])
    if wanted and kind.endswith(("_type", "_parsing", "_from_float")):
        braces = wanted == "text" and isinstance(value, Mapping | list)
        advice = "; put quotes around text that begins with { or [" if braces else ""
        return f"needs {wanted}, not {quoted(value)}{advice}"
    message = str(error["msg"])
    return f"{quoted(value)} is refused: {message[:1].lower()}{message[1:]}"


def _number_advice(text: str, key: str) -> str:
    general = "write digits with a decimal point and no unit, such as 0.5 or 1.3e9"
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match or re.search(r"[1-9]\d*,\d{3}$", match[1]):  # 1,300 may mean 1.3 or 1300
        return general
    power = _power_of_ten(match[2], "" if "_per_" in key else key.rpartition("_")[2])
    if power is None:
        return general
    number = Decimal(match[1].replace(",", ".")).scaleb(power).normalize()
    plain = -4 < number.adjusted() < 6
    return "write " + (f"{number:f}" if plain else number.to_eng_string().lower().replace("+", ""))


def _power_of_ten(written_unit: str, key_unit: str) -> int | None:
    for powers in _POWERS:
        if written_unit in powers and key_unit in powers:
            return powers[written_unit] - powers[key_unit]
    return 0 if written_unit.lower() in ("", key_unit) else None
