"""Opens the web server's port, and serves it while the IOC runs."""

import asyncio
import errno
import ipaddress
import logging
import socket

from aiohttp import web

from ioc.app.history import History
from ioc.config.address import DEFAULT_PORT, LOOPBACK, WebAddress
from ioc.epics import AccessRules, ServerError
from ioc.export.catalogue import Catalogue
from ioc.web import limits
from ioc.web.guard import Guard
from ioc.web.public import Public
from ioc.web.routes import Routes

log = logging.getLogger("phaseref.web")

_SPARE_PORTS = 20


class WebServer:
    """Raises `ServerError` if it cannot have its address."""

    def __init__(
        self,
        address: WebAddress,
        catalogue: Catalogue,
        access: AccessRules | None,
        history: History,
    ) -> None:
        self._socket = _listen(address)
        host, self._port = self._socket.getsockname()[:2]
        self._host = ipaddress.ip_address(host)
        own_names = {address.host.lower()} if self._host.is_loopback else None
        self._app = Routes(Public(catalogue, access), history, Guard(own_names)).app
        self._task: asyncio.Task[None] | None = None

    @property
    def url(self) -> str:
        if self._host.is_unspecified:
            host = LOOPBACK if self._host.version == 4 else "[::1]"
            return f"http://{host}:{self._port}/ and on every other interface"
        host = str(self._host) if self._host.version == 4 else f"[{self._host}]"
        return f"http://{host}:{self._port}/"

    def start(self) -> None:
        """Serve until the event loop ends. A failure ends only the page."""
        self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        # aiohttp would log each malformed request with a traceback. The guard logs our own faults.
        silent = logging.getLogger("phaseref.web.requests")
        silent.disabled = True
        runner = web.AppRunner(
            self._app,
            logger=silent,
            access_log=None,
            auto_decompress=False,
            lingering_time=0,
            max_field_size=limits.MOST_REQUEST_BYTES,
            handler_cancellation=True,
        )
        door = limits.Door()
        try:
            await runner.setup()
            handlers = runner.server
            assert handlers
            listener = await asyncio.get_running_loop().create_server(
                lambda: limits.Connection(door, handlers()), sock=self._socket
            )
            try:
                while True:
                    door.sweep()
                    await asyncio.sleep(1)
            finally:
                listener.close()
                door.close()
        except Exception:
            log.exception("The web page has stopped")


def _listen(address: WebAddress) -> socket.socket:
    """Several demos may run at once, so only a port that was asked for is insisted on."""
    spare = [*range(DEFAULT_PORT, DEFAULT_PORT + _SPARE_PORTS), 0]
    ports = spare if address.port is None else [address.port]
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        host = socket.getaddrinfo(address.host, None, family, socket.SOCK_STREAM)[0][4][0]
    except (OSError, ValueError):
        raise ServerError(f"web: {address.host!r} is not an address or a known host") from None
    for port in ports:
        try:
            return socket.create_server((host, port), family=family)
        except OSError as error:
            number, text = error.errno, error.strerror
    causes: dict[int | None, str] = {
        errno.EADDRINUSE: "another program has that port; choose another, or use --no-web",
        errno.EADDRNOTAVAIL: "that is not an address of this machine",
        errno.EACCES: "that port needs privileges; choose one above 1023",
    }
    raise ServerError(f"web: cannot serve on {host} port {ports[0]}: {causes.get(number, text)}")
