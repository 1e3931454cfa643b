"""Answers one client's requests, and keeps its channels and subscriptions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Final

from ioc.epics.access.client_put import ClientPut, PutLogger
from ioc.epics.access.rules import AccessRules, Identity, Rights
from ioc.epics.ca import protocol
from ioc.epics.ca.conversion import NATIVE_TYPES, decode_put
from ioc.epics.ca.monitors import Monitors, Outbox, Subscription
from ioc.epics.ca.protocol import HEADER, Command, ProtocolError, name_in, parse_request
from ioc.epics.ca.readers import Reader, failure, is_readable, make_reader
from ioc.epics.records.channel import Channel, find_channel
from ioc.epics.records.record import Record

MAX_CHANNELS: Final = 200_000  # for each client, and as many subscriptions
MAX_NAME_CHARACTERS: Final = 128  # of a user or a host

# Takes the header's data type, count and two parameters, the message, and where its payload starts.
Handler = Callable[[int, int, int, int, bytearray, int], None]


@dataclass(slots=True)
class Service:
    """What all the clients of a server share."""

    database: Mapping[str, Record]
    access: AccessRules | None
    read_only: bool
    put_logger: PutLogger | None
    port: int = 0
    monitors: Monitors = field(default_factory=Monitors)

    def rights(self, channel: Channel, client: Identity) -> Rights:
        writable = channel.writable and not self.read_only
        if self.access is None:
            return Rights(read=True, write=writable, logged=True)
        group = channel.record.raw_field("ASG")
        rights = self.access.rights(group, int(channel.field != "VAL"), client)
        return rights._replace(write=rights.write and writable)


@dataclass(slots=True)
class _OpenChannel:
    channel: Channel
    cid: int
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

    def _read(self, dbr: int, count: int, sid: int, ioid: int, message: bytearray, _: int) -> None:
        opened = self._channels.get(sid) or self._opened(sid)
        last = opened.last_read
        if last is None or last[0] != dbr or last[1] != count:
            if not self._may_read(opened, Command.READ_NOTIFY, dbr, count, message):
                return
            reader = make_reader(opened.channel, Command.READ_NOTIFY, dbr, count)
            last = opened.last_read = (dbr, count, reader)
        head, tail = last[2]()
        self._outbox.send(head + message[12:16] + tail)

    def _write(
        self, dbr: int, count: int, sid: int, ioid: int, message: bytearray, start: int
    ) -> None:
        opened = self._opened(sid)

        def answer(refusal: str | None) -> None:
            status = protocol.NORMAL
            if refusal is not None:
                status = protocol.PUTFAIL if opened.rights.write else protocol.NOWTACCESS
            if sid not in self._channels:
                return
            if message[1] == Command.WRITE_NOTIFY:
                self._outbox.send(HEADER.pack(message[1], 0, dbr, count & 0xFFFF, status, ioid))
            elif refusal is not None:
                self._error(opened, message, status, refusal)

        put = ClientPut(opened.channel, self._client, opened.rights, self._service.put_logger)
        put.run(partial(decode_put, opened.channel, dbr, count, message[start:]), answer)

    def _subscribe(
        self, dbr: int, count: int, sid: int, number: int, message: bytearray, _: int
    ) -> None:
        opened, mask = self._opened(sid), parse_request(message).mask
        if number in opened.subscriptions:
            raise ProtocolError(f"subscription {number} is already in use")
        if not mask:
            self._error(opened, message, protocol.BADMASK, "the event mask is empty")
        elif self._subscription_count >= MAX_CHANNELS:
            self._error(opened, message, protocol.ALLOCMEM, "too many subscriptions")
        elif self._may_read(opened, Command.SUBSCRIBE, dbr, count, message):
            self._subscription_count += 1
            opened.subscriptions[number] = self._service.monitors.subscribe(
                opened.channel, dbr, count, self._outbox, number, mask
            )

    def _unsubscribe(
        self, _dbr: int, _count: int, sid: int, number: int, _message: bytearray, _: int
    ) -> None:
        subscription = self._opened(sid).subscriptions.pop(number, None)
        if subscription is not None:  # or else it was refused
            self._subscription_count -= 1
            self._service.monitors.cancel(subscription)
            self._outbox.send(protocol.unsubscribed(*subscription.feed.key[1:], sid, number))

    def _create_channel(
        self, _dbr: int, _count: int, cid: int, _version: int, message: bytearray, _: int
    ) -> None:
        channel = find_channel(self._service.database, name_in(parse_request(message)))
        if channel is None or len(self._channels) >= MAX_CHANNELS:
            self._outbox.send(protocol.channel_refused(cid))
            return
        sid = self._last_sid = self._last_sid % 0xFFFFFFFF + 1
        while sid in self._channels:
            sid = self._last_sid = sid % 0xFFFFFFFF + 1
        rights = self._service.rights(channel, self._client)
        self._channels[sid] = _OpenChannel(channel, cid, rights)
        shape = (NATIVE_TYPES[channel.kind], channel.capacity)
        self._outbox.send(protocol.channel_created(cid, sid, *shape, rights.read, rights.write))

    def _clear_channel(
        self, _dbr: int, _count: int, sid: int, cid: int, _message: bytearray, _: int
    ) -> None:
        self._opened(sid)
        self._release(sid)
        self._outbox.send(protocol.channel_cleared(sid, cid))

    def _search(
        self, _dbr: int, _count: int, cid: int, _cid: int, message: bytearray, _: int
    ) -> None:
        request = parse_request(message)
        if find_channel(self._service.database, name_in(request)):
            self._outbox.send(protocol.search_reply(self._service.port, cid))
        else:
            self._outbox.send(protocol.not_found_reply(request))

    def _identify(
        self, _dbr: int, _count: int, _first: int, _second: int, message: bytearray, _: int
    ) -> None:
        if self._last_sid:  # as in base: rights already granted must match the name in the log
            return
        name = name_in(parse_request(message))[:MAX_NAME_CHARACTERS]
        if message[1] == Command.HOST_NAME:
            self._client.host = name
        else:
            self._client.user = name

    def _echo(
        self, _dbr: int, _count: int, _first: int, _second: int, message: bytearray, _: int
    ) -> None:
        self._outbox.send(bytes(message))

    def _opened(self, sid: int) -> _OpenChannel:
        if sid not in self._channels:
            raise ProtocolError(f"channel {sid} is not open")
        return self._channels[sid]

    def _release(self, sid: int) -> None:
        for subscription in self._channels.pop(sid).subscriptions.values():
            self._subscription_count -= 1
            self._service.monitors.cancel(subscription)

    def _may_read(
        self, opened: _OpenChannel, command: int, dbr: int, count: int, message: bytearray
    ) -> bool:
        """Check a read or a subscription, and answer it if it cannot be served."""
        if not is_readable(dbr):
            raise ProtocolError(f"DBR type {dbr} cannot be read")
        if count > opened.channel.capacity:
            self._error(opened, message, protocol.BADCOUNT, f"it has no {count} elements")
            return False
        if not opened.rights.read:
            head, tail = failure(command, dbr, count, protocol.NORDACCESS)
            self._outbox.send(head + message[12:16] + tail)
        return opened.rights.read

    def _error(self, opened: _OpenChannel, message: bytearray, status: int, reason: str) -> None:
        text = f"{opened.channel.name}: {reason}"
        self._outbox.send(protocol.error_reply(bytes(message[:16]), opened.cid, status, text))
