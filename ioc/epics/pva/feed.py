"""Keeps p4p's copies of a channel current. A record that no client has open pays nothing.

p4p answers a get from the last value that was posted, and does not say whether a client monitors.
So every change is posted, whatever MDEL and ADEL are, or a get would be stale.
"""

import asyncio

from p4p import Value
from p4p.server.raw import SharedPV

from ioc.epics.pva.normative import Layout
from ioc.epics.records.channel import Channel
from ioc.epics.records.record import DBE_ALARM, DBE_PROPERTY, DBE_VALUE, Record


class Batch:
    """Posts a turn of the loop's updates together: pvxs then wakes and writes once for many."""

    def __init__(self) -> None:
        self.updates: dict[Feed, Value] = {}

    def add(self, feed: "Feed", update: Value) -> None:
        if not self.updates:
            asyncio.get_running_loop().call_soon(self.flush)
        self.updates[feed] = update

    def flush(self) -> None:
        updates, self.updates = self.updates, {}
        for feed, update in updates.items():
            for pv in feed.pvs:
                pv.post(update)


class Feed:
    def __init__(self, channel: Channel, batch: Batch) -> None:
        self._batch = batch
        self.channel = channel
        self.pvs: list[SharedPV] = []
        self._record = record = channel.record
        self._layout = Layout(channel)
        self._update = self._layout.empty()
        self._passes = channel.filters.sieve() if channel.filters.thinning else None
        self._alarm = (record.severity, record.status)
        self._stamp_ns = record.stamp_ns
        self._field_value = record.raw_field(channel.field)
        if self._passes:
            self._passes(DBE_VALUE, channel.value())

    def add(self, pv: SharedPV) -> None:
        self._batch.flush()
        if not self.pvs:
            self._record.listen(self.channel.field, self._on_event)
            self._record.listen("DESC", self._on_description)
            self._record.watch(self._on_change)
        self.pvs.append(pv)
        pv.open(self._layout.whole())

    def remove(self, pv: SharedPV) -> None:
        self.pvs.remove(pv)
        if not self.pvs:
            self._record.unlisten(self._on_event)
            self._record.unlisten(self._on_description)
            self._record.unwatch(self._on_change)

    def _on_event(self, events: int) -> None:
        if events & DBE_PROPERTY:
            self._post_properties()
        elif self.channel.field != "VAL" or self._record.stamp_ns != self._stamp_ns:
            self._post_value()

    def _on_description(self, events: int) -> None:
        if events & DBE_VALUE:
            self._post_properties()

    def _on_change(self, record: Record) -> None:
        """Covers what raises no event: a change within the deadbands, or of a field's alarm."""
        if self.channel.field == "VAL":
            is_news = record.stamp_ns != self._stamp_ns
        else:
            is_news = self._alarm != (record.severity, record.status)
            is_news |= record.raw_field(self.channel.field) != self._field_value
        if is_news:
            self._post_value()

    def _post_value(self) -> None:
        record, channel = self._record, self.channel
        self._stamp_ns = record.stamp_ns
        if channel.field != "VAL":
            self._field_value = record.raw_field(channel.field)
        alarm = (record.severity, record.status)
        events = DBE_VALUE | DBE_ALARM * (alarm != self._alarm)
        if self._passes and not self._passes(events, channel.value()):
            return
        update = self._next_update()
        self._layout.fill_value(update)
        if events & DBE_ALARM:
            self._alarm = alarm
            self._layout.fill_alarm(update)

    def _post_properties(self) -> None:
        self._layout.fill_properties(self._next_update())

    def _next_update(self) -> Value:
        """Return an empty Value that will be posted. No earlier one is lost for it."""
        if self in self._batch.updates:
            self._batch.flush()
        self._update.unmark()
        self._batch.add(self, self._update)
        return self._update
