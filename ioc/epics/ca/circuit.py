"""One client's TCP connection: splits its bytes into requests, at the pace that it reads."""

import asyncio
import logging
import socket
from typing import Final, cast

from ioc.epics.access.rules import Identity
from ioc.epics.ca.monitors import Outbox
from ioc.epics.ca.protocol import EXTENDED, EXTENSION, HEADER, ProtocolError, version_reply
from ioc.epics.ca.requests import Requests, Service

log = logging.getLogger("phaseref.ca")

MAX_REQUEST_BYTES: Final = 16_384  # as in base; only a put to a long array may be larger
_READ_BYTES: Final = 4096  # bounds the work that one client gets done in a turn of the loop


class Circuit(asyncio.BufferedProtocol):
    def __init__(self, service: Service, circuits: set["Circuit"], max_clients: int) -> None:
        self._service = service
        self._circuits = circuits
        self._max_clients = max_clients
        self._chunk = memoryview(bytearray(_READ_BYTES))
        self._unread = bytearray()
        self._to_skip = 0  # of a request that was too large

    @property
    def channel_count(self) -> int:
        return self._requests.channel_count

    def review_rights(self) -> None:
        self._requests.review_rights()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._address = (transport.get_extra_info("peername") or ("unknown",))[0]
        self._outbox = Outbox(self._transport)
        self._requests = Requests(self._service, self._outbox, Identity(self._address))
        if len(self._circuits) >= self._max_clients:
            self._drop(f"{self._max_clients} clients are already connected")
            return
        self._circuits.add(self)
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._outbox.send(version_reply())

    def connection_lost(self, exc: Exception | None) -> None:
        self._circuits.discard(self)
        self._unread.clear()
        self._requests.close()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._chunk

    def buffer_updated(self, nbytes: int) -> None:
        skipped = 0
        if self._to_skip:
            skipped = min(self._to_skip, nbytes)
            self._to_skip -= skipped
        self._unread += self._chunk[skipped:nbytes]
        self._serve()

    def pause_writing(self) -> None:
        self._outbox.set_congested(True)
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()
        self._outbox.set_congested(False)
        asyncio.get_running_loop().call_soon(self._serve)

    def close(self) -> None:
        """Send what is pending, then disconnect."""
        self._outbox.flush()
        self._transport.close()

    def abort(self) -> None:
        self._transport.abort()

    def _serve(self) -> None:
        self._outbox.cork()
        try:
            self._dispatch()
        except ProtocolError as error:
            self._drop(str(error))
        self._outbox.flush()

    def _dispatch(self) -> None:
        data, outbox, handlers = self._unread, self._outbox, self._requests.handlers
        while len(data) >= 16 and not outbox.congested:
            command, size, dbr, count, first, second = HEADER.unpack_from(data)
            start = 16
            if size == EXTENDED:
                if len(data) < 24:
                    return
                start, (size, count) = 24, EXTENSION.unpack_from(data, 16)
            handler = handlers.get(command)
            if handler is None:
                raise ProtocolError(f"unknown command {command}")
            end = start + size
            if size > MAX_REQUEST_BYTES and not self._requests.fits(command, size, first):
                self._requests.refuse_large(size, count, data[:start])
                self._to_skip = max(end - len(data), 0)
                del data[:end]
                continue
            if len(data) < end:
                return
            message = data[:end]
            del data[:end]
            handler(dbr, count, first, second, message, start)

    def _drop(self, reason: str) -> None:
        log.warning("Disconnected the client at %s: %s", self._address, reason)
        self._unread.clear()
        self._outbox.flush()
        self._transport.abort()
