"""One connection to an instrument through pyvisa, with real deadlines.

A `Line` is never used again after a failure: a late or partial reply would answer the next query,
and pyvisa's `clear`, `flush` and reopening of one object are all unsafe on a broken socket.
"""

import contextlib
import logging
import re
import select
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from drivers.roles import DeviceError, Failure
from drivers.visa.settings import VisaSettings
from drivers.visa.worker import THREAD_PREFIX

CHUNK_BYTES = 4096
LONGEST_REPLY_BYTES = 1 << 18
QUIET_S = 0.05  # on a serial line, a silence this long ends whatever was under way
RAW_SOCKET = re.compile(r"::SOCKET$|^ASRLsocket:", re.I)  # the latter: through a terminal server
_LOADING = threading.Lock()  # pyvisa's caches of libraries and managers are not thread-safe


@dataclass(frozen=True)
class Framing:
    """How a model ends its messages, and its serial port's factory settings."""

    command_end: str = "\n"
    reply_end: bytes = rb"\n"  # a regular expression
    baud_rate: int = 9600
    serial_format: str = "8N1"


def is_serial(resource: str) -> bool:
    return resource.upper().startswith("ASRL")


def quoted(reply: str | bytes) -> str:
    """An instrument's text, made short and safe for a log line."""
    return ascii(reply[:60]).removeprefix("b") + ("..." if len(reply) > 60 else "")


def _is_news(record: logging.LogRecord) -> bool:
    """pyvisa-py logs a traceback for each failed attempt that we report in one line."""
    ours = (record.threadName or "").startswith(THREAD_PREFIX)
    return record.levelno < logging.WARNING or not ours


def _cause(error: BaseException) -> str:
    """In the words of the first error of a chain: the later ones say less."""
    while error.__context__:
        error = error.__context__
    return " ".join((getattr(error, "strerror", None) or str(error) or repr(error)).split())


class Line:
    """Used by one thread, apart from `abort`."""

    def __init__(self, settings: VisaSettings, framing: Framing) -> None:
        self.due_s = 0.0
        self._settings = settings
        self._framing = framing
        self._reply_end = re.compile(framing.reply_end)
        self._serial = is_serial(settings.resource)
        self._stream = self._serial or settings.resource.upper().endswith("::SOCKET")
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._all_sockets: list[socket.socket] = []
        self._received = b""
        self._command = ""
        self._aborted = False

    def open(self) -> None:
        """This succeeds even on a refused port: only an answer shows a connection."""
        with self._errors(), _LOADING:
            import pyvisa

            logging.getLogger("pyvisa").addFilter(_is_news)
            # The manager is shared by the whole process, so it is never closed.
            manager = pyvisa.ResourceManager(self._settings.library)
        self._allow(0.0)
        with self._errors():
            self._resource = manager.open_resource(
                self._settings.resource, open_timeout=round(1000 * self._settings.timeout_s)
            )
            self._find_sockets()
            if self._serial:
                self._set_up_serial()
            elif self._stream and not self._socket:
                self._resource.read_termination = "\n"
        if self._serial:
            self.drain()

    def write(self, command: str) -> None:
        self._allow(0.0)
        with self._errors():
            if self._aborted:
                raise DeviceError(Failure.TIMEOUT, "the exchange was abandoned")
            self._resource.timeout = 1000 * self._settings.timeout_s
            self._command = command
            self._resource.write_raw((command + self._framing.command_end).encode("ascii"))

    def read(self, work_s: float = 0.0) -> str:
        """The next reply that is not blank. `work_s` is how long the instrument may need for it."""
        self._allow(work_s)
        while True:
            while not (end := self._reply_end.search(self._received)):
                if len(self._received) > LONGEST_REPLY_BYTES:
                    raise self.garbled(self._received)
                if (left_s := self.due_s - time.monotonic()) <= 0:
                    raise self._timed_out()
                self._received += self._receive(left_s)
            reply, self._received = self._received[: end.start()], self._received[end.end() :]
            if reply := reply.strip():
                return reply.decode("ascii", "replace")

    def query(self, command: str, work_s: float = 0.0) -> str:
        """For a command with one reply. If a second comes with it, neither is believed."""
        self.expect_silence()
        self.write(command)
        reply = self.read(work_s)
        self._refuse_surplus()
        return reply

    def expect_silence(self) -> None:
        """Fail if the instrument has spoken unasked: that would pass for the next answer."""
        self._received += self._receive(0.0)
        self._refuse_surplus()

    def drain(self) -> None:
        """Drop what a serial line still holds: reopening does not, as it does on a socket."""
        self._allow(0.0)
        while self._receive(QUIET_S):
            if time.monotonic() > self.due_s:
                raise DeviceError(Failure.GARBLED, "does not stop sending")
        self._received = b""

    def garbled(self, reply: str | bytes) -> DeviceError:
        return DeviceError(Failure.GARBLED, f"answered {quoted(reply)} to {self._command}")

    def abort(self) -> None:
        self._aborted = True
        for opened in self._all_sockets:
            with contextlib.suppress(OSError):
                opened.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._allow(0.0)
        with contextlib.suppress(Exception):
            self._resource.close()

    def _refuse_surplus(self) -> None:
        if self._reply_end.sub(b"", self._received).strip():
            raise DeviceError(Failure.GARBLED, f"sent {quoted(self._received)} unasked")

    def _allow(self, work_s: float) -> None:
        self.due_s = time.monotonic() + work_s + self._settings.timeout_s

    def _timed_out(self) -> DeviceError:
        return DeviceError(Failure.TIMEOUT, f"no answer to {self._command or 'a connection'}")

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
            self._socket = self._all_sockets[0]
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _receive(self, wait_s: float) -> bytes:
        """Some of what arrives within `wait_s`."""
        from pyvisa import constants, errors

        with self._errors():
            if self._socket:
                count = self._await_bytes(self._socket, wait_s)
            elif self._serial:
                count = self._resource.bytes_in_buffer or int(wait_s > 0)
            elif wait_s <= 0:
                count = 0  # a message-based bus cannot be looked at without asking
            else:
                count = 1 if self._stream and self._framing.reply_end != rb"\n" else CHUNK_BYTES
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
            return bytes(data) + (b"" if self._stream or status == more else b"\n")

    @staticmethod
    def _await_bytes(peer: socket.socket, wait_s: float) -> int:
        """How many bytes can be read at once. A longer read may spin, or trickle past its limit."""
        if not select.select([peer], [], [], wait_s)[0]:
            return 0
        if count := len(peer.recv(CHUNK_BYTES, socket.MSG_PEEK)):
            return count
        raise DeviceError(Failure.DISCONNECTED, "closed the connection")

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            raise
        except Exception as error:  # the backends raise many kinds, even plain Exception
            if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
                raise self._timed_out() from error
            raise DeviceError(Failure.DISCONNECTED, _cause(error)) from error
