"""What a link asks of a device. Instruments and simulated plants offer the same roles.

Positive means later, for every phase and delay here but a DDS's. Any operation may raise
`DeviceError`, and raises nothing else; a value that it returns is finite and was really measured.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass
from enum import Enum, StrEnum
from typing import NamedTuple, Protocol


class Failure(Enum):
    """How an operation failed. The value is the wording for an operator."""

    DISCONNECTED = "disconnected"
    TIMEOUT = "timed out"
    GARBLED = "bad reply"
    REFUSED = "refused a command"
    OUT_OF_RANGE = "out of range"
    NO_SIGNAL = "no signal"


class DeviceError(Exception):
    """An operation gave no usable result. After a failed move the position is unknown."""

    def __init__(self, failure: Failure, message: str) -> None:
        super().__init__(message)
        self.failure = failure


@dataclass(frozen=True)
class SensorSpec:
    """What a sensor states of itself, in the unit of its reading. Zero means unknown."""

    noise: float = 0.0  # rms, between successive readings of a steady input
    step: float = 0.0
    read_s: float = 0.0


@dataclass(frozen=True)
class ActuatorSpec:
    """What an actuator states of itself, in the unit of its setting."""

    low: float
    high: float
    step: float = 0.0  # zero: continuous
    move_s: float = 0.0  # the longest that a move takes, settling included


@dataclass(frozen=True)
class SwitchSpec:
    routes: tuple[str, ...]
    move_s: float = 0.0


class PhaseReading(NamedTuple):
    phase_deg: float  # wrapped to ±180°; a longer path reads more
    level_db: float | None = None  # None from a meter that measures no amplitude


class Sensor(Protocol):
    @property
    def spec(self) -> SensorSpec: ...

    async def read(self) -> float: ...


class PhaseMeter(Protocol):
    @property
    def spec(self) -> SensorSpec: ...

    async def read_phase(self) -> PhaseReading: ...


class TunablePhaseMeter(PhaseMeter, Protocol):
    async def tune(self, frequency_hz: float) -> None: ...


class Actuator(Protocol):
    @property
    def spec(self) -> ActuatorSpec: ...

    async def move(self, setting: float) -> float:
        """Go to the nearest possible setting, wait until it holds, and return its read-back."""

    async def position(self) -> float:
        """Read the setting back from the device, moving nothing."""


class Switch(Protocol):
    @property
    def spec(self) -> SwitchSpec: ...

    async def select(self, route: str) -> None:
        """Connect a route and wait until it has settled."""

    async def route(self) -> str | None:
        """Read the route back from the device. None if its position is no named route."""


class BeamGate(Protocol):
    async def beam_free_s(self) -> float:
        """The beam-free time that is guaranteed from now: 0 in beam, infinite if none is due."""


class PhaseDetector(Sensor, Protocol):
    """Degrees from a mixer or XOR gate: a triangle of ±90° whose slope has either sign."""


class PowerMeter(Sensor, Protocol):
    """dBm."""


class Thermometer(Sensor, Protocol):
    """Degrees Celsius."""


class Hygrometer(Sensor, Protocol):
    """Relative humidity in percent."""


class Barometer(Sensor, Protocol):
    """Air pressure in hPa."""


class Monitor(Sensor, Protocol):
    """The far end's delay in ps, measured outside the loop, from an arbitrary zero."""


class PhaseShifter(Actuator, Protocol):
    """Nominal degrees. The true gain, and even its sign, is for a calibration to find."""


class Attenuator(Actuator, Protocol):
    """dB of loss."""


class DelayLine(Actuator, Protocol):
    """Nominal ps. A line with coarse and fine controls is two of these."""


class Dds(Actuator, Protocol):
    """Degrees of phase *lead*, from 0 to 360, as its phase word counts. It wraps around."""


Device = Sensor | PhaseMeter | Actuator | Switch | BeamGate


class Role(StrEnum):
    """The protocols above by name, for checking a configuration."""

    PHASE_METER = "phase meter"
    TUNABLE_PHASE_METER = "tunable phase meter"
    PHASE_DETECTOR = "phase detector"
    POWER_METER = "power meter"
    THERMOMETER = "thermometer"
    HYGROMETER = "hygrometer"
    BAROMETER = "barometer"
    MONITOR = "out-of-loop monitor"
    PHASE_SHIFTER = "phase shifter"
    ATTENUATOR = "attenuator"
    DELAY_LINE = "delay line"
    DDS = "DDS"
    SWITCH = "switch"
    BEAM_GATE = "beam gate"


@dataclass(frozen=True)
class Need:
    """One place in a link that a device fills."""

    role: Role
    required: bool = True
    frequency_hz: float | None = None  # of the RF that the device measures or makes
    routes: tuple[str, ...] = ()  # that a switch must offer
    selects_only: bool = False  # a switch that picks what is measured: links may share it


def _reserve_nothing(*names: str) -> AbstractAsyncContextManager[None]:
    return nullcontext()


@dataclass(frozen=True)
class Rack:
    """One link's devices, under the names of its needs."""

    devices: Mapping[str, Device]
    reserve: Callable[..., AbstractAsyncContextManager[None]] = _reserve_nothing
    """`async with rack.reserve("switch", "meter")` keeps other links off those instruments."""
    identify: Callable[[str], str | None] = lambda name: None
    """The model, serial number and channel behind a name. None until it has answered."""
    outages: Callable[[str], int] = lambda name: 0
    """How often the connection behind a name has been lost. Each may have been a power cut."""
