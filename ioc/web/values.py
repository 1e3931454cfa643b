"""Records as a browser is told of them."""

import math
from collections.abc import Iterable
from typing import Any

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
    if is_curve(pv):  # the stamp tells the browser when to ask for the points again
        return str(record.stamp_ns), "", record.severity, status
    unit = record.raw_field("EGU") if "EGU" in record.field_types else ""
    return _text(record), unit, record.severity, status


def points(record: Record) -> list[float | None]:
    if record.severity == Severity.INVALID:
        return []
    stride = math.ceil(len(record.value) / _MOST_POINTS) or 1
    return finite(record.value[::stride].tolist())


def finite(numbers: Iterable[float]) -> list[float | None]:
    """JSON has neither NaN nor infinity."""
    return [number if math.isfinite(number) else None for number in numbers]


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
