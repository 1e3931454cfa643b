"""Sensors as a link uses them: every failure, and a frozen or erratic reading, is `Unusable`."""

from drivers import roles
from drivers.clock import Clock
from drivers.roles import DeviceError, PhaseReading, SensorSpec
from ioc.control.guards import FreezeWatch, JumpGuard, Liveness
from ioc.links.signals import Quality, Signal
from ioc.links.states import Mode, Unusable

RESOLVABLE = 0.2  # degrees or dB: a change that any instrument must show
ERRATIC_READINGS = 4


class Sensor:
    def __init__(self, name: str, spec: SensorSpec, clock: Clock) -> None:
        self.name, self.spec = name, spec
        self.watch = FreezeWatch(spec.noise, spec.step, RESOLVABLE)
        self.doubtful = False
        """The last reading ignored a move that `watch.expect` was told of: do not act on it."""
        self._clock = clock

    def _judge(self, reading: object) -> None:
        liveness = self.watch.judge(reading, self._clock.now())
        self.doubtful = liveness is Liveness.DOUBTFUL
        if liveness is Liveness.FROZEN:
            raise Unusable(
                f"{self.name}: frozen",
                f"{self.name}: the reading repeats although noise or a move should change it",
                Quality.FROZEN,
            )


class ScalarSensor(Sensor):
    def __init__(self, name: str, device: roles.Sensor, clock: Clock) -> None:
        super().__init__(name, device.spec, clock)
        self.device = device

    async def read(self) -> float:
        try:
            reading = await self.device.read()
        except DeviceError as error:
            raise Unusable.from_device(self.name, error) from error
        self._judge(reading)
        return reading


class PhaseSensor(Sensor):
    def __init__(
        self, name: str, device: roles.PhaseMeter, clock: Clock, min_level_db: float
    ) -> None:
        super().__init__(name, device.spec, clock)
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


class SpikeFilter:
    """Drops a lone wild value, and gives up on a run of them."""

    def __init__(self, name: str, jump: float, count: Signal[int]) -> None:
        self._name, self._count = name, count
        self._guard = JumpGuard(jump)

    def restart(self) -> None:
        self._guard.restart()

    def accept(self, value: float) -> bool:
        if self._guard.accept(value):
            return True
        self._count.set(self._count.value + 1)
        if self._guard.rejected >= ERRATIC_READINGS:
            raise Unusable(
                f"{self._name}: erratic",
                f"{self._name}: successive readings disagree by more than jump_ps",
                Quality.GARBLED,
            )
        return False


class SlowSensor:
    """A slow sensor, read in a task of its own so that its trouble never stalls the loop."""

    def __init__(self, sensor: ScalarSensor, signal: Signal[float]) -> None:
        self._sensor = sensor
        self.signal = signal

    async def poll(self, clock: Clock, period_s: float, mode: Signal[Mode]) -> None:
        while True:
            due_s = clock.now() + period_s
            if mode.value is Mode.OFF:
                self.signal.invalidate(Quality.NOT_MEASURED)
            else:
                try:
                    self.signal.set(await self._sensor.read())
                except Unusable as trouble:
                    self.signal.invalidate(trouble.quality)
                except Exception:  # a fault of the link, but this value must not outlive it
                    self.signal.invalidate(Quality.NOT_MEASURED)
                    raise
            await clock.sleep(due_s - clock.now())
