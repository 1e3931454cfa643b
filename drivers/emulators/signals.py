"""A plant's devices as an instrument's terminals see them: the inverse of a role's settings."""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

from drivers.emulators.instrument import require_signal
from drivers.emulators.switching import Path, RoutedSwitch, is_connected
from drivers.roles import (
    Actuator,
    ActuatorSpec,
    BeamGate,
    Device,
    DeviceError,
    Failure,
    PhaseMeter,
    PhaseReading,
    Role,
    Sensor,
    SensorSpec,
    TunablePhaseMeter,
)
from drivers.visa.settings import RoleSettings

PHASE_METERS = (Role.PHASE_METER, Role.TUNABLE_PHASE_METER)
LONGEST_GAP_S = 1e6  # what a gate that counts down shows while no beam is due


def _interpolate(points: Sequence[tuple[float, float]], x: float) -> float:
    """Along straight lines, of which the outer two go on for ever."""
    points = sorted(points)
    after = bisect(points, x, 1, len(points) - 1, key=lambda point: point[0])
    (x0, y0), (x1, y1) = points[after - 1], points[after]
    return y0 + (x - x0) * (y1 - y0) / (x1 - x0)


def to_role(settings: RoleSettings, value: float) -> float:
    if settings.calibration:
        return _interpolate(settings.calibration, value)
    return value * (settings.scale or 1.0) + settings.offset


def to_instrument(settings: RoleSettings, value: float) -> float:
    if settings.calibration:
        return _interpolate([(y, x) for x, y in settings.calibration], value)
    return (value - settings.offset) / (settings.scale or 1.0)


@dataclass
class Drive:
    """A plant's actuator, set in the instrument's unit. It saturates at the plant's limits."""

    actuator: Actuator
    role: Role
    settings: RoleSettings
    frequency_hz: float | None

    @property
    def spec(self) -> ActuatorSpec:
        return ActuatorSpec(-math.inf, math.inf, move_s=self.actuator.spec.move_s)

    async def move(self, setting: float) -> float:
        wanted, spec = to_role(self.settings, setting), self.actuator.spec
        wanted = wanted % 360 if self.role is Role.DDS else min(max(wanted, spec.low), spec.high)
        return to_instrument(self.settings, await self.actuator.move(wanted))

    async def position(self) -> float:
        return to_instrument(self.settings, await self.actuator.position())


@dataclass
class Source:
    """A plant's sensor, phase meter or beam gate, read in the instrument's unit."""

    device: Device
    role: Role
    settings: RoleSettings
    frequency_hz: float | None
    via: Path
    selectors: Sequence[RoutedSwitch]  # its link's switches that pick what is measured
    deg_per_ps: float | None = None  # for a monitor that is read by a phase meter
    _tuned_hz: float | None = None

    async def measure(self, tuned_hz: float | None) -> tuple[float, float | None]:
        """The value, and a level in dB if it has one."""
        level_db = None
        await self._tune(tuned_hz)
        if self.role in PHASE_METERS:
            value, level_db = await cast(PhaseMeter, self.device).read_phase()
        elif self.role is Role.BEAM_GATE:
            value = self._gate_signal(await cast(BeamGate, self.device).beam_free_s())
        else:
            value = await cast(Sensor, self.device).read()
        if self.deg_per_ps:
            value = math.remainder(value * self.deg_per_ps, 360)
        return to_instrument(self.settings, value), level_db

    async def _tune(self, tuned_hz: float | None) -> None:
        if tuned_hz is None or tuned_hz == self._tuned_hz:
            return
        if self.role is Role.TUNABLE_PHASE_METER:
            await cast(TunablePhaseMeter, self.device).tune(tuned_hz)
            self._tuned_hz = tuned_hz
        elif self.frequency_hz and not math.isclose(tuned_hz, self.frequency_hz, rel_tol=1e-6):
            raise DeviceError(Failure.NO_SIGNAL, "the meter is tuned away from the signal")

    def _gate_signal(self, free_s: float) -> float:
        settings = self.settings
        if settings.gap_s is None:
            return min(free_s, settings.range[1] if settings.range else LONGEST_GAP_S)
        # "No beam" promises gap_s, so the signal must change that long before beam comes.
        high = (free_s < settings.gap_s) == (settings.beam_when == "high")
        swing = max(abs(settings.threshold), 0.5)
        return settings.threshold + (swing if high else -swing)


@dataclass
class Input:
    """One input of an instrument. It sees whichever of its sources the switches connect."""

    sources: list[Source] = field(default_factory=list)
    tuned_hz: float | None = None

    @property
    def spec(self) -> SensorSpec:
        specs = [getattr(source.device, "spec", SensorSpec()) for source in self.sources]
        return SensorSpec(read_s=max((spec.read_s for spec in specs), default=0.0))

    def _connected(self) -> Source:
        sources = [source for source in self.sources if is_connected(source.via)]
        if not sources:
            raise DeviceError(Failure.NO_SIGNAL, "nothing is connected to this input")
        # Links may also share a meter through their own selecting switches.
        return max(
            sources,
            key=lambda source: (
                len(source.via),
                all(switch.connected is not None for switch in source.selectors),
            ),
        )

    async def tune(self, frequency_hz: float) -> None:
        self.tuned_hz = frequency_hz

    async def measure(self) -> tuple[float, float | None]:
        return await self._connected().measure(self.tuned_hz)

    async def read(self) -> float:
        value, level_db = await self.measure()
        require_signal(level_db)
        return value

    async def read_phase(self) -> PhaseReading:
        value, level_db = await self.measure()
        return PhaseReading(math.remainder(value, 360), level_db)
