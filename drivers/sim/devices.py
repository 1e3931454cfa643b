"""The roles on top of a plant: each takes its time, adds noise, quantises, and can fail."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random
from typing import Generic, TypeVar

from drivers.clock import Clock
from drivers.roles import (
    ActuatorSpec,
    DeviceError,
    Failure,
    PhaseReading,
    SensorSpec,
    SwitchSpec,
)
from drivers.sim.faults import Beam, Fault, Lie
from drivers.sim.lies import Distortion, Filter, distortion

T = TypeVar("T")
BACKLASH_PS = 3.0
SPIKE = 30.0  # degrees or dB
NOISE_FLOOR_DB = -110.0
LEVEL_NOISE_DB = 0.005  # assumed


class Surroundings:
    """What all of one plant's devices share. It is also the plant's beam gate."""

    def __init__(self, clock: Clock, beam: Beam, beam_s: float, beam_period_s: float) -> None:
        self.clock = clock
        self.fault = Fault.NONE
        self.beam = beam
        self._beam_s, self._beam_period_s = beam_s, beam_period_s
        self.filters: dict[object, Callable[[], object]] = {}
        """By sensor: what brings its filter up to the present."""

    def gap_s(self) -> float:
        """A cycle starts with its gap and ends with its beam."""
        if self.beam is Beam.CYCLE:
            into_cycle_s = self.clock.now() % self._beam_period_s
            return max(0.0, self._beam_period_s - self._beam_s - into_cycle_s)
        return math.inf if self.beam is Beam.OFF else 0.0

    async def beam_free_s(self) -> float:
        self.check_connection()
        return self.gap_s()

    def check_connection(self) -> None:
        if self.fault is Fault.DISCONNECT:
            raise DeviceError(Failure.DISCONNECTED, "the simulated connection is down")

    def take_spike(self) -> float:
        if self.fault is not Fault.SPIKE:
            return 0.0
        self.fault = Fault.NONE
        return SPIKE


def quantise(value: float, step: float) -> float:
    return round(value / step) * step if step else value


class SimDevice(ABC):
    def __init__(self, surroundings: Surroundings) -> None:
        self.surroundings = surroundings
        self.operations = 0  # readings taken, or settings sent

    @abstractmethod
    def tell(self, lie: Lie | None) -> None:
        """Lie in this way from now on. None, or a lie of another sort of device, ends it."""


class SimMeter(SimDevice):
    dead = 0.0  # what it reads with its lead off
    wraps = False
    distort: Distortion | None = None

    def tell(self, lie: Lie | None) -> None:
        clock = self.surroundings.clock
        self.mislead(distortion(lie, clock, dead=self.dead, wraps=self.wraps))

    def mislead(self, distort: Distortion | None) -> None:
        self.distort = distort
        self.surroundings.filters.pop(self, None)
        if isinstance(distort, Filter):
            self.surroundings.filters[self] = lambda: distort(self.true_value())

    @abstractmethod
    def true_value(self) -> float: ...


class SimSensor(SimMeter):
    """A sensor of `rf` fails with the signal. One `in_loop` also freezes and spikes."""

    def __init__(
        self,
        surroundings: Surroundings,
        spec: SensorSpec,
        truth: Callable[[], float],
        random: Random,
        *,
        rf: bool = False,
        in_loop: bool = False,
    ) -> None:
        super().__init__(surroundings)
        self.spec, self._truth, self._random = spec, truth, random
        self._rf, self._in_loop = rf or in_loop, in_loop
        self._last: float | None = None

    def true_value(self) -> float:
        return self._truth()

    async def read(self) -> float:
        around, spec = self.surroundings, self.spec
        await around.clock.sleep(spec.read_s)
        self.operations += 1
        error = self._random.gauss(0, spec.noise)
        if around.fault is not Fault.NONE:
            around.check_connection()
            if around.fault is Fault.NO_SIGNAL and self._rf:
                raise DeviceError(Failure.NO_SIGNAL, "the simulated signal is missing")
            if self._in_loop:
                if around.fault is Fault.FROZEN and self._last is not None:
                    return self._last
                error += around.take_spike()
        value = self.distort(self._truth()) if self.distort else self._truth()
        self._last = quantise(value + error, spec.step)
        return self._last


class SimPhaseMeter(SimMeter):
    """Like an analyser, it reports a missing signal only as noise at a low level."""

    wraps = True

    def __init__(
        self,
        surroundings: Surroundings,
        spec: SensorSpec,
        truth: Callable[[], tuple[float, float]],
        random: Random,
        frequency_hz: float,
    ) -> None:
        super().__init__(surroundings)
        self.spec, self.frequency_hz = spec, frequency_hz
        self._truth, self._random = truth, random
        self._last: PhaseReading | None = None

    def true_value(self) -> float:
        return self._truth()[0]

    async def tune(self, frequency_hz: float) -> None:
        self.surroundings.check_connection()
        self.frequency_hz = frequency_hz

    async def read_phase(self) -> PhaseReading:
        around, spec, gauss = self.surroundings, self.spec, self._random.gauss
        await around.clock.sleep(spec.read_s)
        self.operations += 1
        phase_deg, level_db = self._truth()
        if self.distort:
            phase_deg = self.distort(phase_deg)
        if around.fault is not Fault.NONE:
            around.check_connection()
            if around.fault is Fault.FROZEN and self._last is not None:
                return self._last
            if around.fault is Fault.NO_SIGNAL:
                phase_deg, level_db = self._random.uniform(-180, 180), gauss(NOISE_FLOOR_DB, 3)
            phase_deg += around.take_spike()
        phase_deg = quantise(phase_deg + gauss(0, spec.noise), spec.step)
        if spec.noise:
            level_db += gauss(0, LEVEL_NOISE_DB)
        self._last = PhaseReading((phase_deg + 180) % 360 - 180, level_db)
        return self._last


class SimMover(SimDevice, Generic[T]):
    """`setting` is where it really is. One that lies reads back what it was told."""

    def __init__(self, surroundings: Surroundings, setting: T) -> None:
        super().__init__(surroundings)
        self.setting = setting
        self.stuck = False
        self.changes = 0
        self.changes_in_beam = 0
        self._told = self._left_at = setting

    @property
    def reported(self) -> T:
        return self._told if self.setting == self._left_at else self.setting

    def tell(self, lie: Lie | None) -> None:
        self.stuck = lie is Lie.STUCK
        self._go(self.reported)

    @abstractmethod
    def cut_power(self) -> None: ...

    def _reached(self, told: T) -> T:
        return told

    def _go(self, told: T) -> None:
        for catch_up in self.surroundings.filters.values():
            catch_up()
        if not self.stuck:
            self.setting = self._reached(told)
        self._told, self._left_at = told, self.setting

    async def _travel(self, told: T, move_s: float) -> None:
        around, changes = self.surroundings, told != self.reported
        around.check_connection()
        self.operations += 1
        in_beam = around.gap_s() <= 0
        await around.clock.sleep(move_s)
        self.changes += changes
        self.changes_in_beam += changes and in_beam
        self._go(told)


class SimActuator(SimMover[float]):
    """The plant reads `setting`, and applies its own gain and errors to it."""

    def __init__(
        self, surroundings: Surroundings, spec: ActuatorSpec, setting: float, *, wraps: bool = False
    ) -> None:
        super().__init__(surroundings, setting)
        self.spec, self._wraps = spec, wraps
        self.ps_per_unit = 1.0
        self.backlash = 0.0

    def tell(self, lie: Lie | None) -> None:
        self.backlash = BACKLASH_PS / self.ps_per_unit if lie is Lie.BACKLASH else 0.0
        super().tell(lie)

    def cut_power(self) -> None:
        self._go(self.spec.low)

    def meddle(self, change_ps: float) -> None:
        towards_middle = (self.spec.low + self.spec.high) / 2 - self.reported
        self._go(self.reported + math.copysign(change_ps / self.ps_per_unit, towards_middle))

    async def move(self, setting: float) -> float:
        spec = self.spec
        above_low = quantise(setting - spec.low, spec.step)
        span = spec.high - spec.low
        setting = spec.low + (above_low % span if self._wraps else min(max(above_low, 0), span))
        await self._travel(setting, spec.move_s)
        return setting

    async def position(self) -> float:
        self.surroundings.check_connection()
        return self.reported

    def _reached(self, told: float) -> float:
        if not self.backlash:
            return told
        return min(max(self.setting, told - self.backlash / 2), told + self.backlash / 2)


class SimSwitch(SimMover[str]):
    def __init__(self, surroundings: Surroundings, spec: SwitchSpec, setting: str) -> None:
        super().__init__(surroundings, setting)
        self.spec = spec

    def cut_power(self) -> None:
        self._go(self.spec.routes[-1])

    async def select(self, route: str) -> None:
        if route not in self.spec.routes:
            raise DeviceError(Failure.REFUSED, f"the switch has no route {route}")
        await self._travel(route, self.spec.move_s)

    async def route(self) -> str | None:
        self.surroundings.check_connection()
        return self.reported
