"""Reads the Archiver Appliance's JSON: `[{"meta": {...}, "data": [{...}]}]`."""

import json
import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ioc.analysis import units
from ioc.analysis.log import Channel, Log, LogError, Series, shown

_INVALID = 3  # higher severities mark a disconnection, or archiving that was off
_SAMPLE = object()  # stands in the document for a sample that has been taken out


@dataclass(frozen=True)
class _Pv:
    series: Series
    fault: str | None


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*[{\]]|\{\s*["}])', text))


def open_archiver(text: str) -> Log:
    """A PV without samples is a channel too."""
    found: dict[str, list[_Pv]] = {}
    for pv in _parsed(text):
        found.setdefault(pv.series.name, []).append(pv)

    def read(chosen: Sequence[int]) -> list[Series]:
        wanted = [list(found.values())[number] for number in chosen]
        if fault := next((pv.fault for parts in wanted for pv in parts if pv.fault), None):
            raise LogError(fault)
        return [Series.joined([pv.series for pv in parts]) for parts in wanted]

    return Log("archiver", [Channel(name) for name in found], read)


def _parsed(text: str) -> list[_Pv]:
    """Each sample goes into an array as it is parsed, which takes a twentieth of the memory."""
    times_s, values = array("d"), array("d")

    def take(found: dict[str, Any]) -> object:
        nonlocal times_s, values
        if isinstance(data := found.get("data"), list):
            meta = found["meta"] if isinstance(found.get("meta"), dict) else {}
            name, unit = (
                str(meta.get("name") or "value"),
                units.canonical(str(meta.get("EGU") or "")),
            )
            series = Series(name, unit or None, np.asarray(times_s), np.asarray(values))
            times_s, values = array("d"), array("d")
            return _Pv(series, _fault(name, data))
        try:
            if "millis" in found:  # getData.qw
                time_s = float(found["millis"]) / 1e3
            else:
                time_s = float(found["secs"]) + float(found.get("nanos", 0)) * 1e-9
            usable = found["val"] is not None and int(found.get("severity", 0)) < _INVALID
            value = float(found["val"]) if usable else math.nan
            # The first sample after a reconnection tells when the connection was lost.
            lost_s = float(found["fields"].get("cnxlostepsecs", 0)) if "fields" in found else 0
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            return found
        if not math.isfinite(time_s):
            return found
        if lost_s and times_s and lost_s < time_s:
            times_s.append(max(lost_s, times_s[-1]))
            values.append(math.nan)
        times_s.append(time_s)
        values.append(value)
        return _SAMPLE

    try:
        document = json.loads(text, object_hook=take)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or not text[-50:].rstrip().endswith(("]", "}"))
        cause = f"is not valid JSON: {error.msg}{'; it ends too early' if cut else ''}"
        raise LogError(cause, error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise LogError("is nested too deeply, or has a number that is too long") from error
    entries = document if isinstance(document, list) else [document]
    if not all(isinstance(entry, _Pv) for entry in entries):
        raise LogError('is not the archiver\'s JSON, which has "meta" and "data" for each PV')
    return entries


def _fault(name: str, data: list[object]) -> str | None:
    for number, event in enumerate(data, 1):
        if event is not _SAMPLE:
            cause = f'{name}: sample {number} needs "secs" and one number as "val"'
            return f"{cause}, but is {shown(json.dumps(event, default=lambda _: '...'))}"
    return None
