"""What every emulator is: lines in, text out, and a log. Nothing here touches a socket."""

import asyncio
import math
import random
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from drivers.roles import Actuator, DeviceError, Failure, Sensor

SENSITIVITY_DB = -80.0  # assumed: a counter or detector finds no signal below this
LOG_LENGTH = 100_000  # an emulator may run for weeks
WIRE_FAILURES = (Failure.DISCONNECTED, Failure.TIMEOUT, Failure.GARBLED)
"""A backing's failures that the server acts out. The instrument itself reports the others."""


@dataclass
class Command:
    """One line that an emulator received."""

    text: str
    moves: bool = False  # it writes to an actuator or switch, be it the value already there
    error: str | None = None  # why the instrument refused it


class Emulator(ABC):
    """An instrument's wire protocol, on top of devices that fill the roles."""

    greeting = ""
    serial_number = "EMU00001"  # stands for <sn> in an identity
    ends_at_cr = False  # whether a lone CR ends a command, as LF always does
    command_end: str | None = None  # a regular expression, if no line end does

    def __init__(self) -> None:
        self.log: deque[Command] = deque(maxlen=LOG_LENGTH)
        self.on_command: Callable[[Command], None] = lambda command: None  # once it is done
        self._busy = asyncio.Lock()  # one processor, however many connections

    @property
    def moves(self) -> list[str]:
        return [command.text for command in self.log if command.moves]

    @property
    def refusals(self) -> list[str]:
        return [f"{command.text}: {command.error}" for command in self.log if command.error]

    async def exchange(self, line: str) -> str:
        """Carry out a line and return all that it sends back, terminators included.

        Raises `DeviceError` if a backing fails in one of the `WIRE_FAILURES`.
        """
        async with self._busy:
            command = Command(line)
            self.log.append(command)
            try:
                return await self._answer(command)
            finally:
                self.on_command(command)

    def leave_used(self, chance: random.Random) -> None:  # noqa: B027
        """Take on some of the settings that a last user might have left. It moves nothing."""

    async def power_on(self) -> None:
        """Return every setting, and the actuators behind them, to its power-on value."""
        async with self._busy:
            await self._power_on()

    @abstractmethod
    async def _answer(self, command: Command) -> str: ...

    @abstractmethod
    async def _power_on(self) -> None: ...


class Register:
    """An instrument's memory of an actuator's setting.

    It reads back what was written, although the device behind it may round or saturate, and it
    follows that device when something else has moved it, as a hand on the front panel would.
    """

    def __init__(self, actuator: Actuator) -> None:
        self.actuator = actuator
        self._setting = self._position = math.nan

    async def write(self, setting: float) -> None:
        spec = self.actuator.spec
        self._position = await self.actuator.move(min(max(setting, spec.low), spec.high))
        self._setting = setting

    async def read(self) -> float:
        position = await self.actuator.position()
        if position != self._position:
            self._setting = self._position = position
        return self._setting


def reportable(error: DeviceError) -> Failure:
    """The failure, if it is one that an instrument can report. Any other is raised again."""
    if error.failure in WIRE_FAILURES:
        raise error
    return error.failure


def require_signal(level_db: float | None) -> None:
    """A plant may show a missing signal as an analyser does, by noise at a low level."""
    if level_db is not None and level_db < SENSITIVITY_DB:
        raise DeviceError(Failure.NO_SIGNAL, "the signal is too weak")


async def sample(sensor: Sensor) -> float | Failure:
    try:
        return await sensor.read()
    except DeviceError as error:
        return reportable(error)
