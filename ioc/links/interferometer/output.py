"""Watches the tap's output beside the loop. Its phase follows the cable, so it is a witness."""

from drivers.roles import PhaseReading
from ioc.control.phase import ps_per_deg
from ioc.links.controller import Context
from ioc.links.devices.sensors import PhaseSensor, show_level
from ioc.links.loop.far_end import FarEnd
from ioc.links.protection.witness import Witness
from ioc.links.signals import Quality, Signal
from ioc.links.states import Unusable

FRESH_PERIODS = 3
FEED_SHARE = 0.12  # assumed: of the drift, that of the cable up to the tap, which it cannot see


class OutputWatch:
    def __init__(self, meter: PhaseSensor, context: Context, far_end: FarEnd) -> None:
        self._meter, self._far_end = meter, far_end
        self._point, self._clock = context.devices.point, context.clock
        self._period_s = context.settings.sensor_period_s
        self._ps_per_deg = ps_per_deg(context.settings.frequency_hz)
        self._latest: PhaseReading | Quality = Quality.NOT_MEASURED
        self._fresh_until_s = 0.0
        self._phase: Signal[float] = context.signals.reading("tap_phase_deg")
        self._level: Signal[float] = context.signals.reading("output_level_db")
        self.witness = Witness(
            meter.name,
            context.settings,
            context.clock,
            context.memory,
            read=self._testify,
            expects=lambda belief: belief.line_ps,
            noise_ps=(meter.spec.noise + meter.spec.step / 2) * self._ps_per_deg,
            period_ps=180 * self._ps_per_deg,  # the sum changes its sign each half period
            share=FEED_SHARE,
        )
        far_end.witnesses.append(self.witness)

    @property
    def reading(self) -> PhaseReading | Quality:
        return self._latest if self._clock.now() <= self._fresh_until_s else Quality.NOT_MEASURED

    async def survey(self) -> None:
        await self._renew()
        if isinstance(self._latest, PhaseReading) and (belief := self._far_end.belief):
            self.witness.glance(self._latest.phase_deg * self._ps_per_deg, belief)
        await self._clock.sleep(self._period_s)

    async def read_now(self) -> PhaseReading | None:
        """A meter that has failed is not waited for."""
        if isinstance(self._latest, PhaseReading) or self._latest is Quality.NOT_MEASURED:
            await self._renew()
        return self._latest if isinstance(self._latest, PhaseReading) else None

    def forget(self) -> None:
        self._latest = Quality.NOT_MEASURED
        self.witness.restart()

    def show(self) -> None:
        if isinstance(latest := self.reading, Quality):
            self._phase.invalidate(latest)
            self._level.invalidate(latest)
        else:
            self._phase.update(latest.phase_deg)
            show_level(self._level, latest.level_db)

    async def _testify(self) -> float | None:
        reading = await self.read_now()
        return None if reading is None else reading.phase_deg * self._ps_per_deg

    async def _renew(self) -> None:
        self._latest = await self._read()
        self._fresh_until_s = self._clock.now() + FRESH_PERIODS * max(
            self._period_s, self._meter.spec.read_s
        )

    async def _read(self) -> PhaseReading | Quality:
        if self._point.way_back:  # a calibration has the meter, and the output is not the sum
            return Quality.NOT_MEASURED
        try:
            reading = await self._meter.read()
        except Unusable as trouble:
            return trouble.quality
        return Quality.NOT_MEASURED if self._point.way_back else reading
