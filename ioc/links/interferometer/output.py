"""Watches the tap's output beside the loop, which needs none of it and must not wait for it."""

from drivers.clock import Clock
from drivers.roles import PhaseReading
from ioc.links.devices.operating_point import OperatingPoint
from ioc.links.devices.sensors import PhaseSensor, show_level
from ioc.links.signals import Quality, Signal, Signals
from ioc.links.states import Unusable

FRESH_PERIODS = 3


class OutputWatch:
    def __init__(
        self,
        meter: PhaseSensor,
        point: OperatingPoint,
        signals: Signals,
        clock: Clock,
        period_s: float,
    ) -> None:
        self._meter, self._point, self._clock, self._period_s = meter, point, clock, period_s
        self._latest: PhaseReading | Quality = Quality.NOT_MEASURED
        self._fresh_until_s = 0.0
        self._phase: Signal[float] = signals.reading("tap_phase_deg")
        self._level: Signal[float] = signals.reading("output_level_db")

    async def survey(self) -> None:
        self._latest = await self._read()
        self._fresh_until_s = self._clock.now() + FRESH_PERIODS * max(
            self._period_s, self._meter.spec.read_s
        )
        await self._clock.sleep(self._period_s)

    def show(self) -> None:
        latest = self._latest if self._clock.now() <= self._fresh_until_s else Quality.NOT_MEASURED
        if isinstance(latest, Quality):
            self._phase.invalidate(latest)
            self._level.invalidate(latest)
        else:
            self._phase.update(latest.phase_deg)
            show_level(self._level, latest.level_db)

    async def _read(self) -> PhaseReading | Quality:
        if self._point.way_back:  # a calibration has the meter, and the output is not the sum
            return Quality.NOT_MEASURED
        try:
            reading = await self._meter.read()
        except Unusable as trouble:
            return trouble.quality
        return Quality.NOT_MEASURED if self._point.way_back else reading
