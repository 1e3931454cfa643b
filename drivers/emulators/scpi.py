"""A strict SCPI instrument: common commands, the error queue and a table of headers."""

import inspect
import random
import re
import struct
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from drivers.emulators.instrument import Command, Emulator, reportable
from drivers.emulators.syntax import Choice, Kind, ScpiError, compile_header, parse_line
from drivers.roles import DeviceError, Failure

T = TypeVar("T")
Handler = Callable[..., Awaitable[str | None] | str | None]

QUEUE_LENGTH = 30
POWER_ON_BIT, COMMAND_ERROR_BIT, EXECUTION_ERROR_BIT = 128, 32, 16  # of *ESR?


@dataclass
class Setting(Generic[T]):
    value: T
    default: T
    used: Sequence[T] = ()  # what a last user might have left instead


@dataclass(frozen=True)
class _Entry:
    header: re.Pattern[str]
    handler: Handler
    fewest: int
    most: int
    moves: bool


def suffixed(channels: Mapping[int, T], suffix: int) -> T:
    if suffix not in channels:
        raise ScpiError(-114)
    return channels[suffix]


class ScpiEmulator(Emulator):
    terminator = "\n"
    separator = ";"  # between the answers to one line
    integer_style = "+d"  # Keysight's; other makers send no sign
    has_error_queue = True
    has_actuators = False

    def __init__(self, identity: str) -> None:
        super().__init__()
        self.identity = identity
        self.errors: deque[ScpiError] = deque()
        self.awaits_trigger = False
        self._events = 0
        self._entries: list[_Entry] = []
        self._settings: list[Setting[Any]] = []
        self.on("*IDN?", lambda: self.identity.replace("<sn>", self.serial_number))
        self.on("*RST", self._reset, moves=self.has_actuators)
        self.on("*CLS", self._clear)
        self.on("*ESR?", self._read_events)
        self.on("*OPC?", lambda: self._wait() or format(1, self.integer_style))
        self.on("*WAI", self._wait)
        if self.has_error_queue:
            self.on("SYSTem:ERRor[:NEXT]?", self._next_error)

    def on(self, header: str, handler: Handler, *, moves: bool = False) -> None:
        """Add a command. Its handler takes the header's suffixes, then the parameters as text."""
        pattern = compile_header(header)
        parameters = list(inspect.signature(handler).parameters.values())[pattern.groups :]
        fewest = sum(parameter.default is parameter.empty for parameter in parameters)
        self._entries.append(_Entry(pattern, handler, fewest, len(parameters), moves))

    def setting(
        self, header: str, kind: Kind[T], default: T, *, moves: bool = False, used: Sequence[T] = ()
    ) -> Setting[T]:
        """Add a value that can be written and queried, and that a reset returns to `default`."""
        setting = Setting(default, default, used)

        def write(text: str) -> None:
            setting.value = kind.parse(text)

        self.on(header, write, moves=moves)
        self.on(f"{header}?", lambda: kind.show(setting.value))
        self._settings.append(setting)
        return setting

    def data_format(self, header: str = "FORMat[:DATA]") -> Callable[[Sequence[str]], str]:
        """Add the choice of ASCII or binary data. Returns what makes a reply of numbers."""
        encodings = Choice("ASCii", "REAL")
        encoding = Setting("ASC", "ASC", ["REAL"])
        self._settings.append(encoding)

        def choose(text: str, length: str = "") -> None:
            encoding.value = encodings.parse(text)

        def render(numbers: Sequence[str]) -> str:
            if encoding.value == "ASC":
                return ",".join(numbers)
            block = struct.pack(f">{len(numbers)}d", *map(float, numbers)).decode("latin-1")
            return f"#{len(str(len(block)))}{len(block)}{block}"

        self.on(header, choose)
        self.on(f"{header}?", lambda: "ASC,0" if encoding.value == "ASC" else "REAL,64")
        return render

    def leave_used(self, chance: random.Random) -> None:
        for setting in self._settings:
            if setting.used and chance.random() < 0.5:
                setting.value = chance.choice(setting.used)
        for _ in range(chance.randrange(3)):
            self._refuse(Command(""), ScpiError(-113))

    def _wait(self) -> str | None:
        """Each command ends before the next is parsed, unless it needs a trigger: none comes."""
        if self.awaits_trigger:
            self.awaits_trigger = False  # assumed: whoever gives up on it ends the wait
            raise DeviceError(Failure.TIMEOUT, "it waits for a trigger")
        return None

    async def _answer(self, command: Command) -> str:
        replies = []
        for header, parameters in parse_line(command.text):
            try:
                if (reply := await self._execute(command, header, parameters)) is not None:
                    replies.append(reply)
            except ScpiError as error:
                self._refuse(command, error)
                if error.is_command_error:
                    break
        return self.separator.join(replies) + self.terminator if replies else ""

    async def _execute(self, command: Command, header: str, parameters: list[str]) -> str | None:
        for entry in self._entries:
            if match := entry.header.fullmatch(header):
                break
        else:
            raise ScpiError(-113)
        command.moves |= entry.moves
        if not entry.fewest <= len(parameters) <= entry.most:
            raise ScpiError(-109 if len(parameters) < entry.fewest else -108)
        try:
            reply = entry.handler(*(int(suffix or 1) for suffix in match.groups()), *parameters)
            return await reply if isinstance(reply, Awaitable) else reply
        except DeviceError as error:
            raise ScpiError(-222 if reportable(error) is Failure.OUT_OF_RANGE else -200) from error

    def _refuse(self, command: Command, error: ScpiError) -> None:
        command.error = str(error)
        self._events |= COMMAND_ERROR_BIT if error.is_command_error else EXECUTION_ERROR_BIT
        if len(self.errors) < QUEUE_LENGTH:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350)

    def _next_error(self) -> str:
        return str(self.errors.popleft()) if self.errors else f'{0:{self.integer_style}},"No error"'

    def _read_events(self) -> str:
        events, self._events = self._events, 0
        return format(events, self.integer_style)

    def _clear(self) -> None:
        self.errors.clear()
        self._events = 0

    async def _reset(self) -> None:
        for setting in self._settings:
            setting.value = setting.default

    async def _power_on(self) -> None:
        self.errors.clear()
        self._events = POWER_ON_BIT
        await self._reset()
