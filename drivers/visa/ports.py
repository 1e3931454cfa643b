"""Bytes to and from a VISA resource, through pyvisa, with real deadlines."""

import contextlib
import logging
import re
import select
import socket
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from drivers.roles import DeviceError, Failure
from drivers.visa.settings import VisaSettings
from drivers.visa.worker import THREAD_PREFIX

CHUNK_BYTES = 4096
QUIET_S = 0.05  # on a serial line, a silence this long ends whatever was under way
READY = -1.0  # in place of a wait: the caller has seen that there is something to receive
RAW_SOCKET = re.compile(r"::SOCKET$|^ASRLsocket:", re.I)  # the latter: through a terminal server
_LOADING = threading.Lock()  # pyvisa's caches of libraries and managers are not thread-safe


@dataclass(frozen=True)
class Framing:
    """How a model ends its messages, and its serial port's factory settings."""

    command_end: str = "\n"
    reply_end: bytes = rb"\n"  # a regular expression
    baud_rate: int = 9600
    serial_format: str = "8N1"


class Port(Protocol):
    """Used by one thread at a time, apart from `abort`. Raises `DeviceError` or `TimeoutError`."""

    def open(self) -> None: ...

    def descriptor(self) -> int:
        """Of a socket on which `send`, and `receive` without a wait, never block. Else -1."""

    def send(self, data: bytes) -> None: ...

    def receive(self, wait_s: float) -> bytes:
        """Some of what arrives within `wait_s`. It may give up sooner."""

    def abort(self) -> None: ...

    def close(self) -> None: ...


def is_serial(resource: str) -> bool:
    return resource.upper().startswith("ASRL")


def _is_news(record: logging.LogRecord) -> bool:
    """pyvisa-py logs a traceback for each failed attempt that we report in one line."""
    ours = (record.threadName or "").startswith(THREAD_PREFIX)
    return record.levelno < logging.WARNING or not ours


def _lost(error: BaseException) -> DeviceError:
    """In the words of the first error of a chain: the later ones say less."""
    while error.__context__:
        error = error.__context__
    cause = getattr(error, "strerror", None) or str(error) or repr(error)
    return DeviceError(Failure.DISCONNECTED, " ".join(cause.split()))


@contextlib.contextmanager
def _errors() -> Iterator[None]:
    try:
        yield
    except DeviceError:
        raise
    except Exception as error:  # the backends raise many kinds, even plain Exception
        if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
            raise TimeoutError from error
        raise _lost(error) from error


class VisaPort:
    """pyvisa opens every resource. A raw socket is then used directly, which costs far less."""

    def __init__(self, settings: VisaSettings, framing: Framing) -> None:
        self._settings = settings
        self._framing = framing
        self._serial = is_serial(settings.resource)
        self._stream = self._serial or settings.resource.upper().endswith("::SOCKET")
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._all_sockets: list[socket.socket] = []
        self._readable = select.poll()
        self._in_line = False  # the rest of a line is sure to come

    def open(self) -> None:
        """This succeeds even on a refused port: only an answer shows a connection."""
        with _errors(), _LOADING:
            import pyvisa

            logging.getLogger("pyvisa").addFilter(_is_news)
            # The manager is shared by the whole process, so it is never closed.
            manager = pyvisa.ResourceManager(self._settings.library)
        with _errors():
            self._resource = manager.open_resource(
                self._settings.resource, open_timeout=round(1000 * self._settings.timeout_s)
            )
            if self._serial:
                self._set_up_serial()
            self._find_sockets()
            if self._stream and not (self._serial or self._socket):
                self._resource.read_termination = "\n"

    def descriptor(self) -> int:
        return self._socket.fileno() if self._socket else -1

    def send(self, data: bytes) -> None:
        if not self._socket:
            with _errors():
                self._resource.timeout = 1000 * self._settings.timeout_s
                self._resource.write_raw(data)
            return
        try:
            self._socket.sendall(data)
        except BlockingIOError as error:  # the peer has long stopped reading
            raise TimeoutError from error
        except OSError as error:
            raise _lost(error) from error

    def receive(self, wait_s: float) -> bytes:
        if not self._socket:
            return self._read_resource(wait_s)
        try:
            if wait_s != READY and not self._readable.poll(1000 * wait_s):
                return b""
            if data := self._socket.recv(CHUNK_BYTES):
                return data
        except BlockingIOError:
            return b""
        except OSError as error:
            raise _lost(error) from error
        raise DeviceError(Failure.DISCONNECTED, "closed the connection")

    def abort(self) -> None:
        for opened in self._all_sockets:
            with contextlib.suppress(OSError):
                opened.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._resource.close()

    def _set_up_serial(self) -> None:
        from pyvisa import constants

        serial_format = self._settings.serial_format or self._framing.serial_format
        bits, parity, stop_bits = list(serial_format)
        port = self._resource
        port.baud_rate = self._settings.baud_rate or self._framing.baud_rate
        try:
            port.data_bits = int(bits)
            port.parity = constants.Parity("NOE".index(parity.upper()))
            port.stop_bits = constants.StopBits(10 * int(stop_bits))
        except Exception as error:
            raise DeviceError(
                Failure.DISCONNECTED,
                f"the port refuses {serial_format}; a pseudo-terminal needs serial_format: 8N1",
            ) from error
        port.end_input = constants.SerialTermination.none

    def _find_sockets(self) -> None:
        # pyvisa-py has no public way to turn Nagle's delay off, to see that a peer has closed, or
        # to free a blocked call. Without its sockets all still works, as with a vendor's library.
        sessions = getattr(self._resource.visalib, "sessions", {})
        interface = getattr(sessions.get(self._resource.session), "interface", None)
        parts = [interface, *getattr(interface, "__dict__", {}).values()]  # VXI-11's and HiSLIP's
        self._all_sockets = [part for part in parts if isinstance(part, socket.socket)]
        if self._all_sockets and RAW_SOCKET.search(self._settings.resource):
            peer = self._socket = self._all_sockets[0]
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.setblocking(False)
            self._readable.register(peer, select.POLLIN)

    def _read_resource(self, wait_s: float) -> bytes:
        from pyvisa import constants, errors

        with _errors():
            if self._serial:
                count = self._resource.bytes_in_buffer or int(wait_s > 0)
            elif wait_s <= 0:
                count = 0  # a message-based bus cannot be looked at without asking
            else:
                whole_line = self._in_line and self._framing.reply_end == rb"\n"
                count = 1 if self._stream and not whole_line else CHUNK_BYTES
            if not count:
                return b""
            self._resource.timeout = 1000 * max(wait_s, QUIET_S)
            more = constants.StatusCode.success_max_count_read
            try:
                with self._resource.ignore_warning(more):
                    data, status = self._resource.visalib.read(self._resource.session, count)
            except errors.VisaIOError as error:
                # Only a read of one byte can time out without having lost a part of the reply.
                if error.error_code == constants.StatusCode.error_timeout and count == 1:
                    return b""
                raise
            self._in_line = not data.endswith(b"\n")
            return bytes(data) + (b"" if self._stream or status == more else b"\n")
