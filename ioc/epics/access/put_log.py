"""A client's put, in the text and JSON forms of caPutLog."""

import json
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Not strftime's %b, which follows the locale.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_UNSAFE_IN_WORD = re.compile(r"[^\w.@$+-]", re.A)


@dataclass(frozen=True, slots=True)
class PutEvent:
    time_s: float
    """When the put arrived, in Unix time."""
    host: str
    user: str
    address: str
    pv: str
    new: float | str | None
    """What the client asked for, an enum's state by name; None if it could not be decoded."""
    old: float | str | None
    refused: str | None = None
    """The reason, if the put was refused or its work failed."""

    def text(self) -> str:
        """Return one line of ASCII, in which no client's text can pass for another part."""
        local = time.localtime(self.time_s)
        stamp = time.strftime(f"%d-{_MONTHS[local.tm_mon - 1]}-%y %H:%M:%S", local)
        who = f"{_word(self.host or self.address)} {_word(self.user)}"
        line = f"{stamp} {who} {self.pv} new={_value(self.new)} old={_value(self.old)}"
        return line if self.refused is None else f"{line} refused={_value(self.refused)}"

    def json(self) -> dict[str, Any]:
        """Return caPutLog's keys, with `address` and, for a refusal, `refused`."""
        local = time.localtime(self.time_s)
        entry = {
            "date": time.strftime("%Y-%m-%d", local),
            "time": time.strftime("%H:%M:%S", local) + f".{int(self.time_s % 1 * 1000):03}",
            "host": self.host or self.address,
            "user": self.user,
            "address": self.address,
            "pv": self.pv,
            "new": _finite(self.new),
            "old": _finite(self.old),
        }
        return entry if self.refused is None else {**entry, "refused": self.refused}


PutLogger = Callable[[PutEvent], None]


def _word(text: str) -> str:
    return _UNSAFE_IN_WORD.sub(lambda match: f"\\u{ord(match[0]):04x}", text) or "-"


def _value(value: float | str | None) -> str:
    if isinstance(value, str):  # "=" is escaped so that even grep finds no forged "old="
        return json.dumps(value).replace("=", "\\u003d")
    return "?" if value is None else repr(value)


def _finite(value: float | str | None) -> float | str | None:
    """JSON has no NaN or infinity, so they go as text."""
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value
