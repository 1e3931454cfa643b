"""Keeps the access rules current: follows the PVs that they use, and reads their file again."""

import asyncio
import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from drivers.roles import DeviceError
from drivers.visa.channel_access import RemotePv
from ioc.epics import AccessRules, Database, Record, Severity
from ioc.epics.fields.values import parse_finite
from ioc.epics.records.channel import Channel, find_channel
from ioc.links.signals import Refused, Signals, Work, new_work

log = logging.getLogger("phaseref.access")

POLL_S = 0.1
TIMEOUT_S = 2.0  # another IOC that hangs is lost after this, long before a monitor would notice
SEARCH_S = 0.5

Report = Callable[[float | str], None]
"""Takes an input's value, or the reason why it has none."""


class AccessKeeper:
    def __init__(self, signals: Signals) -> None:
        self._rules: AccessRules | None = None
        self._message = signals.value("access_message", "No access file")
        self._lost_count = signals.value("access_inputs_lost", 0)
        signals.command("read_access_file", self._start_reload)
        self._stops: dict[str, Callable[[], None]] = {}
        self._lost: dict[str, str] = {}
        self._fault = ""
        self._reloads: asyncio.Queue[Work] = asyncio.Queue()

    async def run(self, rules: AccessRules | None, database: Database) -> None:
        self._rules = rules
        try:
            while True:
                if rules:
                    self._follow(rules.inputs, database)
                work = await self._reloads.get()
                await self._reload(work, database)
        finally:
            for stop in self._stops.values():
                stop()

    def _start_reload(self) -> Work:
        if self._rules is None:
            raise Refused("this IOC was started without an access file")
        self._reloads.put_nowait(work := new_work())
        return work

    async def _reload(self, work: Work, database: Database) -> None:
        assert self._rules
        try:
            await self._rules.reload()
        except Exception as error:  # not only AccessError: no file is worth the loops
            self._fault = f"{error}; the earlier rules stay"
            log.error("%s", self._fault)
            work.set_exception(Refused(self._fault))
            return
        self._fault = ""
        log.info("The access file has been read again")
        for warning in self._rules.warnings(database.records):
            log.warning("%s", warning)
        work.set_result(None)

    def _follow(self, names: set[str], database: Mapping[str, Record]) -> None:
        for name in self._stops.keys() - names:
            self._stops.pop(name)()
            self._lost.pop(name, None)
        for name in sorted(names - self._stops.keys()):
            self._lost[name] = ""
            channel, report = find_channel(database, name), partial(self._note, name)
            self._stops[name] = _watch(channel, report) if channel else _poll(name, report)
        self._show()

    def _note(self, name: str, value: float | str) -> None:
        assert self._rules
        self._rules.set_input(name, None if isinstance(value, str) else value)
        if isinstance(value, str) and value != self._lost.get(name):
            log.warning("No access rule that uses %s applies: %s", name, value)
            self._lost[name] = value
            self._show()
        elif not isinstance(value, str) and name in self._lost:
            log.info("The access rules can use %s", name)
            del self._lost[name]
            self._show()

    def _show(self) -> None:
        lost = f"Lost or invalid: {', '.join(sorted(self._lost))}" if self._lost else ""
        self._message.update("; ".join(filter(None, [self._fault, lost])) or "The rules apply")
        self._lost_count.update(len(self._lost))


def _usable(value: object, severity: int) -> float | str:
    try:
        return "it is INVALID" if severity >= Severity.INVALID else parse_finite(value)
    except ValueError:
        return "its value is not a number"


def _watch(channel: Channel, report: Report) -> Callable[[], None]:
    """Follow a PV of this IOC. Returns the function that stops it."""
    record = channel.record

    def changed(_: object) -> None:
        report(_usable(channel.value(), record.severity))

    def stop() -> None:
        record.unwatch(changed)
        record.unlisten(changed)

    record.watch(changed)
    record.listen(channel.field, changed)
    changed(None)
    return stop


def _poll(name: str, report: Report) -> Callable[[], None]:
    """Follow another IOC's PV from a thread. Returns the function that stops it."""
    loop, stopped = asyncio.get_running_loop(), threading.Event()

    def deliver(value: float | str) -> None:
        if not stopped.is_set():
            report(value)

    def poll() -> None:
        pv, last = RemotePv(name, (), TIMEOUT_S), None
        with suppress(RuntimeError):  # the loop has ended
            while not stopped.is_set():
                try:
                    reply = pv.read()
                    value = _usable(reply.data[0], reply.metadata.severity)
                except DeviceError as error:
                    value = str(error)
                except Exception as error:  # whatever it is, the last value must not stand
                    value = repr(error)
                    pv.close()
                if value != last:
                    loop.call_soon_threadsafe(deliver, last := value)
                stopped.wait(POLL_S if pv.connected else SEARCH_S)
        pv.close()

    threading.Thread(target=poll, name=f"access {name}", daemon=True).start()
    return stopped.set
