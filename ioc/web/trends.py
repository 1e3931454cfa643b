"""The recent past of the trended PVs, so that a page opens with it and misses no spike."""

import math
import time
from array import array
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from ioc.epics import Record, Severity
from ioc.export.panels.style import TREND_SPAN_S
from ioc.web.values import finite

STEP_S = 1.0
_STEPS = round(TREND_SPAN_S / STEP_S)


class _Trace:
    """The mean, lowest and highest value of each step. One with an invalid value has none."""

    _low: float
    _high: float

    def __init__(self, record: Record) -> None:
        self.record = record
        self.past = [array("d", [math.nan] * _STEPS) for _ in range(3)]
        self._begin()
        record.watch(self.note)

    def note(self, record: Record) -> None:
        value = record.value
        if record.severity == Severity.INVALID or not isinstance(value, float | int):
            value = math.nan
        self._sum += value
        self._count += 1
        if value < self._low:
            self._low = value
        if value > self._high:
            self._high = value

    def step(self) -> None:
        latest = (self._sum / self._count, self._low, self._high)
        for past, value in zip(self.past, latest, strict=True):
            del past[0]
            past.append(value if math.isfinite(self._sum) else math.nan)
        self._begin()

    def _begin(self) -> None:
        self._sum, self._count, self._low, self._high = 0.0, 0, math.inf, -math.inf
        self.note(self.record)


class Trends:
    def __init__(self) -> None:
        self._traces: dict[str, _Trace] = {}
        self._times_s: deque[float] = deque(maxlen=_STEPS)
        self._began_s = time.monotonic()

    def step(self, records: Mapping[str, Record]) -> None:
        """End a step, and follow these records in the next. The others' past is forgotten."""
        for name in self._traces.keys() - records.keys():
            trace = self._traces.pop(name)
            trace.record.unwatch(trace.note)
        for name in records.keys() - self._traces.keys():
            self._traces[name] = _Trace(records[name])
        for trace in self._traces.values():
            trace.step()
        self._times_s.append(self._now_s())

    def since(self, time_s: float, names: Iterable[str]) -> dict[str, Any]:
        """Times count from the server's start, so that a step of the wall clock bends no trace."""
        times_s = [each for each in self._times_s if each > time_s]
        first = _STEPS - len(times_s)
        return {
            "now": self._now_s(),
            "span": TREND_SPAN_S,
            "times": times_s,
            "traces": {
                name: [finite(past[first:]) for past in trace.past]
                for name in names
                if (trace := self._traces.get(name))
            },
        }

    def _now_s(self) -> float:
        return round(time.monotonic() - self._began_s, 3)
