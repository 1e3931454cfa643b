"""Restores an IOC from its state folder, and then keeps that folder current."""

import asyncio
import logging
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from ioc.app.assembly import Ioc, Unit
from ioc.app.sections import Section
from ioc.app.state.document import SavedSection, SavedState, render, render_section
from ioc.app.state.folder import FolderInUse, StateFolder
from ioc.app.state.recordings import Recordings
from ioc.app.state.settings import SavedRecords
from ioc.app.state.status import Saving
from ioc.links import Mode

log = logging.getLogger("phaseref.state")

PAUSE_S = 0.2  # between writes, so that a storm of puts is no storm on the disk
RETRY_S = 2.0
REFRESH_S = 60.0  # for what only drifts, such as a fibre's delay
SLOW_DISK_S = 5.0
POSITIONS = ("setpoint_ps", "offset_ps")


@dataclass(eq=False)
class _Entry:
    """One section of the file."""

    group: str
    name: str
    records: SavedRecords
    unit: Unit | None
    revision: int = 0

    def capture(self) -> str:
        saved = self.records.capture()
        if unit := self.unit:
            self.revision = unit.link.memory.revision
            saved.memory = unit.link.save()
            saved.plant = unit.simulation.plant.positions() if unit.simulation else None
        return render_section(saved)


class Keeper:
    def __init__(self, ioc: Ioc, folder: StateFolder) -> None:
        """Raises `FolderInUse` or `NewerFormat`."""
        self._folder, self._status = folder, ioc.save_status
        saved, outcome, message = folder.read()
        self._refusals: list[str] = []
        self._starts = saved.starts + 1
        ioc.stats.starts.set(self._starts)
        # A section that is not configured now is written back as it was read.
        self._texts = {
            group: {name: render_section(section) for name, section in sections.items()}
            for group, sections in saved.groups().items()
        }
        self._entries: list[_Entry] = []
        self._changed: dict[_Entry, None] = {}
        self._wake = asyncio.Event()
        self._writing: Future[None] | None = None
        self._restore(saved, "ioc", "", ioc.own)
        for name, unit in ioc.units.items():
            group = "simulated_links" if unit.simulation else "links"
            self._restore(saved, group, name, unit.section, unit)
        for name, section in ioc.instrument_sections.items():
            self._restore(saved, "instruments", name, section)
        self._recordings = Recordings(folder.path, ioc.units)
        if self._refusals and outcome is Saving.OK:
            outcome = Saving.VALUE_REFUSED
        self._status.restored(outcome, "; ".join(filter(None, [message, *self._refusals])))

    async def run(self) -> None:
        await asyncio.gather(self._keep(), self._recordings.run())

    async def _keep(self) -> None:
        while True:
            refresh_s = time.monotonic() + REFRESH_S
            self._changed = dict.fromkeys(self._entries)
            while time.monotonic() < refresh_s:
                self._wake.clear()
                written = await self._save()
                await asyncio.sleep(PAUSE_S)
                with suppress(TimeoutError):
                    async with asyncio.timeout(
                        refresh_s - time.monotonic() if written else RETRY_S
                    ):
                        await self._wake.wait()

    async def finish(self) -> None:
        """Save for the last time, after `run` has been cancelled."""
        if self._writing is not None:
            await asyncio.wait([asyncio.wrap_future(self._writing)], timeout=SLOW_DISK_S)
        if self._writing is None or self._writing.done():
            self._changed = dict.fromkeys(self._entries)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._save(), SLOW_DISK_S)
                await asyncio.wait_for(self._recordings.save(), SLOW_DISK_S)

    def _restore(
        self, state: SavedState, group: str, name: str, section: Section, unit: Unit | None = None
    ) -> None:
        saved = state.groups()[group].get(name, SavedSection())
        entry = _Entry(group, name, SavedRecords(section.records, saved), unit)
        if unit:
            if unit.simulation and saved.plant:
                unit.simulation.plant.place(saved.plant)
            if saved.memory:
                unit.link.restore(saved.memory)
            unit.link.memory.on_change = partial(self._note, entry)
            if not unit.simulation:  # virtual time cannot wait for a real disk
                unit.link.memory.handled = 0
        refusals = entry.records.restore()
        self._refusals += refusals.values()
        would_move = any(key.endswith(POSITIONS) for key in refusals)
        if unit and would_move and unit.link.signals["mode"].value is Mode.RUN:
            unit.link.signals["mode"].put(Mode.MONITOR)
            self._refusals.append(f"{name} is in Monitor, so that its far end stays where it is")
        entry.records.watch(partial(self._note, entry))
        self._entries.append(entry)

    def _note(self, entry: _Entry) -> None:
        self._changed[entry] = None
        self._wake.set()

    async def _save(self) -> bool:
        entries, self._changed = self._changed, {}
        faults = []
        for entry in entries:
            try:
                self._texts[entry.group][entry.name] = entry.capture()
            except Exception as error:  # one link's fault must not cost the others their state
                faults.append(f"the state of {entry.name} cannot be saved: {error!r}")
            await asyncio.sleep(0)
        try:
            await self._write(render(self._starts, self._texts))
        except (OSError, FolderInUse) as error:
            cause = getattr(error, "strerror", None) or error
            faults.append(f"the state cannot be saved in {self._folder.path}: {cause}")
        for entry in entries:
            if entry.unit and entry.unit.link.memory.handled is not None:
                entry.unit.link.memory.handled = entry.revision
        if faults:
            self._changed |= entries
            self._status.write_failed("; ".join(faults))
        else:
            self._status.written()
        return not faults

    async def _write(self, text: str) -> None:
        """In a thread that a dead disk can hold for ever without holding the process."""
        self._writing = done = Future[None]()
        done.set_running_or_notify_cancel()

        def write() -> None:
            try:
                self._folder.write(text)
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

        threading.Thread(target=write, name="state", daemon=True).start()
        outcome = asyncio.wrap_future(done)
        if not (await asyncio.wait([outcome], timeout=SLOW_DISK_S))[0]:
            self._status.write_failed(f"the disk of {self._folder.path} does not answer")
        await outcome
