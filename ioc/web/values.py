"""Records as a browser is told of them."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ioc.epics import Record, Severity, Status
from ioc.export.catalogue import Pv
from ioc.export.panels.cards import is_curve
from ioc.text import printable

_MOST_ELEMENTS_AS_TEXT = 32
_MOST_POINTS = 4000


def describe(pv: Pv) -> dict[str, str]:
    """What does not change. The page styles a few signals, such as `state`, by their key."""
    form = "text" if isinstance(pv.record.value, str) or pv.type == "waveform" else "number"
    return {"key": pv.key, "about": pv.description, "form": "choice" if pv.states else form}


def reading(pv: Pv) -> tuple[str, str, int, str]:
    """The text, unit, severity and status. An invalid value has no text: it might be believed."""
    record = pv.record
    status = Status(record.status).name if record.severity else ""
    if record.severity == Severity.INVALID:
        return "", "", Severity.INVALID, status
    if is_curve(pv):  # the stamp tells the browser whether it has the latest points
        return str(record.stamp_ns), "", record.severity, status
    unit = record.raw_field("EGU") if "EGU" in record.field_types else ""
    return _text(record), unit, record.severity, status


class Curves:
    """Waveforms as JSON. Each is written once, however many browsers ask for it."""

    def __init__(self) -> None:
        self._written: dict[str, tuple[int, str]] = {}

    def since(self, time_s: float, records: Iterable[Record]) -> str:
        newer = (each for each in records if each.stamp_ns > (time_s - 0.001) * 1e9)
        return "{" + ",".join(map(self._entry, newer)) + "}"

    def _entry(self, record: Record) -> str:
        stamp_ns, text = self._written.get(record.name, (0, ""))
        if stamp_ns != record.stamp_ns:
            points = "" if record.severity == Severity.INVALID else _points(record.value)
            text = f'{json.dumps(record.name)}:{{"stamp":"{record.stamp_ns}","points":[{points}]}}'
            self._written[record.name] = record.stamp_ns, text
        return text


def _points(waveform: Any) -> str:
    """With as many digits as a plot of them can show."""
    numbers = waveform[:: math.ceil(len(waveform) / _MOST_POINTS) or 1].astype(float)
    numbers[~np.isfinite(numbers)] = math.nan
    digits = 17
    if (valid := numbers[~np.isnan(numbers)]).size and valid.min() < valid.max():
        spread = float(valid.max()) - float(valid.min())
        digits = min(17, 5 + int(math.log10(1 + np.abs(valid).max() / spread)))
    return (f"%.{digits}g," * len(numbers) % tuple(numbers.tolist()))[:-1].replace("nan", "null")


def _text(record: Record) -> str:
    value: Any = record.value
    if isinstance(value, float):
        places = record.raw_field("PREC")
        return f"{value:z.{places}f}" if abs(value) < 1e15 else f"{value:.6g}"
    if isinstance(value, int):
        return "".join(record.states[value : value + 1]) or str(value)
    if isinstance(value, str):
        return value if value.isprintable() else printable(value)
    if value.dtype.itemsize == 1:
        return printable(value.tobytes().partition(b"\0")[0].decode(errors="replace"))
    return printable(", ".join(map(str, value[:_MOST_ELEMENTS_AS_TEXT])))
