"""One connection to an instrument, as commands and replies.

A `Line` is never used again after a failure: a late or partial reply would answer the next query,
and pyvisa's `clear`, `flush` and reopening of one object are all unsafe on a broken socket.

A `Talk` is a coroutine that awaits nothing but a line. `Line.complete` runs one in the instrument's
thread, and a `Talker` on the event loop. So it must never block, nor call what does.
"""

import re
import time
import types
from collections.abc import Callable, Coroutine, Generator
from typing import TypeVar

from drivers.roles import DeviceError, Failure
from drivers.visa.ports import QUIET_S, Framing, Port, VisaPort, is_serial
from drivers.visa.prologix import GpibPort
from drivers.visa.settings import VisaSettings

T = TypeVar("T")
Wait = tuple[float, bool]  # for at most so many seconds, and whether for the instrument to speak
Talk = Coroutine[Wait, None, T]

LONGEST_REPLY_BYTES = 1 << 18


@types.coroutine
def _wait(wait_s: float, listens: bool = True) -> Generator[Wait, None, None]:
    yield wait_s, listens


def quoted(reply: str | bytes) -> str:
    """An instrument's text, made short and safe for a log line."""
    return ascii(reply[:60]).removeprefix("b") + ("..." if len(reply) > 60 else "")


def on_serial_line(settings: VisaSettings) -> bool:
    """Whether the instrument's own serial port is in use, and not an adapter's."""
    return settings.gpib_address is None and is_serial(settings.resource)


def is_stream(settings: VisaSettings) -> bool:
    """Whether the instrument can speak unasked. On GPIB, to listen in vain is an error."""
    socket = settings.gpib_address is None and settings.resource.upper().endswith("::SOCKET")
    return socket or on_serial_line(settings)


class Line:
    """Used by one thread at a time, apart from `abort`."""

    def __init__(self, settings: VisaSettings, framing: Framing) -> None:
        self.due_s = 0.0
        self.busy_until_s = 0.0
        """The present operation may take until then, so `timeout_s` counts from there."""
        self.command = ""
        """What an error is laid to: the last that was sent, unless a driver knows better."""
        self.advice: Callable[[], str] = str
        """What a driver adds to the message of a time-out."""
        self.just_heard = False
        """All that has come was taken in a moment ago, so there is no need to look again."""
        self.descriptor = -1
        """Of its socket, if the event loop can wait on that."""
        self._settings = settings
        self._framing = framing
        self._reply_end = re.compile(framing.reply_end)
        address = settings.gpib_address
        self._port: Port = (
            VisaPort(settings, framing) if address is None else GpibPort(settings, address)
        )
        self._received = b""
        self._aborted = False

    @property
    def in_mid_reply(self) -> bool:
        return bool(self._received.strip())

    def open(self) -> None:
        """This succeeds even on a refused port: only an answer shows a connection."""
        try:
            self._port.open()
        except TimeoutError as error:
            raise self._timed_out() from error
        self.descriptor = self._port.descriptor()
        self._allow(0.0)
        if on_serial_line(self._settings):
            self.drain()

    def write(self, command: str, about: str = "") -> None:
        """`about` stands for a long command in messages."""
        if self._aborted:
            raise DeviceError(Failure.TIMEOUT, "the exchange was abandoned")
        self._allow(0.0)
        self.command = about or command
        try:
            self._port.send((command + self._framing.command_end).encode("ascii"))
        except TimeoutError as error:
            raise self._timed_out() from error

    def complete(self, talk: Talk[T]) -> T:
        """Blocks, as do `read`, `query` and `drain`."""
        try:
            while True:
                wait_s, listens = talk.send(None)
                self.take_in(wait_s) if listens else time.sleep(wait_s)
        except StopIteration as end:
            result: T = end.value
            return result
        finally:
            talk.close()

    def read(self, work_s: float = 0.0) -> str:
        return self.complete(self.reply(work_s))

    def query(self, command: str, work_s: float = 0.0) -> str:
        return self.complete(self.ask(command, work_s))

    def drain(self, quiet_s: float = QUIET_S) -> None:
        """Drop what the line still holds: reopening a serial one does not."""
        self._allow(quiet_s)
        self.complete(self._settle(quiet_s))

    async def ask(self, command: str, work_s: float = 0.0, about: str = "") -> str:
        """For a command with one reply. If a second comes with it, neither is believed."""
        self.expect_silence()
        self.write(command, about)
        self.due_s += work_s
        while not (reply := await self.reply_until(self._reply_end)):
            pass
        if self._received:
            self.refuse_surplus()
        return reply

    async def reply(self, work_s: float = 0.0) -> str:
        """The next that is not blank. `work_s` is how long the instrument may need for it."""
        self._allow(work_s)
        while not (reply := await self.reply_until(self._reply_end)):
            pass
        return reply

    @types.coroutine
    def reply_until(self, end: "re.Pattern[bytes]") -> Generator[Wait, None, str]:
        """All that comes before `end`, though it be blank or several lines."""
        while not (self._received and (found := end.search(self._received))):
            yield self._time_left_s(), True
        reply, self._received = self._received[: found.start()], self._received[found.end() :]
        return reply.strip().decode("ascii", "replace")

    async def reply_until_quiet(self, quiet_s: float) -> str:
        """For a reply that nothing ends but a pause."""
        while not self._received.strip():
            await _wait(self._time_left_s())
        self._allow(quiet_s)
        return (await self._settle(quiet_s)).strip().decode("ascii", "replace")

    async def pause(self, duration_s: float) -> None:
        self._allow(duration_s)
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0 and len(
            self._received
        ) < LONGEST_REPLY_BYTES:
            await _wait(left_s, listens=False)

    def take_in(self, wait_s: float) -> None:
        try:
            self._received += self._port.receive(wait_s)
        except TimeoutError as error:
            raise self._timed_out() from error

    def expect_silence(self) -> None:
        """Fail if the instrument has spoken unasked: that would pass for the next answer."""
        if not self.just_heard:
            self.take_in(0.0)
        if self._received:
            self.refuse_surplus()

    def refuse_surplus(self) -> None:
        if self._reply_end.sub(b"", self._received).strip():
            raise DeviceError(
                Failure.GARBLED, f"sent {quoted(self._received)} unasked, after {self.command}"
            )
        self._received = b""

    def garbled(self, reply: str | bytes) -> DeviceError:
        return DeviceError(Failure.GARBLED, f"answered {quoted(reply)} to {self.command}")

    def abort(self) -> None:
        self._aborted = True
        self._port.abort()

    def close(self) -> None:
        self._allow(0.0)
        self._port.close()

    async def _settle(self, quiet_s: float) -> bytes:
        """Take all that has come, once nothing more has for so long."""
        size, quiet_at_s = len(self._received), time.monotonic() + quiet_s
        while is_stream(self._settings) and (left_s := quiet_at_s - time.monotonic()) > 0:
            await _wait(left_s)
            if len(self._received) > size:
                size, quiet_at_s = len(self._received), time.monotonic() + quiet_s
                if time.monotonic() > self.due_s or size > LONGEST_REPLY_BYTES:
                    raise DeviceError(Failure.GARBLED, "does not stop sending")
        data, self._received = self._received, b""
        return data

    def _time_left_s(self) -> float:
        if len(self._received) > LONGEST_REPLY_BYTES:
            raise self.garbled(self._received)
        left_s = self.due_s - time.monotonic()
        if left_s <= 0 or self._aborted:
            raise self._timed_out()
        return left_s

    def _allow(self, work_s: float) -> None:
        self.due_s = max(time.monotonic() + work_s, self.busy_until_s) + self._settings.timeout_s

    def _timed_out(self) -> DeviceError:
        if self.in_mid_reply:
            text = f"its answer to {self.command} stops unfinished at {quoted(self._received)}"
        else:
            text = f"no answer to {self.command or 'a connection'}"
        return DeviceError(Failure.TIMEOUT, text + self.advice())
