"""Sensors as a link uses them: every failure, and a frozen reading, is `Unusable`."""

import math

from drivers import roles
from drivers.clock import Clock
from drivers.roles import DeviceError, PhaseReading, SensorSpec
from ioc.control.guards import FreezeWatch, RateBound
from ioc.links.signals import Quality, Signal
from ioc.links.states import Mode, Unusable

POSSIBLE_DEGC = (-60.0, 80.0)  # a DS18B20 reads 85 after a brown-out, and -127 without its lead
JUMP_DEGC = 1.5
LARGEST_GAP_DEGC = 10.0  # between two readings, however far apart in time
NEW_LEVEL_S = 600.0  # a temperature that has jumped, and stays, is believed after this


class Sensor:
    def __init__(self, name: str, spec: SensorSpec) -> None:
        self.name, self.spec = name, spec
        self.watch = FreezeWatch(spec.noise, spec.step)

    def _judge(self, reading: object) -> None:
        if self.watch.frozen(reading):
            raise frozen(self.name)


def frozen(name: str) -> Unusable:
    return Unusable(
        f"{name}: frozen",
        f"{name}: the reading repeats although noise or a move should change it",
        Quality.FROZEN,
    )


class ScalarSensor(Sensor):
    def __init__(self, name: str, device: roles.Sensor) -> None:
        super().__init__(name, device.spec)
        self.device = device

    async def read(self) -> float:
        try:
            reading = await self.device.read()
        except DeviceError as error:
            raise Unusable.from_device(self.name, error) from error
        self._judge(reading)
        return reading


class Thermometer(ScalarSensor):
    def __init__(self, name: str, device: roles.Sensor, clock: Clock, degc_per_s: float) -> None:
        super().__init__(name, device)
        self._clock, self._bound = clock, RateBound(degc_per_s, NEW_LEVEL_S)
        self._read_s = -math.inf

    async def read(self) -> float:
        temp_degc, now_s = await super().read(), self._clock.now()
        if POSSIBLE_DEGC[0] <= temp_degc <= POSSIBLE_DEGC[1]:
            drift_degc = min(self._bound.rate * (now_s - self._read_s), LARGEST_GAP_DEGC)
            self._read_s = now_s
            if self._bound.accept(temp_degc, now_s, JUMP_DEGC + drift_degc):
                return temp_degc
        raise Unusable(
            f"{self.name}: impossible", f"{self.name}: {temp_degc:g} °C", Quality.OUT_OF_RANGE
        )


class PhaseSensor(Sensor):
    def __init__(self, name: str, device: roles.PhaseMeter, min_level_db: float) -> None:
        super().__init__(name, device.spec)
        self.device = device
        self._min_level_db = min_level_db

    async def read(self, *, may_be_weak: bool = False) -> PhaseReading:
        try:
            reading = await self.device.read_phase()
        except DeviceError as error:
            raise Unusable.from_device(self.name, error) from error
        level_db = reading.level_db
        if level_db is not None and level_db < self._min_level_db and not may_be_weak:
            raise Unusable(
                f"{self.name}: no signal",
                f"{self.name}: the level is under min_level_db, {self._min_level_db:g} dB",
                Quality.NO_SIGNAL,
            )
        self._judge(reading)
        return reading


def show_level(signal: Signal[float], level_db: float | None) -> None:
    if level_db is None:
        signal.invalidate(Quality.UNDEFINED)
    else:
        signal.update(level_db)


class SlowSensor:
    """A slow sensor, read in a task of its own so that its trouble never stalls the loop."""

    def __init__(self, sensor: ScalarSensor, signal: Signal[float]) -> None:
        self.sensor = sensor
        self.signal = signal

    async def poll(self, clock: Clock, period_s: float, mode: Signal[Mode]) -> None:
        while True:
            due_s = clock.now() + period_s
            if mode.value is Mode.OFF:
                self.signal.invalidate(Quality.NOT_MEASURED)
            else:
                try:
                    self.signal.set(await self.sensor.read())
                except Unusable as trouble:
                    self.signal.invalidate(trouble.quality)
                except Exception:  # a fault of the link, but this value must not outlive it
                    self.signal.invalidate(Quality.NOT_MEASURED)
                    raise
            await clock.sleep(due_s - clock.now())
