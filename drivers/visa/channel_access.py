"""A blocking Channel Access client for one PV, on caproto's protocol objects.

caproto's own clients stop searching after a refused connection, and take minutes to find a server
that has been away for long. A beam gate can afford neither.
"""

import contextlib
import getpass
import select
import socket
import time
from collections.abc import Iterator, Sequence
from typing import Any

import caproto as ca

from drivers.roles import DeviceError, Failure

SEARCH_PERIOD_S = 0.5
GLANCE_S = 0.02  # for every search but the first, so that other PVs need not wait

Address = tuple[str, int]


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "phaseref"


class RemotePv:
    """Any failure but a refusal drops the connection, and the next use makes a new one."""

    def __init__(self, name: str, addresses: Sequence[Address], timeout_s: float) -> None:
        self.name = name
        self.due_s = 0.0
        self._addresses = addresses
        self._timeout_s = timeout_s
        self._udp: socket.socket | None = None
        self._tcp: socket.socket | None = None
        self._channel: Any = None
        self._searched_s: float | None = None
        self._sought = False

    @property
    def connected(self) -> bool:
        return self._tcp is not None

    @property
    def has_states(self) -> bool:
        """Whether it is an enum. Known once it has been read."""
        return bool(self._channel.native_data_type == ca.ChannelType.ENUM)

    def read(self, as_text: bool = False) -> Any:
        """The server's response, with the value in `data` and the alarm in `metadata`."""
        with self._exchange(0.0):
            kind = ca.ChannelType.TIME_STRING if as_text else ca.ChannelType.TIME_DOUBLE
            self._require(ca.AccessRights.READ, "read")
            self._send(self._channel.read(data_type=kind, data_count=1))
            return self._await(ca.ReadNotifyResponse)

    def write(self, value: float | str, work_s: float) -> None:
        """Returns when the record has finished processing."""
        with self._exchange(work_s):
            text = isinstance(value, str)
            kind = ca.ChannelType.STRING if text else ca.ChannelType.DOUBLE
            self._require(ca.AccessRights.WRITE, "written")
            self._send(self._channel.write([value], data_type=kind, data_count=1, notify=True))
            self._await(ca.WriteNotifyResponse)

    def close(self) -> None:
        for opened in (self._udp, self._tcp):
            if opened:
                opened.close()
        self._udp = self._tcp = None

    def abort(self) -> None:
        if tcp := self._tcp:
            with contextlib.suppress(OSError):
                tcp.shutdown(socket.SHUT_RDWR)

    @contextlib.contextmanager
    def _exchange(self, work_s: float) -> Iterator[None]:
        try:
            if not self._tcp:
                self._connect(self._find())
            self.due_s = time.monotonic() + work_s + self._timeout_s
            yield
        except TimeoutError as error:
            self.close()
            raise DeviceError(Failure.TIMEOUT, f"{self.name} does not answer") from error
        except (OSError, ca.CaprotoError) as error:
            self.close()
            raise DeviceError(Failure.DISCONNECTED, f"{self.name} is disconnected") from error

    def _find(self) -> Address:
        self.due_s = time.monotonic() + (GLANCE_S if self._sought else self._timeout_s)
        self._sought = True
        udp = self._udp = self._udp or ca.bcast_socket()
        broadcaster = ca.Broadcaster(our_role=ca.CLIENT)
        while (left_s := self.due_s - time.monotonic()) > 0:
            if self._searched_s is None or time.monotonic() - self._searched_s > SEARCH_PERIOD_S:
                self._search(udp, broadcaster)
            if select.select([udp], [], [], min(left_s, SEARCH_PERIOD_S))[0]:
                for reply in broadcaster.recv(*udp.recvfrom(ca.MAX_UDP_RECV)):
                    if isinstance(reply, ca.SearchResponse):
                        address: Address = ca.extract_address(reply)
                        return address
        raise DeviceError(Failure.DISCONNECTED, f"{self.name} is not found")

    def _search(self, udp: socket.socket, broadcaster: Any) -> None:
        version = ca.DEFAULT_PROTOCOL_VERSION
        request = broadcaster.send(
            ca.VersionRequest(0, version), ca.SearchRequest(self.name, 0, version)
        )
        self._searched_s = time.monotonic()
        for address in self._addresses or ca.get_client_address_list():
            with contextlib.suppress(OSError):  # one unreachable network must not hide the others
                udp.sendto(request, address)

    def _connect(self, address: Address) -> None:
        self.close()
        self.due_s = time.monotonic() + self._timeout_s
        self._tcp = socket.create_connection(address, self._timeout_s)
        self._tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        channel = self._channel = ca.ClientChannel(
            self.name, ca.VirtualCircuit(ca.CLIENT, address, priority=0)
        )
        self._send(
            ca.VersionRequest(0, ca.DEFAULT_PROTOCOL_VERSION),
            channel.host_name(socket.gethostname()),
            channel.client_name(_user()),
            channel.create(),
        )
        self._await(ca.CreateChanResponse)

    def _require(self, right: Any, verb: str) -> None:
        # The rights are renewed by messages that only an exchange would take in.
        if right not in self._channel.access_rights:
            self.close()
            raise DeviceError(Failure.REFUSED, f"{self.name} may not be {verb} by this IOC")

    def _send(self, *commands: Any) -> None:
        assert self._tcp
        self._tcp.sendall(b"".join(self._channel.circuit.send(*commands)))

    def _await(self, kind: type) -> Any:
        assert self._tcp
        circuit, found = self._channel.circuit, None
        while found is None:
            self._tcp.settimeout(max(self.due_s - time.monotonic(), 1e-3))
            if not (data := self._tcp.recv(4096)) or time.monotonic() > self.due_s + 1:
                raise ConnectionError
            for command in circuit.recv(data)[0]:
                circuit.process_command(command)
                if isinstance(command, ca.CreateChFailResponse | ca.ServerDisconnResponse):
                    raise ConnectionError
                if isinstance(command, kind | ca.ErrorResponse):
                    found = command
        status = getattr(found, "status", None)
        if status is not None and not status.success:
            self.close()
            raise DeviceError(Failure.REFUSED, f"{self.name}: {status.description}")
        return found
