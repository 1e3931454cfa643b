"""Keeps a running IOC's history: its links', its instruments', its puts, its start and stop."""

import asyncio
import os
import time
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from ioc.app.assembly import Ioc
from ioc.app.history.events import Event, Kind, stamp
from ioc.app.history.journal import Journal
from ioc.app.history.shelf import Shelf
from ioc.app.history.store import Totals
from ioc.app.history.watcher import LinkWatcher
from ioc.app.sections import Section
from ioc.app.state.folder import StateFolder
from ioc.epics import PutEvent
from ioc.links.signals import Quality
from ioc.text import printable

OWN = ("", False)  # the key of the IOC's own totals
TICK_S = 3.0
LONGEST_UNSAVED_S = 57.0  # of the time locked and in spec; less just after a change of state
PATIENCE_S = 2.0  # with the disk, at the start and at the end
LONGEST_WORD = 80  # of what a client chooses: its name, or a value


class Historian:
    """Make it once the links are restored, and before they start."""

    def __init__(self, ioc: Ioc, folder: StateFolder) -> None:
        self._ioc, self._status = ioc, ioc.history_status
        self._journal = Journal(folder, self._status, self._restore)
        displays = {name: unit.history for name, unit in ioc.units.items()}
        self._shelf = Shelf(folder, self._status, displays)
        self._links = {
            name: LinkWatcher(unit, self._journal, self._shelf) for name, unit in ioc.units.items()
        }
        self._owners = {
            record.name: name
            for name, unit in ioc.units.items()
            for record in unit.section.records.values()
        }
        self._outages: dict[str, tuple[str, str]] = {}
        for section in ioc.instrument_sections.values():
            section.signals["identity"].listen(partial(self._note_instrument, section))
        self._was_read = asyncio.Event()
        self._writers: list[asyncio.Task[None]] = []

    async def open(self) -> None:
        """Read the totals, so that the first client finds them."""
        self._writers = [asyncio.create_task(each.run()) for each in (self._journal, self._shelf)]
        with suppress(TimeoutError):
            await asyncio.wait_for(self._was_read.wait(), PATIENCE_S)

    async def run(self) -> None:
        detail = f"Started phaseref {version('phaseref')} with {', '.join(self._links)}"
        data = {"version": version("phaseref"), "process_id": os.getpid()}
        self._journal.add(
            Event(time.time(), Kind.START, reason="Started", detail=detail, data=data)
        )
        for link in self._links.values():
            link.start()
        for section in self._ioc.instrument_sections.values():
            self._note_instrument(section)
        saved_s = 0.0
        while True:
            quiet_s = max(0.0, saved_s - self._journal.changed_s)
            if due := time.monotonic() - saved_s >= min(quiet_s, LONGEST_UNSAVED_S):
                saved_s = time.monotonic()
            self._tick(save=due)
            await asyncio.sleep(TICK_S)

    async def finish(self, failure: str = "") -> None:
        """After `run` has been cancelled."""
        self._tick(save=True, ending=True)
        reason = "Stopped by an internal error" if failure else "Stopped"
        self._journal.add(Event(time.time(), Kind.STOP, reason=reason, detail=failure))
        self._journal.end()
        self._shelf.end()
        await asyncio.wait(self._writers, timeout=PATIENCE_S)

    def note_put(self, put: PutEvent) -> None:
        name, pv = put.pv.rpartition(".")[0], put.pv.removesuffix(".VAL")
        told = {key: _cut(value) for key, value in put.json().items()}
        data = {key: told[key] for key in ("new", "old", "user", "host", "address")} | {"pv": pv}
        action, link = f"{pv} = {_shown(data['new'])}", self._owners.get(name)
        kind, reason, detail = Kind.PUT, action, f"{action}, was {_shown(data['old'])}"
        if put.refused is not None:
            kind, reason, detail = Kind.REFUSAL, put.refused, f"{action} refused: {put.refused}"
            text = printable(f"{stamp(put.time_s)} {detail}")
            self._status.last_refusal.set(text)
            if link:
                self._ioc.units[link].history.last_refusal.set(text)
        fields: dict[str, Any] = {"reason": reason, "detail": detail, "pvs": (name,), "data": data}
        if link:
            event = self._links[link].event(put.time_s, kind, [], **fields)
        else:
            event = Event(put.time_s, kind, **fields)
        self._journal.add(event, sort=(pv, data["user"], data["address"]))

    def _tick(self, *, save: bool, ending: bool = False) -> None:
        for name, link in self._links.items():
            try:
                link.finish() if ending else link.tick()
                if save:
                    link.save()
            except Exception as error:  # no history is worth the loops
                self._status.failed("recording", f"{name}'s history: {error!r}")
        if save and self._was_read.is_set():
            self._journal.keep_totals(OWN, {} if ending else {"running_at_s": time.time()})

    def _restore(self, totals: Totals) -> None:
        for link in self._links.values():
            link.restore(totals.get(link.key, {}))
        if isinstance(seen_s := totals.get(OWN, {}).get("running_at_s"), float):
            detail = "Ended by a kill, a crash or a power cut, some time after this"
            stop = Event(seen_s, Kind.STOP, reason="No clean stop", detail=detail)
            self._journal.keep(int(seen_s * 1000), stop)
        self._was_read.set()

    def _note_instrument(self, section: Section) -> None:
        signals, records = section.signals, section.records
        quality = signals["identity"].quality  # unlike `connected`, it shows a first outage too
        if quality is Quality.GOOD:
            state, reason, detail = "Connected", "", ""
        elif quality is not Quality.UNDEFINED:
            state, reason = "Outage", quality.name.lower().replace("_", " ")
            detail = signals["last_error"].value
        else:
            return
        if self._outages.get(section.name) != (state, reason):
            self._outages[section.name] = state, reason
            pvs = tuple(records[key].name for key in ("connected", "last_error") if key in records)
            event = Event(
                time.time(), Kind.INSTRUMENT, "", section.name, state, reason, detail, pvs
            )
            self._journal.add(event, sort=(state, reason))


def _cut(value: Any) -> Any:
    too_long = isinstance(value, str) and len(value) > LONGEST_WORD
    return f"{value[: LONGEST_WORD - 3]}..." if too_long else value


def _shown(value: object) -> str:
    return "?" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
