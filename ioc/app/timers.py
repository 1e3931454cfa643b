"""A periodic SCAN and a bo's HIGH, on the records that bind nothing."""

import asyncio
from collections.abc import Iterable
from typing import Any

from ioc.epics import Record
from ioc.epics.fields.tables import SCAN_PERIODS_S


async def run_timers(records: Iterable[Record]) -> None:
    """What the IOC feeds is never scanned: that would make a stale reading look fresh."""
    scans: dict[float, list[Record]] = {}
    pulses = []
    for record in records:
        if "bind" not in record.definition.info:
            if high_s(record):
                pulses.append(_Pulse(record))
            if period_s := scan_period_s(record):
                scans.setdefault(period_s, []).append(record)
    try:
        await asyncio.gather(asyncio.Event().wait(), *(_scan(*each) for each in scans.items()))
    finally:
        for pulse in pulses:
            pulse.cancel()


def scan_period_s(record: Record) -> float | None:
    return SCAN_PERIODS_S.get(record.get_field("SCAN"))


def high_s(record: Record) -> float:
    """How long a bo stays 1; 0 for ever."""
    return max(float(record.get_field("HIGH")), 0) if record.definition.type == "bo" else 0


async def _scan(period_s: float, records: list[Record]) -> None:
    loop = asyncio.get_running_loop()
    while True:
        for record in records:
            (record.on_put or record.set)(record.value)
        await asyncio.sleep(period_s - loop.time() % period_s)


class _Pulse:
    """Returns a bo to 0, HIGH seconds after it was last given a 1."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._timer: asyncio.TimerHandle | None = None
        record.on_put = self._put
        if record.value:
            self._put(record.value)

    def _put(self, value: Any) -> None:
        self.cancel()
        self._record.set(value)
        if value:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(high_s(self._record), self._record.set, 0)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
