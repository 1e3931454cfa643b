"""A phase held by one shifter and one meter: the loop of `wdm`, and the interferometer's PLL."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from drivers.roles import PhaseReading
from ioc.control.phase import ps_per_deg, unwrap_deg, wrap_deg
from ioc.links.controller import Context
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.devices.sensors import PhaseSensor
from ioc.links.loop.far_end import FarEnd
from ioc.links.signals import Signal

SLIP_DEG = 90.0  # after a larger change, which turn the phase is in is a guess


@dataclass(frozen=True)
class LockPoint:
    """The meter's phase for a far end at zero, and the shifter's setting for no correction."""

    phase_deg: float
    setting_deg: float


class ShifterLock:
    """The meter sees a one-way delay `crossings` times."""

    def __init__(
        self,
        context: Context,
        meter: PhaseSensor,
        shifter: ScalarActuator,
        far_end: FarEnd,
        crossings: int,
    ) -> None:
        self._context, self._meter, self._shifter, self._far_end = context, meter, shifter, far_end
        self._spikes = context.spike_filter(meter.name)
        self._ps_per_setting = self._ps_per_deg = ps_per_deg(context.settings.frequency_hz)
        self._ps_per_read_deg = self._ps_per_deg / crossings
        self._lock_phase: Signal[float] = context.signals.value("lock_phase_deg")
        self.point: LockPoint | None = None
        self.measured_ps = 0.0
        """The far end, as the meter last saw it."""
        self.line_ps = 0.0
        """The part of that which is not the shifter's. It tells which turn a phase is in."""

    @property
    def correction_ps(self) -> float:
        return self._delay_ps(self._shifter.position)

    @property
    def span_ps(self) -> list[float]:
        """The least and the greatest correction."""
        return sorted(map(self._delay_ps, (self._shifter.spec.low, self._shifter.spec.high)))

    async def measure(self) -> PhaseReading | None:
        """None if the reading is not to be acted on."""
        reading = await self._meter.read()
        if self.point is None:  # a first zero, until a calibration sets the lock point
            self._define(reading.phase_deg, self._far_end.held_ps, 0.0)
            assert self.point is not None
        correction_ps = self.correction_ps
        expected_deg = (self.line_ps + correction_ps) / self._ps_per_read_deg
        turned_deg = unwrap_deg(reading.phase_deg - self.point.phase_deg, expected_deg)
        measured_ps = turned_deg * self._ps_per_read_deg
        if self._meter.doubtful or not self._spikes.accept(measured_ps - correction_ps):
            return None
        if abs(turned_deg - expected_deg) > SLIP_DEG:
            self._context.cycle_slips.set(self._context.cycle_slips.value + 1)
        self.measured_ps, self.line_ps = measured_ps, measured_ps - correction_ps
        self._context.phase.set(reading.phase_deg)
        return reading

    async def apply(self, correction_ps: float) -> None:
        before_ps, shifter = self.correction_ps, self._shifter
        change_deg = (correction_ps - before_ps) / self._ps_per_setting
        if abs(change_deg) > shifter.spec.step / 2:
            await shifter.move(shifter.position + change_deg)
            self._meter.watch.expect((self.correction_ps - before_ps) / self._ps_per_read_deg)

    def phase_at_deg(self, far_end_ps: float) -> float:
        assert self.point is not None
        return self.point.phase_deg + far_end_ps / self._ps_per_read_deg

    def adopt(self, gain: float, phase_deg: float, far_end_ps: float, correction_ps: float) -> None:
        """As things stand, the meter reads `phase_deg`, which means this far end and correction."""
        self._ps_per_setting = gain * self._ps_per_deg
        self._define(phase_deg, far_end_ps, correction_ps)
        self._spikes.restart()
        self._lock_phase.set(wrap_deg(self.phase_at_deg(0.0)))

    def save(self) -> dict[str, Any]:
        return {"lock_point": self.point and asdict(self.point), "line_ps": self.line_ps}

    def restore(self, saved: Mapping[str, Any], gain: float) -> None:
        point = saved["lock_point"]
        self.point = LockPoint(float(point["phase_deg"]), float(point["setting_deg"]))
        self.line_ps = float(saved["line_ps"])
        self._ps_per_setting = gain * self._ps_per_deg
        self._lock_phase.set(self.point.phase_deg)

    def _define(self, phase_deg: float, far_end_ps: float, correction_ps: float) -> None:
        self.point = LockPoint(
            wrap_deg(phase_deg - far_end_ps / self._ps_per_read_deg),
            self._shifter.position - correction_ps / self._ps_per_setting,
        )
        self.measured_ps, self.line_ps = far_end_ps, far_end_ps - correction_ps

    def _delay_ps(self, setting_deg: float) -> float:
        origin_deg = self.point.setting_deg if self.point else setting_deg
        return (setting_deg - origin_deg) * self._ps_per_setting
