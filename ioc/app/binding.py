"""Ties a record to the signal that its `info(bind, ...)` tag names."""

import asyncio
from collections.abc import Awaitable, Callable
from difflib import get_close_matches
from typing import Any

from ioc.app.timers import high_s, scan_period_s
from ioc.epics import PutRefused, Record, Severity, Status, TemplateError
from ioc.links.signals import Command, Quality, Refused, Setting, Signal, Signals, Work

STATUSES = {
    Quality.UNDEFINED: Status.UDF,
    Quality.NOT_MEASURED: Status.DISABLE,
    Quality.FROZEN: Status.READ,
    Quality.DISCONNECTED: Status.COMM,
    Quality.TIMEOUT: Status.TIMEOUT,
    Quality.GARBLED: Status.CALC,
    Quality.REFUSED: Status.WRITE,
    Quality.OUT_OF_RANGE: Status.HWLIMIT,
    Quality.NO_SIGNAL: Status.READ,
}
TEXT_TYPES = ("stringin", "stringout", "lsi", "lso")
BINARY_TYPES = ("bi", "bo")
STOPS = ("inhibit", "abort")
HOLD_S = 0.5  # ophyd's set(1) polls until it reads 1, so an event alone would not end it


class Alert(Signal[str]):
    """A text with an alarm severity of its own."""

    def __init__(self) -> None:
        self.severity = Severity.NO_ALARM
        super().__init__("")

    def show(self, text: str, severity: Severity) -> None:
        if (text, severity) != (self.value, self.severity):
            self.severity = severity
            self.set(text)


def bind(record: Record, key: str, signals: Signals) -> None:
    """Raises `TemplateError` if there is no such signal, or the record cannot carry it."""
    signal = signals.by_name.get(key)
    if signal is None:
        close = get_close_matches(key, signals.by_name, n=1)
        raise _fault(record, key, "binds nothing" + (f'; is it "{close[0]}"?' if close else ""))
    if problem := _mismatch(record, signal):
        raise _fault(record, key, problem)
    record.is_stop = key in STOPS
    if isinstance(signal, Command) and record.writable:
        button = _Button(record, signal)
        show, record.on_put, record.proc_value = button.show, button.put, 1
        # A second Calibrate joins the first. Queued, it would start again after an Abort.
        record.queue_puts = False
    else:
        show = _alerter(record, signal) if isinstance(signal, Alert) else _shower(record, signal)
        if isinstance(signal, Setting) and record.writable:
            record.on_put = lambda value: _put(signal, _from_record(record, signal, value))
    signal.listen(show)
    if signal.quality is Quality.UNDEFINED:
        record.set_range(signal.limits)
    else:
        show()


class _Button:
    """Makes a command read 1 for at least HOLD_S, and ends its put when it reads 0 again."""

    def __init__(self, record: Record, command: Command) -> None:
        self._record, self._command = record, command
        self._held = 0

    def put(self, value: Any) -> Awaitable[None] | None:
        pressed = bool(value)
        outcome = _put(self._command, pressed)
        if not pressed:
            return outcome
        self._held += 1
        self.show()
        return self._hold(outcome)

    async def _hold(self, outcome: Awaitable[None] | None) -> None:
        loop = asyncio.get_running_loop()
        until_s = loop.time() + HOLD_S
        try:
            if outcome is not None:
                await outcome
            await asyncio.sleep(until_s - loop.time())
        finally:
            self._held -= 1
            self.show()

    def show(self) -> None:
        self._record.set(self._command.value or self._held > 0)


def _mismatch(record: Record, signal: Signal[Any]) -> str | None:
    record_type = record.definition.type
    if record.writable and not isinstance(signal, Setting | Command):
        return f"is read-only, so it needs an input record, not {record_type}"
    if record.writable and scan_period_s(record):
        return "cannot have a periodic SCAN, which would repeat its put"
    if high_s(record) and not isinstance(signal, Command):
        return "cannot have HIGH, which would undo its put"
    if not record.definition.fields.keys().isdisjoint(("STAT", "SEVR")):
        return "cannot have STAT or SEVR, which the IOC sets"
    if signal.choices and record_type not in TEXT_TYPES:
        if len(record.states) < len(signal.choices):
            return f"needs an enum record with the states {', '.join(map(str, signal.choices))}"
    elif signal.good and not _suits(record, signal.value):
        return f"has a value such as {signal.value!r}, which does not suit {record_type}"
    return None


def _suits(record: Record, value: object) -> bool:
    if record.definition.type == "waveform" and isinstance(value, str):
        return record.get_field("FTVL") in ("CHAR", "UCHAR")
    return isinstance(value, str) == (record.definition.type in TEXT_TYPES)


def _shower(record: Record, signal: Signal[Any]) -> Callable[[], None]:
    index = {choice: at for at, choice in enumerate(signal.choices)} if record.states else None

    def show() -> None:
        if signal.limits != record.range:
            record.set_range(signal.limits)
        if signal.quality is not Quality.GOOD:
            record.set_alarm(Severity.INVALID, STATUSES[signal.quality])
        else:
            record.set(index[signal.value] if index else signal.value)

    return show


def _alerter(record: Record, alert: Alert) -> Callable[[], None]:
    return lambda: record.set(alert.value, alert.severity, Status.STATE)


def _from_record(record: Record, signal: Signal[Any], value: Any) -> Any:
    if not signal.choices:
        return bool(value) if record.definition.type in BINARY_TYPES else value
    for at, choice in enumerate(signal.choices):
        if value == (at if record.states else choice):
            return choice
    raise PutRefused(f"choose one of {', '.join(map(str, signal.choices))}")


def _put(signal: Setting[Any] | Command, value: Any) -> Awaitable[None] | None:
    try:
        work = signal.put(value)
    except Refused as refusal:
        raise PutRefused(str(refusal)) from None
    return None if work is None else _outcome(work)


async def _outcome(work: Work) -> None:
    try:
        await asyncio.wrap_future(work)
    except Refused as refusal:
        raise PutRefused(str(refusal)) from None


def _fault(record: Record, key: str, problem: str) -> TemplateError:
    return TemplateError(
        f'{record.definition.source}: {record.name}: info(bind, "{key}") {problem}'
    )
