"""A phase held by one shifter and one meter: the loop of `wdm`, and the interferometer's PLL."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from drivers.roles import PhaseReading
from ioc.control.phase import ps_per_deg, wrap_deg
from ioc.links.controller import Context
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.devices.sensors import PhaseSensor
from ioc.links.loop.far_end import FarEnd
from ioc.links.protection.guard import Guard
from ioc.links.protection.path import Leg, Path
from ioc.links.settings import LoopSettings
from ioc.links.signals import Signal
from ioc.links.states import CalibrationError
from ioc.links.supervision.procedure import Procedure

SAME_GAIN = (0.7, 1.4)  # a new calibration's, as a share of the one before


@dataclass(frozen=True)
class LockPoint:
    """The meter's phase for a far end at zero, and the shifter's setting for no correction."""

    phase_deg: float
    setting_deg: float


class ShifterLock(Path):
    """The meter sees a one-way delay `crossings` times."""

    meter: PhaseSensor
    reading: PhaseReading
    """The latest."""

    def __init__(
        self,
        settings: LoopSettings,
        context: Context,
        meter: PhaseSensor,
        shifter: ScalarActuator,
        far_end: FarEnd,
        crossings: int,
    ) -> None:
        self._context, self.meter, self._shifter, self._far_end = context, meter, shifter, far_end
        self._ps_per_setting = self._ps_per_deg = ps_per_deg(settings.frequency_hz)
        self.ps_per_read = self._ps_per_deg / crossings
        self.turn_ps = 360 * self.ps_per_read
        self._lock_phase: Signal[float] = context.signals.value("lock_phase_deg")
        self.point: LockPoint | None = None
        self.guard = Guard(settings, context, self, far_end)

    @property
    def correction_ps(self) -> float:
        return self._delay_ps(self._shifter.position)

    @property
    def legs(self) -> Sequence[Leg]:
        return (Leg(self._shifter, self._ps_per_setting),)

    @property
    def span_ps(self) -> list[float]:
        """The least and the greatest correction."""
        return sorted(map(self._delay_ps, (self._shifter.spec.low, self._shifter.spec.high)))

    async def read_deg(self) -> float:
        self.reading = await self.meter.read()
        return self.reading.phase_deg

    async def read_ps(self) -> float:
        phase_deg = await self.read_deg()
        if self.point is None:  # a first zero, until a calibration sets the lock point
            self._define(phase_deg, self._far_end.held_ps, 0.0)
            self.guard.restart(self._far_end.held_ps)
            assert self.point is not None
        return wrap_deg(phase_deg - self.point.phase_deg) * self.ps_per_read

    async def measure(self) -> float | None:
        """The far end as the meter sees it, or None if that is not to be acted on."""
        if (measured_ps := await self.guard.measure()) is not None:
            self._context.phase.set(self.reading.phase_deg)
        return measured_ps

    async def shift(self, change_ps: float) -> None:
        shifter, change_deg = self._shifter, change_ps / self._ps_per_setting
        if abs(change_deg) > shifter.spec.step / 2:
            await shifter.move(shifter.position + change_deg)

    def accept(self, reading_ps: float, target_ps: float) -> float:
        assert self.point is not None
        phase_deg = wrap_deg(self.phase_at_deg(reading_ps - target_ps))
        self.point = replace(self.point, phase_deg=phase_deg)
        self._lock_phase.set(phase_deg)
        return target_ps

    def phase_at_deg(self, far_end_ps: float) -> float:
        assert self.point is not None
        return self.point.phase_deg + far_end_ps / self.ps_per_read

    async def measure_dynamics(self, run: Procedure, size_deg: float) -> None:
        dynamics, shifter, spec = self.guard.dynamics, self._shifter, self.meter.spec
        dynamics.adopt(await dynamics.measure_response(run, shifter, size_deg, self.read_deg, spec))
        await dynamics.measure_backlash(run, shifter, size_deg, self.read_deg, spec)

    def check_gain(self, gain: float) -> None:
        """The lock point is a reading of the meter, and means nothing on another scale."""
        if not SAME_GAIN[0] <= gain * self._ps_per_deg / self._ps_per_setting <= SAME_GAIN[1]:
            self.guard.unresponsive = True
            raise CalibrationError(
                f"{self.meter.name} follows {self._shifter.name} with a gain of {gain:.2f}, but "
                f"did with {self._ps_per_setting / self._ps_per_deg:.2f}; mend that, or if it is "
                "meant, AcceptHere and Calibrate"
            )

    def adopt(
        self, gain: float, phase_deg: float, far_end_ps: float, correction_ps: float, *, kept: bool
    ) -> None:
        """As things stand, the meter reads `phase_deg`, which means this far end and correction."""
        self._ps_per_setting = gain * self._ps_per_deg
        self._define(phase_deg, far_end_ps, correction_ps)
        self._lock_phase.set(wrap_deg(self.phase_at_deg(0.0)))
        self.guard.calibrated() if kept else self.guard.restart(far_end_ps - correction_ps)

    def save(self) -> dict[str, Any]:
        return {"lock_point": self.point and asdict(self.point), **self.guard.save()}

    def restore(self, saved: Mapping[str, Any], gain: float) -> None:
        point = saved["lock_point"]
        self.point = LockPoint(float(point["phase_deg"]), float(point["setting_deg"]))
        self._ps_per_setting = gain * self._ps_per_deg
        self._lock_phase.set(self.point.phase_deg)
        self.guard.restore(saved, [self._shifter])

    def _define(self, phase_deg: float, far_end_ps: float, correction_ps: float) -> None:
        self.point = LockPoint(
            wrap_deg(phase_deg - far_end_ps / self.ps_per_read),
            self._shifter.position - correction_ps / self._ps_per_setting,
        )

    def _delay_ps(self, setting_deg: float) -> float:
        origin_deg = self.point.setting_deg if self.point else setting_deg
        return (setting_deg - origin_deg) * self._ps_per_setting
