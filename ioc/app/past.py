"""The last minutes of the values that panels trend, so that a trend opens with its past.

Each second of the wall clock leaves two points: its lowest and its highest value, in the order of
their coming, so a spike of one cycle still shows. Where the value was invalid there is a NaN.
"""

import asyncio
from collections.abc import Sequence
from math import inf, nan
from typing import Any

import numpy as np

from ioc.links import Part
from ioc.links.signals import Signal, Signals

SPAN_S = 300
_POINTS = 2 * SPAN_S
_TRENDED = {
    "error_ps": ("Error", "ps"),
    "correction_ps": ("Corr", "ps"),
    "temp_degc": ("Temp", "degC"),
}
_SLICES = 20  # of each second's work, so that no loop waits for all of it


class Past:
    __slots__ = ("_broken", "_high", "_low", "_points", "_rising", "_shown", "_source")

    def __init__(self, source: Signal[float], shown: Signal[Any]) -> None:
        self._source, self._shown = source, shown
        self._points = np.full(_POINTS, nan)
        shown.set(self._points)
        self._begin_second()
        source.listen(self._note)

    def _begin_second(self) -> None:
        self._low, self._high, self._rising, self._broken = inf, -inf, True, False
        self._note()  # a value that stands still is not set again

    def _note(self) -> None:
        if not self._source.good:
            self._broken = True
            return
        value = self._source.value
        if value < self._low:
            self._low, self._rising = value, False
        if value > self._high:
            self._high, self._rising = value, True

    def advance(self, seconds: int = 1) -> None:
        """End a second. Any further ones are those that a stalled IOC has missed."""
        missed = np.full(min(2 * (seconds - 1), _POINTS), nan)
        self._points = np.concatenate((self._points, self._pair(), missed))[-_POINTS:]
        self._shown.set(self._points)
        self._begin_second()

    def _pair(self) -> tuple[float, float]:
        if self._low > self._high:
            return nan, nan
        pair = (self._low, self._high) if self._rising else (self._high, self._low)
        if not self._broken:
            return pair
        return (nan, pair[1]) if self._source.good else (pair[1], nan)


def keep_past(signals: Signals) -> tuple[list[Past], list[Part]]:
    """Declare the past of a link's and its branches' trended values. Also return their records."""
    pasts, parts = [], [Part("past_time")]
    signals.value("past_times_s", np.arange(1 - _POINTS, 1) / 2)
    for name, source in list(signals.by_name.items()):
        scope, _, key = name.rpartition(".")
        if key in _TRENDED and (not scope or f"{scope}.error_ps" in signals.by_name):
            shown: Signal[Any] = (signals.scope(scope) if scope else signals).value(f"past_{key}")
            pasts.append(Past(source, shown))
            title, unit = _TRENDED[key]
            parts.append(Part("past", scope, {"OF": title, "KEY": key, "EGU": unit}))
    return pasts, parts


async def run_pasts(pasts: Sequence[Past]) -> None:
    loop = asyncio.get_running_loop()
    start_s, done = loop.time(), 0
    while True:
        await asyncio.sleep(start_s + done + 1 - loop.time())
        seconds = max(1, int(loop.time() - start_s) - done)
        done += seconds
        for first in range(min(_SLICES, len(pasts))):
            for past in pasts[first::_SLICES]:
                past.advance(seconds)
            await asyncio.sleep(0.5 / _SLICES)
