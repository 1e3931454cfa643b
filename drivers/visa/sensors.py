"""Sensors, phase meters and beam gates, made from an instrument's inputs."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from drivers.roles import DeviceError, Failure, PhaseReading, SensorSpec
from drivers.visa.curve import Curve
from drivers.visa.driver import Input, PhaseInput
from drivers.visa.instrument import Instrument
from drivers.visa.reservations import Reservations
from drivers.visa.settings import RoleSettings
from drivers.visa.switches import Path
from drivers.visa.transport import Talk

T = TypeVar("T")

OVERHANG = 0.05  # of a calibration's span: noise at its ends is no fault


class Source:
    """An input with its conversion, behind the switches that lead to it."""

    def __init__(
        self,
        instrument: Instrument,
        channel: Input | PhaseInput,
        settings: RoleSettings,
        via: Path,
        reservations: Reservations,
    ) -> None:
        self.channel = channel
        self.settings = settings
        self.instruments = via.instruments | {instrument.name}
        self._instrument = instrument
        self._via = via
        self.asked_s = 0.0  # when the latest reading began
        self._reservations = reservations
        self._curve = Curve(settings)
        self._low, self._high = settings.range or (-math.inf, math.inf)
        if self._curve.span and not settings.range:
            low, high = self._curve.span
            self._low, self._high = low - OVERHANG * (high - low), high + OVERHANG * (high - low)
        step = channel.step * self._curve.steepest if isinstance(channel, Input) else 0.0
        self.spec = SensorSpec(
            settings.noise or 0.0,
            step if settings.step is None else settings.step,
            channel.read_s + via.move_s if settings.read_s is None else settings.read_s,
        )
        self._work_s = max(self.spec.read_s, channel.read_s)

    async def value(self) -> float:
        assert isinstance(self.channel, Input)
        return self._convert(await self._measure(self.channel.read))

    async def phase(self, frequency_hz: float | None) -> PhaseReading:
        if isinstance(self.channel, Input):
            return PhaseReading(math.remainder(await self.value(), 360))
        reading: PhaseReading = await self._measure(partial(self.channel.read, frequency_hz))
        level_db = None if reading.level_db is None else self._decibels(reading.level_db)
        return PhaseReading(math.remainder(self._convert(reading.phase_deg), 360), level_db)

    async def _measure(self, work: Callable[[], T | Talk[T]]) -> T:
        async with self._reservations.hold(self.instruments):
            if self._via.legs:
                await self._via.connect()
            self.asked_s = time.monotonic()
            return await self._instrument.call(work, self._work_s, "read_s")

    def _convert(self, raw: float) -> float:
        value = self._curve.value(raw)
        if not (math.isfinite(value) and self._low <= value <= self._high):
            raise self._instrument.fault(
                Failure.OUT_OF_RANGE, f"read {value:g}, outside {self._low:g} to {self._high:g}"
            )
        return value

    def _decibels(self, raw: float) -> float:
        settings = self.settings
        level = raw * settings.level_scale + settings.level_offset
        if settings.level_unit == "volts":
            level = 20 * math.log10(level) if level > 0 else -math.inf
        if not math.isfinite(level):
            raise self._instrument.fault(Failure.NO_SIGNAL, "has no level to measure")
        return level


class ScalarSensor:
    def __init__(self, source: Source) -> None:
        self.spec = source.spec
        self._source = source

    async def read(self) -> float:
        return await self._source.value()


class Meter:
    """A phase meter. The frequency is its own, so other roles may share the instrument."""

    def __init__(self, source: Source, frequency_hz: float | None) -> None:
        self.spec = source.spec
        self._source = source
        self._frequency_hz = frequency_hz

    async def tune(self, frequency_hz: float) -> None:
        if not 0 < frequency_hz < math.inf:
            raise DeviceError(Failure.OUT_OF_RANGE, f"cannot tune to {frequency_hz:g} Hz")
        self._frequency_hz = frequency_hz

    async def read_phase(self) -> PhaseReading:
        return await self._source.phase(self._frequency_hz)


class PhaseMonitor:
    """An out-of-loop monitor from a phase meter: its phase, unwrapped, in ps."""

    def __init__(self, meter: Meter, rf_hz: float) -> None:
        self.spec = meter.spec
        self._meter = meter
        self._ps_per_deg = 1e12 / (360 * rf_hz)
        self._phase_deg = 0.0

    async def read(self) -> float:
        reading = await self._meter.read_phase()
        self._phase_deg += math.remainder(reading.phase_deg - self._phase_deg, 360)
        return self._phase_deg * self._ps_per_deg


class Gate:
    """A beam gate from a countdown in seconds, or from an on/off signal and a known gap."""

    def __init__(self, source: Source) -> None:
        self._source = source

    async def beam_free_s(self) -> float:
        settings = self._source.settings
        channel = self._source.channel
        assert isinstance(channel, Input)
        value = await self._source.value()
        if settings.gap_s is not None:
            beam = (value > settings.threshold) == (settings.beam_when == "high")
            value = 0.0 if beam else settings.gap_s
        else:
            value -= channel.age_s()
        return max(0.0, value - (time.monotonic() - self._source.asked_s))
