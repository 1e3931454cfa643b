"""What a driver is: blocking code that offers an instrument's channels in its own units.

Everything here but `__init__`, `channel` and `abort` runs in the instrument's one thread. Locks,
deadlines, reconnection, limits, calibration curves and health are the caller's business. A channel
of a `LineDriver` may instead be a coroutine function: see `Talk`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.settings import InstrumentSettings, RoleSettings
from drivers.visa.transport import Talk

S = TypeVar("S", bound=InstrumentSettings)

EXCHANGE_S = 0.005  # assumed: a few commands and their answers on a LAN

ACTUATOR_ROLES = frozenset({Role.PHASE_SHIFTER, Role.ATTENUATOR, Role.DELAY_LINE, Role.DDS})
SENSOR_ROLES = frozenset(Role) - ACTUATOR_ROLES - {Role.SWITCH, Role.TUNABLE_PHASE_METER}


class SettingError(Exception):
    """A role's settings do not suit the instrument. `key` is the one to mend, if there is one."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class ChannelError(DeviceError):
    """A failure of one channel that leaves the connection sound, whatever its kind."""


class WrongInstrumentError(DeviceError):
    """Something answers, but it is not what the configuration describes."""

    def __init__(self, message: str) -> None:
        super().__init__(Failure.GARBLED, message)


@dataclass(frozen=True)
class Use:
    """What one link wants of an instrument."""

    link: str
    role: Role
    settings: RoleSettings
    frequency_hz: float | None  # at the instrument
    port: str | None = None  # that a switch is to be set to

    def channel_among(self, channels: Sequence[str]) -> str:
        """The configured channel, or by default the first."""
        channel = (self.settings.channel or channels[0]).strip().upper()
        if channel not in channels:
            raise SettingError(
                "channel", f'there is no channel "{channel}"; choose from {", ".join(channels)}'
            )
        return channel

    def only_channel(self) -> str:
        """The name of an instrument's one channel."""
        if self.settings.channel not in (None, "1"):
            raise SettingError("channel", "this instrument has one channel: leave the key out")
        return ""


@dataclass(frozen=True)
class Input:
    """A channel that gives one number."""

    name: str
    read: Callable[[], float | Talk[float]]
    read_s: float = EXCHANGE_S
    step: float = 0.0
    age_s: Callable[[], float] = lambda: 0.0
    """How old the last value may have been when it was read. A countdown has run on since."""


@dataclass(frozen=True)
class PhaseInput:
    """A channel that gives a phase, which grows with delay, at the frequency that it is passed."""

    name: str
    read: Callable[[float | None], PhaseReading | Talk[PhaseReading]]
    read_s: float = EXCHANGE_S


@dataclass(frozen=True)
class Output:
    """A channel that takes one number. `write` may return the read-back, if it has it anyway."""

    name: str
    write: Callable[[float], float | Talk[float | None] | None]
    read: Callable[[], float | Talk[float]]
    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0
    move_s: float = EXCHANGE_S  # without the settling
    settle_s: float = 0.0


@dataclass(frozen=True)
class Selector:
    """One switch, whose common port goes to one of the others."""

    name: str
    select: Callable[[str], Talk[None] | None]
    read: Callable[[], str | Talk[str]]
    ports: Sequence[str] = ()  # empty: any
    move_s: float = EXCHANGE_S  # without the settling
    settle_s: float = 0.0


Channel = Input | PhaseInput | Output | Selector


class Driver(ABC, Generic[S]):
    """One instrument. A channel's `name` tells it from the instrument's other channels."""

    settings_model: ClassVar[type[InstrumentSettings]] = InstrumentSettings
    roles: ClassVar[frozenset[Role]] = frozenset()
    """The roles that it can fill."""
    role_keys: ClassVar[frozenset[str]] = frozenset()
    """Which of the driver-specific keys of a role it reads."""
    in_volts: ClassVar[bool] = False
    """Its values mean nothing in a role without a scale or a calibration curve."""

    def __init__(self, settings: S) -> None:
        self.settings = settings

    @abstractmethod
    def channel(self, use: Use) -> Channel:
        """The channel for a use, without any I/O. Raises `SettingError`."""

    @abstractmethod
    def identify(self) -> str:
        """Ask who is there, changing nothing. Best as `maker,model,serial number,firmware`."""

    def connect(self) -> str:
        """Open a connection and return the identity."""
        return self.identify()

    def check(self) -> None:
        """For `check --connect`: fail if a channel in use does not exist. Change nothing."""

    def prepare(self) -> None:
        """Set up for measuring, before a channel's first use on a connection. Move nothing."""

    def disconnect(self) -> None:
        """Drop the connection, if there is one."""

    def close(self) -> None:
        """Free everything: there will be no further connection."""
        self.disconnect()

    def abort(self) -> None:
        """From another thread: make a blocked call return, if that can be done."""

    def due_s(self) -> float:
        """When, by `time.monotonic`, the present exchange should be over. 0 if not known."""
        return 0.0

    def address(self) -> str | None:
        """The same text for every spelling of one instrument's resource. None if it has none."""
        return self.settings.resource or None

    def places(self) -> set[str]:
        """What no other IOC on this host may use meanwhile. It must send the instrument nothing."""
        return {f"{self.settings.driver} {address}" for address in [self.address()] if address}
