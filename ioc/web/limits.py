"""What keeps browsers from costing the loops: limits on connections, bytes and processor time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic, process_time
from typing import cast

MOST_CONNECTIONS = 128
MOST_REQUEST_BYTES = 32_768  # a browser sends the cookies of every other server on its host
PATIENCE_S = 10.0  # for a connection to take its answer and to finish its next request
GIVES_WAY_S = 2.0  # an open page asks more often than this
SHARE = 0.2  # of one core

_READ_BYTES = 4096  # what one connection can have parsed between two turns of the event loop
_OVERHEAD_S = 0.0003  # of parsing a request and sending its answer
_LONGEST_REST_S = 0.25


class Door:
    """The open connections, and when each was last answered."""

    def __init__(self) -> None:
        self._since_s: dict[asyncio.Transport, float] = {}

    def admit(self, transport: asyncio.Transport) -> bool:
        if len(self._since_s) >= MOST_CONNECTIONS:
            quietest = min(self._since_s, key=self._since_s.__getitem__)
            if monotonic() - self._since_s[quietest] < GIVES_WAY_S:
                return False
            self.drop(quietest)
        self._since_s[transport] = monotonic()
        return True

    def renew(self, transport: asyncio.Transport) -> None:
        if transport in self._since_s:
            self._since_s[transport] = monotonic()

    def drop(self, transport: asyncio.Transport) -> None:
        self._since_s.pop(transport, None)
        transport.abort()

    def sweep(self) -> None:
        for transport, since_s in list(self._since_s.items()):
            if monotonic() - since_s > PATIENCE_S:
                self.drop(transport)

    def close(self) -> None:
        for transport in list(self._since_s):
            self.drop(transport)


class Connection(asyncio.BufferedProtocol):
    """Stands before aiohttp's protocol, which limits neither connections nor slow requests."""

    def __init__(self, door: Door, inner: asyncio.Protocol) -> None:
        self._door, self._inner = door, inner
        self._buffer = bytearray(_READ_BYTES)
        self._unanswered_bytes = 0
        self._admitted = False

    def answered(self) -> None:
        self._unanswered_bytes = 0
        self._door.renew(self._transport)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._admitted = self._door.admit(self._transport)
        if self._admitted:
            self._inner.connection_made(transport)
        else:
            self._refuse("503 Service Unavailable")

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._unanswered_bytes += nbytes
        if self._unanswered_bytes > MOST_REQUEST_BYTES:
            self._refuse("431 Request Header Fields Too Large")
        else:
            self._inner.data_received(bytes(self._buffer[:nbytes]))

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._admitted:
            self._door.drop(self._transport)
            self._inner.connection_lost(exc)

    def _refuse(self, status: str) -> None:
        head = f"HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"
        self._transport.write(head.encode())
        self._transport.close()


class Turns:
    """Lets requests in one by one, with a rest after each that holds them to SHARE of a core."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        await self._lock.acquire()
        began_s = process_time()
        try:
            yield
        finally:
            used_s = process_time() - began_s + _OVERHEAD_S
            rest_s = min(used_s * (1 / SHARE - 1), _LONGEST_REST_S)
            asyncio.get_running_loop().call_later(rest_s, self._lock.release)
