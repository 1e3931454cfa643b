"""Sensors as a link uses them: every failure, and a frozen reading, is `Unusable`."""

import math
from dataclasses import dataclass

from drivers import roles
from drivers.clock import Clock
from drivers.roles import DeviceError, PhaseReading, Role, SensorSpec
from ioc.control.guards import FreezeWatch, RateBound
from ioc.links.signals import Quality, Signal
from ioc.links.states import Mode, Unusable

NEW_LEVEL_S = 600.0  # a reading of the air that has jumped, and stays, is believed after this


@dataclass(frozen=True)
class Quantity:
    """What the air around a link can do. The figures are assumed, and generous."""

    unit: str
    low: float
    high: float
    jump: float
    per_s: float
    largest_gap: float  # between two readings, however far apart in time

    def reach(self, elapsed_s: float) -> float:
        """The largest change that can be true."""
        return self.jump + min(self.per_s * elapsed_s, self.largest_gap)


def quantities(degc_per_s: float) -> dict[Role, Quantity]:
    return {
        # A DS18B20 reads 85 after a brown-out, and -127 without its lead.
        Role.THERMOMETER: Quantity("degC", -60.0, 80.0, 1.5, degc_per_s, 10.0),
        # A sound one may read a little beyond either end.
        Role.HYGROMETER: Quantity("%", -3.0, 105.0, 8.0, 0.05, 40.0),
        Role.BAROMETER: Quantity("hPa", 500.0, 1150.0, 3.0, 0.005, 30.0),
    }


class Sensor:
    def __init__(self, name: str, spec: SensorSpec) -> None:
        self.name, self.spec = name, spec
        self.watch = FreezeWatch(spec.noise, spec.step)
        self.raw: Signal[float] = Signal()
        """The last answer, believed or not, for post-mortems."""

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
            self.raw.invalidate(Quality.NOT_MEASURED)
            raise Unusable.from_device(self.name, error) from error
        self.raw.set(reading)
        self._judge(reading)
        return reading


class AmbientSensor(ScalarSensor):
    """A thermometer, hygrometer or barometer. An impossible or jumping reading is `Unusable`."""

    def __init__(self, name: str, device: roles.Sensor, clock: Clock, quantity: Quantity) -> None:
        super().__init__(name, device)
        self._clock, self._quantity = clock, quantity
        self._bound = RateBound(quantity.per_s, NEW_LEVEL_S)
        self._read_s = -math.inf

    async def read(self) -> float:
        value, now_s, quantity = await super().read(), self._clock.now(), self._quantity
        if quantity.low <= value <= quantity.high:
            reach, self._read_s = quantity.reach(now_s - self._read_s), now_s
            if self._bound.accept(value, now_s, reach):
                return value
        detail = f"{self.name}: {value:g} {quantity.unit}"
        raise Unusable(f"{self.name}: impossible", detail, Quality.OUT_OF_RANGE)


class PhaseSensor(Sensor):
    def __init__(self, name: str, device: roles.PhaseMeter, min_level_db: float) -> None:
        super().__init__(name, device.spec)
        self.device = device
        self._min_level_db = min_level_db
        self.raw_level: Signal[float] = Signal()

    async def read(self, *, may_be_weak: bool = False) -> PhaseReading:
        try:
            reading = await self.device.read_phase()
        except DeviceError as error:
            self.raw.invalidate(Quality.NOT_MEASURED)
            self.raw_level.invalidate(Quality.NOT_MEASURED)
            raise Unusable.from_device(self.name, error) from error
        level_db = reading.level_db
        self.raw.set(reading.phase_deg)
        show_level(self.raw_level, level_db)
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
