"""Answers one client's requests, and keeps its channels and subscriptions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Final

from ioc.epics.access.client_put import ClientPut
from ioc.epics.access.gate import Gate, Guard
from ioc.epics.access.rules import Identity, Rights
from ioc.epics.ca import protocol
from ioc.epics.ca.conversion import ACKNOWLEDGEMENTS, NATIVE_TYPES, decode_put
from ioc.epics.ca.monitors import Monitors, Outbox, Subscription
from ioc.epics.ca.protocol import HEADER, Command, ProtocolError, name_in
from ioc.epics.ca.readers import LAST_DBR_TYPE, Reader, failure, make_reader, reply_size
from ioc.epics.fields.field import Kind
from ioc.epics.fields.values import STRING_BYTES
from ioc.epics.records.channel import Channel, find_channel
from ioc.epics.records.record import Record

MAX_CHANNELS: Final = 200_000  # for each client, and as many subscriptions
MAX_NAME_CHARACTERS: Final = 128  # of a user or a host

MAX_PADDED_BYTES: Final = 2**20  # of a reply with more elements than the channel has
_MASK: Final = slice(12, 14)  # in the payload of a subscription

# Takes the header's data type, count and two parameters, the message, and where its payload starts.
Handler = Callable[[int, int, int, int, bytearray, int], None]


@dataclass(slots=True)
class Service:
    """What all the clients of a server share."""

    database: Mapping[str, Record]
    gate: Gate
    port: int = 0
    monitors: Monitors = field(default_factory=Monitors)


@dataclass(slots=True)
class _OpenChannel:
    channel: Channel
    cid: int
    guard: Guard
    rights: Rights
    subscriptions: dict[int, Subscription] = field(default_factory=dict)
    last_read: tuple[int, int, Reader] | None = None  # clients repeat the same type and count


class Requests:
    def __init__(self, service: Service, outbox: Outbox, client: Identity) -> None:
        self._service = service
        self._outbox = outbox
        self._client = client
        self._channels: dict[int, _OpenChannel] = {}
        self._last_sid = 0
        self._subscription_count = 0
        handlers: dict[Command, Handler] = {
            Command.READ_NOTIFY: self._read,
            Command.READ: self._read_plainly,
            Command.WRITE: self._write,
            Command.WRITE_NOTIFY: self._write,
            Command.SUBSCRIBE: self._subscribe,
            Command.UNSUBSCRIBE: self._unsubscribe,
            Command.CREATE_CHANNEL: self._create_channel,
            Command.CLEAR_CHANNEL: self._clear_channel,
            Command.SEARCH: self._search,
            Command.CLIENT_NAME: self._identify,
            Command.HOST_NAME: self._identify,
            Command.EVENTS_OFF: lambda *_: outbox.set_muted(True),
            Command.EVENTS_ON: lambda *_: outbox.set_muted(False),
            Command.ECHO: self._echo,
            Command.READ_SYNC: self._echo,
            Command.VERSION: lambda *_: None,  # libca repeats it to a name server
        }
        self.handlers = {int(command): handler for command, handler in handlers.items()}

    @property
    def channel_count(self) -> int:
        return len(self._channels)

    def close(self) -> None:
        for sid in list(self._channels):
            self._release(sid)
        self.handlers.clear()  # a reference cycle, which would wait for the garbage collector

    def review_rights(self) -> None:
        """Tell the client of each right that has changed, and start or stop its events."""
        rights_under = cache(partial(self._service.gate.rights, client=self._client))
        for opened in self._channels.values():
            before, rights = opened.rights, rights_under(opened.guard)
            if rights == before:
                continue
            opened.rights, opened.last_read = rights, None
            self._outbox.send(protocol.rights_reply(opened.cid, rights.read, rights.write))
            if rights.read != before.read:
                for subscription in opened.subscriptions.values():
                    self._service.monitors.permit(subscription, rights.read)

    def fits(self, command: int, size: int, sid: int) -> bool:
        """Whether a large request is a put that its channel could hold."""
        opened = self._channels.get(sid)
        if opened is None or command not in (Command.WRITE, Command.WRITE_NOTIFY):
            return False
        return opened.rights.write and size <= (opened.channel.capacity + 1) * STRING_BYTES

    def refuse_large(self, size: int, count: int, header: bytearray) -> None:
        command, _, dbr, _, sid, ioid = HEADER.unpack_from(header)
        if command in (Command.WRITE, Command.WRITE_NOTIFY) and sid in self._channels:
            self._write(dbr, count, sid, ioid, header, len(header))  # refused, as it has no value
        else:
            text = f"a request of {size} bytes is too large"
            self._outbox.send(
                protocol.error_reply(bytes(header), 2**32 - 1, protocol.TOLARGE, text)
            )

    def _read(self, dbr: int, count: int, sid: int, _: int, message: bytearray, start: int) -> None:
        opened = self._channels.get(sid) or self._opened(sid)
        last = opened.last_read
        if last is None or last[0] != dbr or last[1] != count:
            if not self._can_answer(opened, dbr, count, message[:start]):
                return
            reader: Reader = partial(failure, Command.READ_NOTIFY, dbr, count, protocol.NORDACCESS)
            if opened.rights.read:
                reader = make_reader(opened.channel, Command.READ_NOTIFY, dbr, count)
            last = opened.last_read = (dbr, count, reader)
        head, tail = last[2]()
        self._outbox.send(head + message[12:16] + tail)

    def _read_plainly(
        self, dbr: int, count: int, sid: int, _: int, message: bytearray, start: int
    ) -> None:
        """The old READ, whose reply has the channel's id where the others have a status."""
        opened = self._opened(sid)
        if not self._can_answer(opened, dbr, count, message[:start]):
            return
        head, tail = make_reader(opened.channel, Command.READ, dbr, count)()
        status = int.from_bytes(head[8:]) if opened.rights.read else protocol.NORDACCESS
        if status == protocol.NORMAL:
            self._outbox.send(head[:8] + opened.cid.to_bytes(4) + message[12:16] + tail)
        else:
            self._error(opened, message[:start], status, "it cannot be read")

    def _write(
        self, dbr: int, count: int, sid: int, ioid: int, message: bytearray, start: int
    ) -> None:
        opened, gate = self._opened(sid), self._service.gate
        channel, rights = opened.channel, opened.rights
        if dbr in ACKNOWLEDGEMENTS:  # through any channel, it is a put to the record's own field
            channel = Channel(channel.record, ACKNOWLEDGEMENTS[dbr], Kind.ENUM, 1)
            rights = gate.rights(opened.guard._replace(writable=True), self._client)

        def answer(refusal: str | None) -> None:
            status = protocol.NORMAL
            if refusal is not None:
                status = protocol.PUTFAIL if rights.write else protocol.NOWTACCESS
            if sid not in self._channels:
                return
            if message[1] == Command.WRITE_NOTIFY:
                self._outbox.send(protocol.empty_reply(message[1], dbr, count, status, ioid))
            elif refusal is not None:
                self._error(opened, message[:start], status, refusal)

        put = ClientPut(channel, self._client, rights, gate)
        put.run(partial(decode_put, channel, dbr, count, message[start:]), answer)

    def _subscribe(
        self, dbr: int, count: int, sid: int, number: int, message: bytearray, start: int
    ) -> None:
        opened, mask = self._opened(sid), int.from_bytes(message[start:][_MASK])
        self._cancel(opened, number)  # after a silence, the Java client sends them all again
        if not mask:
            self._error(opened, message[:start], protocol.BADMASK, "the event mask is empty")
        elif self._subscription_count >= MAX_CHANNELS:
            self._error(opened, message[:start], protocol.ALLOCMEM, "too many subscriptions")
        elif self._can_answer(opened, dbr, count, message[:start]):
            monitors = self._service.monitors
            subscription = monitors.subscribe(
                opened.channel, dbr, count, self._outbox, number, mask
            )
            self._subscription_count += 1
            opened.subscriptions[number] = subscription
            monitors.permit(subscription, opened.rights.read)

    def _unsubscribe(
        self, _dbr: int, _count: int, sid: int, number: int, _message: bytearray, _: int
    ) -> None:
        if subscription := self._cancel(self._opened(sid), number):  # or else it was refused
            feed = subscription.feed
            reply = protocol.empty_reply(Command.SUBSCRIBE, feed.dbr, feed.count, sid, number)
            self._outbox.send(reply)

    def _create_channel(
        self, _dbr: int, _count: int, cid: int, _version: int, message: bytearray, start: int
    ) -> None:
        channel = find_channel(self._service.database, name_in(message[start:]))
        if channel is None or len(self._channels) >= MAX_CHANNELS:
            self._outbox.send(protocol.channel_refused(cid))
            return
        sid = self._last_sid = self._last_sid % 0xFFFFFFFF + 1
        while sid in self._channels:
            sid = self._last_sid = sid % 0xFFFFFFFF + 1
        guard = Guard.of(channel)
        rights = self._service.gate.rights(guard, self._client)
        self._channels[sid] = _OpenChannel(channel, cid, guard, rights)
        created = protocol.channel_created(cid, sid, NATIVE_TYPES[channel.kind], channel.capacity)
        self._outbox.send(protocol.rights_reply(cid, rights.read, rights.write) + created)

    def _clear_channel(
        self, _dbr: int, _count: int, sid: int, cid: int, _message: bytearray, _: int
    ) -> None:
        self._opened(sid)
        self._release(sid)
        self._outbox.send(protocol.channel_cleared(sid, cid))

    def _search(
        self, flag: int, _count: int, _first: int, cid: int, message: bytearray, start: int
    ) -> None:
        if find_channel(self._service.database, name_in(message[start:])):
            self._outbox.send(protocol.search_reply(self._service.port, cid))
        else:
            self._outbox.send(protocol.not_found_reply(flag, cid))

    def _identify(
        self, _dbr: int, _count: int, _first: int, _second: int, message: bytearray, start: int
    ) -> None:
        if self._channels:  # as in base: rights already granted must match the name in the log
            return
        name = name_in(message[start:])[:MAX_NAME_CHARACTERS]
        if message[1] == Command.HOST_NAME:
            self._client = replace(self._client, host=name)
        else:
            self._client = replace(self._client, user=name)

    def _echo(
        self, _dbr: int, _count: int, _first: int, _second: int, message: bytearray, _: int
    ) -> None:
        self._outbox.send(bytes(message))

    def _opened(self, sid: int) -> _OpenChannel:
        if sid not in self._channels:
            raise ProtocolError(f"channel {sid} is not open")
        return self._channels[sid]

    def _cancel(self, opened: _OpenChannel, number: int) -> Subscription | None:
        if subscription := opened.subscriptions.pop(number, None):
            self._subscription_count -= 1
            self._service.monitors.cancel(subscription)
        return subscription

    def _release(self, sid: int) -> None:
        opened = self._channels.pop(sid)
        for number in list(opened.subscriptions):
            self._cancel(opened, number)

    def _can_answer(self, opened: _OpenChannel, dbr: int, count: int, header: bytearray) -> bool:
        """Check a read or a subscription, and say so if its reply would be too large."""
        if dbr > LAST_DBR_TYPE:
            raise ProtocolError(f"DBR type {dbr} does not exist")
        if count > opened.channel.capacity and reply_size(dbr, count) > MAX_PADDED_BYTES:
            self._error(opened, header, protocol.TOLARGE, f"it has no {count} elements")
            return False
        return True

    def _error(self, opened: _OpenChannel, header: bytearray, status: int, reason: str) -> None:
        text = f"{opened.channel.name}: {reason}"
        self._outbox.send(protocol.error_reply(bytes(header), opened.cid, status, text))
