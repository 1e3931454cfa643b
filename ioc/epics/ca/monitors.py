"""Carries events from records to clients: encoded once, and written once a turn of the loop.

Nothing here waits. A client that falls behind is owed only the latest value of each of its
subscriptions, so it costs neither memory nor another client's time.
"""

import asyncio
from dataclasses import dataclass
from typing import Final

from ioc.epics.ca.protocol import NORDACCESS, Command
from ioc.epics.ca.readers import failure, make_reader
from ioc.epics.records.channel import Channel

HIGH_WATER_BYTES: Final = 256 * 1024
_BATCH_BYTES: Final = 64 * 1024


class Outbox:
    """What is still to be sent on one circuit."""

    __slots__ = (
        "_flush_due", "_loop", "_muted", "_owed", "_transport", "buffer", "congested", "holding",
    )  # fmt: skip

    def __init__(self, transport: asyncio.Transport) -> None:
        transport.set_write_buffer_limits(HIGH_WATER_BYTES)
        self._transport = transport
        self._loop = asyncio.get_running_loop()
        self._flush_due = False
        self._muted = False
        self._owed: dict[Subscription, None] = {}  # an ordered set
        self.buffer = bytearray()
        self.congested = False
        self.holding = False

    def send(self, message: bytes) -> None:
        self.buffer += message
        if len(self.buffer) > _BATCH_BYTES:
            self._write()
        elif not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self.flush)

    def cork(self) -> None:
        """Promise to call flush, which spares the loop a turn."""
        self._flush_due = True

    def flush(self) -> None:
        self._flush_due = False
        if self.buffer:
            self._write()

    def set_congested(self, congested: bool) -> None:
        self.congested = congested
        self._review()

    def set_muted(self, muted: bool) -> None:
        """Obey a client that asks for a pause in events, as libca does when it is busy."""
        self._muted = muted
        self._review()

    def owe(self, subscription: "Subscription") -> None:
        """Send a subscription's present value, as soon as the client can take it."""
        if self.holding:
            self._owed[subscription] = None
        else:
            head, tail = subscription.feed.read()
            self.send(head + subscription.id + tail)

    def forget(self, subscription: "Subscription") -> None:
        self._owed.pop(subscription, None)

    def _review(self) -> None:
        self.holding = self.congested or self._muted
        if not self.holding:
            owed, self._owed = self._owed, {}
            for subscription in owed:
                self.owe(subscription)

    def _write(self) -> None:
        data, self.buffer = self.buffer, bytearray()
        if not self._transport.is_closing():
            self._transport.write(data)


@dataclass(eq=False, slots=True)
class Subscription:
    feed: "Feed"
    outbox: Outbox
    id: bytes
    asked: int  # the event mask
    mask: int = 0  # the same, or none while the client may not read


class Feed:
    """All the subscriptions to one channel in one data type and count."""

    __slots__ = ("channel", "count", "dbr", "read", "subscriptions")

    def __init__(self, channel: Channel, dbr: int, count: int) -> None:
        self.channel, self.dbr, self.count = channel, dbr, count
        self.read = make_reader(channel, Command.SUBSCRIBE, dbr, count)
        self.subscriptions: dict[Subscription, None] = {}

    def begin(self, subscription: Subscription) -> None:
        subscription.outbox.owe(subscription)

    def post(self, events: int) -> None:
        head = tail = b""
        for subscription in self.subscriptions:
            if subscription.mask & events:
                outbox = subscription.outbox
                if outbox.holding:
                    outbox.owe(subscription)
                    continue
                if not head:
                    head, tail = self.read()
                outbox.send(head + subscription.id + tail)


class _ThinnedFeed(Feed):
    """For one subscription alone, because its filters remember what that one was sent."""

    __slots__ = ("_passes",)

    def begin(self, subscription: Subscription) -> None:
        self._passes = self.channel.filters.sieve()
        self._passes(subscription.mask, self.channel.value())
        super().begin(subscription)

    def post(self, events: int) -> None:
        for subscription in self.subscriptions:
            wanted = subscription.mask & events
            if wanted and self._passes(wanted, self.channel.value()):
                subscription.outbox.owe(subscription)


class Monitors:
    """A server's feeds. A record without subscribers has none, and pays nothing."""

    def __init__(self) -> None:
        self._shared: dict[tuple[Channel, int, int], Feed] = {}

    def subscribe(
        self, channel: Channel, dbr: int, count: int, outbox: Outbox, number: int, mask: int
    ) -> Subscription:
        """Its events start with `permit`."""
        key = (channel, dbr, count)
        if channel.filters.thinning:
            feed: Feed = _ThinnedFeed(*key)
        else:
            feed = self._shared.get(key) or self._shared.setdefault(key, Feed(*key))
        if not feed.subscriptions:
            channel.record.listen(channel.field, feed.post)
        subscription = Subscription(feed, outbox, number.to_bytes(4), mask)
        feed.subscriptions[subscription] = None
        return subscription

    def permit(self, subscription: Subscription, may_read: bool) -> None:
        """Send the present value and go on, or else say that there is no access and fall silent."""
        feed, outbox = subscription.feed, subscription.outbox
        subscription.mask = subscription.asked if may_read else 0
        if may_read:
            feed.begin(subscription)
        else:
            outbox.forget(subscription)
            head, tail = failure(Command.SUBSCRIBE, feed.dbr, feed.count, NORDACCESS)
            outbox.send(head + subscription.id + tail)

    def cancel(self, subscription: Subscription) -> None:
        feed = subscription.feed
        subscription.outbox.forget(subscription)
        del feed.subscriptions[subscription]
        if not feed.subscriptions:
            feed.channel.record.unlisten(feed.post)
            self._shared.pop((feed.channel, feed.dbr, feed.count), None)
