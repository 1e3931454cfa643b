"""Serves an emulator on a loopback port or a pseudo-terminal, and acts out faults."""

import asyncio
import contextlib
import ipaddress
import os
import re
import socket
import tty
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from enum import StrEnum
from pathlib import Path
from typing import Self

from drivers.emulators.instrument import Command, Emulator
from drivers.roles import DeviceError, Failure

RUBBISH = b"\xfe1.2\x00E+?3#\r\n"
INPUT_BUFFER_BYTES = 65536


class EmulationError(Exception):
    """An instrument cannot be emulated as configured. The message says what to change."""


class PortError(EmulationError):
    """The configuration is sound, but this machine cannot provide the port now."""


class Fault(StrEnum):
    NONE = "none"
    HANG = "hang"  # takes commands in, and neither obeys nor answers
    DROP = "drop"  # closes the connection at each command; a serial line only falls silent
    LATE = "late"  # obeys at once, and answers after `late_s`
    RUBBISH = "rubbish"  # obeys, and sends `rubbish` in place of each answer
    ABSENT = "absent"  # refuses connections, and keeps its settings


class Server(ABC):
    """`async with server:` serves from `start` to `stop`."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator
        self.fault = Fault.NONE
        self.late_s = 5.0
        self.rubbish = RUBBISH
        self._times: int | None = None
        self._conversations: set[asyncio.Task[None]] = set()

    @property
    @abstractmethod
    def resource(self) -> str:
        """The VISA resource string that reaches it, once started."""

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.stop()

    async def inject(self, fault: Fault, times: int | None = None) -> None:
        """Misbehave until `Fault.NONE` is injected, or only for so many commands or answers."""
        if times is not None and (times < 1 or fault is Fault.ABSENT):
            raise ValueError(f"the fault {fault} cannot be injected {times} times")
        self.fault, self._times = fault, times

    async def power_cycle(self, off_s: float = 0.0) -> None:
        """Lose every connection and setting. Any injected fault ends too."""
        await self.inject(Fault.ABSENT)
        try:
            with contextlib.suppress(DeviceError):  # a failed plant cannot follow
                await self.emulator.power_on()
            await asyncio.sleep(off_s)
        finally:
            await self.inject(Fault.NONE)

    def _strikes(self, fault: Fault) -> bool:
        if self.fault is not fault:
            return False
        if self._times is not None:
            self._times -= 1
            if not self._times:
                self.fault, self._times = Fault.NONE, None
        return True

    async def _converse(self, reader: asyncio.StreamReader, send: Callable[[bytes], None]) -> None:
        """Answer until either side drops the connection."""
        async for line in _lines(reader, self.emulator):
            if self.fault is Fault.ABSENT:
                continue
            if self.fault in (Fault.HANG, Fault.DROP):
                self.emulator.log.append(Command(line))
                if self._strikes(Fault.HANG):
                    continue
                self._strikes(Fault.DROP)
                return
            try:
                reply = (await self.emulator.exchange(line)).encode("latin-1", "replace")
            except DeviceError as error:
                if error.failure is Failure.DISCONNECTED:
                    return
                reply = self.rubbish if error.failure is Failure.GARBLED else b""
            if reply:
                if self._strikes(Fault.LATE):
                    await asyncio.sleep(self.late_s)
                send(self.rubbish if self._strikes(Fault.RUBBISH) else reply)

    async def _end_conversations(self) -> None:
        tasks = list(self._conversations)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _lines(reader: asyncio.StreamReader, emulator: Emulator) -> AsyncIterator[str]:
    ends_at_cr = emulator.ends_at_cr
    terminator = re.compile(emulator.command_end or (r"\r\n?|\n" if ends_at_cr else r"\r?\n"))
    pending, after_cr = "", False
    while chunk := (await reader.read(INPUT_BUFFER_BYTES)).decode("latin-1"):
        pending += chunk.removeprefix("\n") if after_cr else chunk
        after_cr = ends_at_cr and chunk.endswith("\r")
        *lines, pending = terminator.split(pending)
        pending = pending[-INPUT_BUFFER_BYTES:]
        for line in lines:
            yield line


def loopback_address(host: str) -> str:
    """Checked without a name look-up, which could itself leave the machine."""
    if host.lower() == "localhost":
        return "127.0.0.1"
    with contextlib.suppress(ValueError):
        if ipaddress.IPv4Address(host).is_loopback:
            return host
    raise EmulationError(f"{host} is not a loopback address; emulators serve only 127.0.0.1")


class TcpServer(Server):
    """Port 0 takes any free port, which `port` then tells.

    With `serial`, it stands for a terminal server in front of the instrument's serial port.
    """

    def __init__(
        self, emulator: Emulator, port: int = 0, host: str = "127.0.0.1", serial: bool = False
    ) -> None:
        super().__init__(emulator)
        self.serial = serial
        self.host = loopback_address(host)
        self.port = port
        self._socket: socket.socket | None = None
        self._listener: asyncio.Server | None = None

    @property
    def resource(self) -> str:
        if self.serial:
            return f"ASRLsocket://{self.host}:{self.port}::INSTR"
        return f"TCPIP0::{self.host}::{self.port}::SOCKET"

    async def start(self) -> None:
        try:
            if self._socket is None:
                self._socket = socket.socket(proto=socket.IPPROTO_TCP)  # so asyncio ends Nagle
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                self._socket.bind((self.host, self.port))
                self.port = self._socket.getsockname()[1]
            if self._listener is None and self.fault is not Fault.ABSENT:
                self._listener = await asyncio.start_server(self._accept, sock=self._socket)
        except OSError as error:
            await self.stop()
            raise PortError(
                f"cannot listen on {self.host}:{self.port}: {error.strerror}; "
                "stop whatever uses that port, or choose another"
            ) from error

    async def stop(self) -> None:
        for opened in (self._listener, self._socket):
            if opened is not None:
                opened.close()
        self._listener = self._socket = None
        await self._end_conversations()

    async def inject(self, fault: Fault, times: int | None = None) -> None:
        await super().inject(fault, times)
        if self._socket is not None:
            if fault is Fault.ABSENT:
                await self.stop()
            await self.start()  # while absent, this only keeps the port from being given away

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._listener is None:  # accepted just before a stop
            writer.close()
            return
        task = asyncio.create_task(self._serve(reader, writer))
        self._conversations.add(task)
        task.add_done_callback(self._conversations.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def send(data: bytes) -> None:
            if not writer.is_closing():
                writer.write(data)

        if not self.serial and self.fault is not Fault.HANG:
            send(self.emulator.greeting.encode())
        with contextlib.suppress(ConnectionError):
            await self._converse(reader, send)


class PtyServer(Server):
    """A serial line. With `link`, that path is made a symbolic link to the terminal."""

    def __init__(self, emulator: Emulator, link: Path | None = None) -> None:
        super().__init__(emulator)
        self.link = link
        self.device = Path()
        self._cleanup = contextlib.ExitStack()

    @property
    def resource(self) -> str:
        return f"ASRL{self.link or self.device}::INSTR"

    async def start(self) -> None:
        with contextlib.ExitStack() as cleanup:
            try:
                # Before a terminal is opened, since it may get the number that a dead link names.
                if self.link is not None:
                    _remove_if_stale(self.link)
                ours, theirs = os.openpty()
                cleanup.callback(os.close, ours)
                cleanup.callback(os.close, theirs)  # kept open, so that clients may come and go
                tty.setraw(theirs)
                os.set_blocking(ours, False)
                self.device = Path(os.ttyname(theirs))
                if self.link is not None:
                    self.link.symlink_to(self.device)
                    cleanup.callback(self._unlink, self.link)
            except OSError as error:
                raise PortError(
                    f"cannot make a serial port at {self.link or 'a pseudo-terminal'}: "
                    f"{error.strerror}; name a new file in a folder that you may write to"
                ) from error
            reader, loop = asyncio.StreamReader(), asyncio.get_running_loop()
            loop.add_reader(ours, self._receive, ours, reader)
            cleanup.callback(loop.remove_reader, ours)
            self._conversations = {asyncio.create_task(self._serve(reader, ours))}
            self._cleanup = cleanup.pop_all()

    async def stop(self) -> None:
        await self._end_conversations()
        self._cleanup.close()

    def _unlink(self, link: Path) -> None:
        if link.is_symlink() and link.readlink() == self.device:
            link.unlink()

    def _receive(self, descriptor: int, reader: asyncio.StreamReader) -> None:
        with contextlib.suppress(BlockingIOError):
            reader.feed_data(os.read(descriptor, INPUT_BUFFER_BYTES))

    async def _serve(self, reader: asyncio.StreamReader, descriptor: int) -> None:
        def send(data: bytes) -> None:
            with contextlib.suppress(BlockingIOError):  # bytes that nobody reads are lost
                os.write(descriptor, data)

        while True:
            await self._converse(reader, send)


def _remove_if_stale(link: Path) -> None:
    """Remove what a killed emulator left behind: a link to a terminal that is gone."""
    if link.is_symlink() and link.readlink().parent == Path("/dev/pts") and not link.exists():
        link.unlink()
