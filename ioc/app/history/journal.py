"""Takes events and totals from the loops at once, and writes them when the disk allows."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from ioc.app.history import store
from ioc.app.history.disk import Writer
from ioc.app.history.display import HistoryStatus, Keeping
from ioc.app.history.events import Event, Kind
from ioc.app.history.flood import Throttle
from ioc.app.state.folder import StateFolder

PUT_BURST, BURST, REFILL_S = 1000, 200, 60.0
MOST_WAITING = 2000  # of each kind for each link


class Journal(Writer):
    what = "events"

    def __init__(
        self, folder: StateFolder, status: HistoryStatus, on_read: Callable[[store.Totals], None]
    ) -> None:
        super().__init__(folder, status)
        self.changed_s = time.monotonic()
        """When a link last changed its state."""
        self._on_read = on_read
        self._was_read = self._was_checked = False
        self._puts, self._others = Throttle(PUT_BURST, REFILL_S), Throttle(BURST, REFILL_S)
        self._waiting: defaultdict[Hashable, dict[int, Event]] = defaultdict(dict)
        self._totals: store.Totals = {}

    def add(self, event: Event, sort: Hashable = None) -> None:
        """In a flood, only events of one `sort` stand for each other."""
        throttle = self._puts if event.kind in (Kind.PUT, Kind.REFUSAL) else self._others
        token, merged = throttle.place((event.link, event.source, event.kind, sort))
        if event.kind in (Kind.STATE, Kind.TRIP):
            self.changed_s = time.monotonic()
        self.keep(token, replace(event, merged=merged) if merged else event)

    def keep(self, token: int, event: Event) -> None:
        waiting = self._waiting[event.link, event.kind]
        waiting[token] = event
        if len(waiting) > MOST_WAITING:
            del waiting[next(iter(waiting))]
            self.status.count_lost()
        self.wake.set()

    def keep_totals(self, key: tuple[str, bool], totals: dict[str, Any]) -> None:
        self._totals[key] = totals
        self.wake.set()

    async def write(self) -> None:
        try:
            await self._catch_up()
        except store.Damaged as damage:
            await self.in_thread(self.check_room)
            count = await self.in_thread(partial(store.salvage, self.folder.path))
            self.status.damaged(f"{damage}. It is now {store.ASIDE}; {count} events were saved")
            self.changed_s = time.monotonic()  # so that all totals are soon saved again
            await self._catch_up()

    def report(self, error: Exception) -> None:
        if isinstance(error, store.NewerFormat):
            self.status.failed(self.what, f"{error}; no event is kept", Keeping.NEWER_FORMAT)
        else:
            super().report(error)

    async def _catch_up(self) -> None:
        path = self.folder.path
        if not self._was_read:
            self._on_read(await self.in_thread(partial(store.read_totals, path)))
            self._was_read = True
        if not self._was_checked:
            await self.in_thread(partial(store.check, path))
            self._was_checked = True
        # They go on waiting until they are written, in case that fails.
        events = [item for waiting in self._waiting.values() for item in waiting.items()]
        totals = dict(self._totals)
        if events or totals:
            await self.in_thread(partial(self._store, events, totals))
        for token, event in events:
            if (waiting := self._waiting[event.link, event.kind]).get(token) is event:
                del waiting[token]
        self._totals = {k: each for k, each in self._totals.items() if totals.get(k) is not each}

    def _store(self, events: list[tuple[int, Event]], totals: store.Totals) -> None:
        self.check_room()
        store.write(self.folder.path, dict(sorted(events, key=lambda e: e[1].time_s)), totals)
