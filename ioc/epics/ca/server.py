"""The Channel Access server."""

import asyncio
import contextlib
import errno
import fcntl
import logging
import os
import socket
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

from ioc.epics.access.gate import Gate
from ioc.epics.access.put_log import PutLogger
from ioc.epics.access.rules import AccessRules
from ioc.epics.ca.circuit import Circuit
from ioc.epics.ca.discovery import SearchResponder, send_beacons
from ioc.epics.ca.network import Network, broadcast_addresses, read_network
from ioc.epics.ca.requests import Service
from ioc.epics.network import ANY, ServerError
from ioc.epics.records.database import Database

log = logging.getLogger("phaseref.ca")

MAX_CLIENTS = 4096
_SPARE_FILES = 200  # left for instruments and saved state, however many clients come
_SELECT_LIMIT = 1024  # FD_SETSIZE
_FLUSH_TIMEOUT_S = 1.0
_SETTLING_TURNS = 20  # of the loop, for the answer to a put that has just ended to come through


class _Listener(socket.socket):
    """Keeps clients off the low file descriptors, which the instruments need to reconnect.

    pyvisa-py and pyserial wait with select(), which refuses a descriptor from 1024 up.
    """

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        try:
            high = fcntl.fcntl(connection, fcntl.F_DUPFD_CLOEXEC, _SELECT_LIMIT)
        except OSError:  # none is left up there, so the spare ones are low already
            return connection, address
        connection.close()
        return socket.socket(fileno=high), address


class Server:
    """Serves a database on the running event loop.

    `on_put_logged` gets every refused put, and every accepted one unless `access` has no
    TRAPWRITE for it. Without it, only refusals are logged, as warnings.
    """

    def __init__(
        self,
        database: Database,
        *,
        environ: Mapping[str, str] = os.environ,
        access: AccessRules | None = None,
        read_only: bool = False,
        on_put_logged: PutLogger | None = None,
    ) -> None:
        self.interfaces: tuple[str, ...] = ()
        self._database = database
        self._environ = environ
        self.gate = Gate(access, read_only, on_put_logged)
        self._service = Service(database, self.gate)
        self._circuits: set[Circuit] = set()
        self._resources = contextlib.ExitStack()

    @property
    def port(self) -> int:
        """The TCP port. It differs from the configured one if that was taken."""
        return self._service.port

    @property
    def client_count(self) -> int:
        return len(self._circuits)

    @property
    def channel_count(self) -> int:
        return sum(circuit.channel_count for circuit in self._circuits)

    async def start(self) -> None:
        """Start to serve, or raise ServerError."""
        network = read_network(self._environ)
        gate = self.gate
        of_access = gate.access.warnings(self._database.records) if gate.access else []
        for warning in (*network.warnings, *of_access):
            log.warning("%s", warning)
        try:
            await self._listen(network)
        except OSError as error:
            self._resources.close()
            reason = error.strerror
            if error.errno == errno.EADDRNOTAVAIL:
                reason = "this machine has no such address; check EPICS_CAS_INTF_ADDR_LIST"
            where = f"{' '.join(network.interfaces)} port {network.port}"
            raise ServerError(f"cannot serve Channel Access on {where}: {reason}") from None
        self.interfaces = network.interfaces
        self._resources.enter_context(gate.following(self._review_rights))
        self._resources.callback(asyncio.create_task(send_beacons(network, self.port)).cancel)

    async def stop(self) -> None:
        """Send what is pending and disconnect. A stalled client gets one second."""
        self._resources.close()
        for _ in range(_SETTLING_TURNS):
            await asyncio.sleep(0)
        for circuit in list(self._circuits):
            circuit.close()
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _FLUSH_TIMEOUT_S
        while self._circuits and loop.time() < deadline:
            await asyncio.sleep(0.005)
        for circuit in list(self._circuits):
            circuit.abort()
        await asyncio.sleep(0)

    async def _listen(self, network: Network) -> None:
        loop = asyncio.get_running_loop()
        make_circuit = partial(Circuit, self._service, self._circuits, _client_limit())
        for listener in self._bind_tcp(network):
            server = await loop.create_server(make_circuit, sock=listener, backlog=128)
            self._resources.callback(server.close)
        for interface in network.interfaces:
            unicast = self._bind(socket.SOCK_DGRAM, interface, network.port)
            # A socket bound to one address does not hear that network's broadcasts.
            broadcasts = [] if interface == ANY else broadcast_addresses(interface)
            others = [self._bind(socket.SOCK_DGRAM, host, network.port) for host in broadcasts]
            responder = partial(SearchResponder, self._service, network, unicast)
            for receiver in (unicast, *others):
                transport, _ = await loop.create_datagram_endpoint(responder, sock=receiver)
                self._resources.callback(transport.close)

    def _bind_tcp(self, network: Network) -> list[socket.socket]:
        try:
            return self._bind_all(network.interfaces, network.port)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
        self._resources.close()
        listeners = self._bind_all(network.interfaces, 0)
        log.warning(
            "TCP port %d is taken, so this server uses %d. Searches sent to this host's address "
            "reach only one of its servers: give each its own EPICS_CA_SERVER_PORT.",
            network.port,
            self.port,
        )
        return listeners

    def _bind_all(self, interfaces: tuple[str, ...], port: int) -> list[socket.socket]:
        listeners = []
        for interface in interfaces:
            listeners.append(self._bind(socket.SOCK_STREAM, interface, port))
            listeners[-1].listen()
            port = self._service.port = listeners[-1].getsockname()[1]
        return listeners

    def _bind(self, kind: socket.SocketKind, host: str, port: int) -> socket.socket:
        make = _Listener if kind == socket.SOCK_STREAM else socket.socket
        bound = self._resources.enter_context(make(socket.AF_INET, kind))
        # For TCP this permits a quick restart. For UDP, servers on one host share the port.
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if kind == socket.SOCK_DGRAM and sys.platform == "darwin":
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        bound.bind((host, port))
        return bound

    def _review_rights(self) -> None:
        for circuit in list(self._circuits):
            circuit.review_rights()


def _client_limit() -> int:
    open_files = os.sysconf("SC_OPEN_MAX")
    if open_files < 0:
        return MAX_CLIENTS
    return min(MAX_CLIENTS, max(open_files - _SPARE_FILES, open_files // 2))
