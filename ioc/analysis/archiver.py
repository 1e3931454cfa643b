"""Reads the Archiver Appliance's getData.json: `[{"meta": {...}, "data": [{...}]}]`."""

import json
import re
from typing import Any

import numpy as np

from ioc.analysis import units
from ioc.analysis.channels import choose_pvs
from ioc.analysis.log import Log, LogError, Options, Series, shown

_INVALID = 3  # higher severities mark a disconnection, or archiving that was off


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*[{\]]|\{\s*["}])', text))


def read_archiver(text: str, options: Options, *, temperature: bool) -> Log:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        cut = "; it ends too early" if error.pos >= len(text.rstrip()) else ""
        raise LogError(f"is not valid JSON: {error.msg}{cut}", error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise LogError("is nested too deeply, or has a number that is too long") from error
    events: dict[str, list[Any]] = {}
    stated_units: dict[str, str] = {}
    for entry in document if isinstance(document, list) else [document]:
        if not isinstance(entry, dict) or not isinstance(entry.get("data"), list):
            raise LogError('is not the archiver\'s JSON, which has "meta" and "data" for each PV')
        meta = entry["meta"] if isinstance(entry.get("meta"), dict) else {}
        name = str(meta.get("name") or "value")
        events.setdefault(name, []).extend(entry["data"])
        stated_units[name] = units.canonical(str(meta.get("EGU") or ""))
    if not any(events.values()):
        raise LogError("holds no samples; check the PV and the times that were asked for")
    signal, warmth = choose_pvs(events, options, temperature=temperature)
    return Log(
        "archiver",
        _series(signal, stated_units[signal], events[signal]),
        _series(warmth, stated_units[warmth], events[warmth]) if warmth else None,
    )


def _series(name: str, unit: str, events: list[Any]) -> Series:
    times_s: list[float] = []
    values: list[float] = []
    for number, event in enumerate(events, 1):
        try:
            time_s = float(event["secs"]) + float(event.get("nanos", 0)) * 1e-9
            usable = event["val"] is not None and int(event.get("severity", 0)) < _INVALID
            value = float(event["val"]) if usable else np.nan
            if not np.isfinite(time_s):
                raise ValueError
            # The first sample after a reconnection tells when the connection was lost.
            lost_s = float(event["fields"].get("cnxlostepsecs", 0)) if "fields" in event else 0
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            cause = f'{name}: sample {number} needs "secs" and one number as "val"'
            raise LogError(f"{cause}, but is {shown(json.dumps(event))}") from None
        if lost_s and times_s and lost_s < time_s:
            times_s.append(max(lost_s, times_s[-1]))
            values.append(np.nan)
        times_s.append(time_s)
        values.append(value)
    return Series(name, unit or None, np.array(times_s), np.array(values))
