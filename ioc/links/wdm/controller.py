"""Holds the round trip constant. Half of what the meter sees is the far end's."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ioc.control.phase import ps_per_deg
from ioc.links.controller import Context, Part
from ioc.links.devices.sensors import show_level
from ioc.links.loop.feedforward import Scheme
from ioc.links.loop.law import Loop
from ioc.links.loop.shifter_lock import ShifterLock
from ioc.links.protection.guarded import GuardedController
from ioc.links.signals import Signal
from ioc.links.states import Method
from ioc.links.supervision.procedure import Procedure
from ioc.links.wdm.scan import Scan, Scanner
from ioc.links.wdm.settings import LAG_PER_CYCLE, WdmSettings

LEAST_HEADROOM_PERCENT = 20.0  # for a new lock point: a new voltage source often rests at an end


class WdmController(GuardedController):
    def __init__(self, settings: WdmSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        self._ps_per_deg = ps_per_deg(settings.frequency_hz)
        self._published = settings.method is Method.PUBLISHED
        self._meter = context.devices.phase_sensor("meter")
        self._shifter = context.devices.actuator("shifter")
        self._far_end = context.far_end(Scheme.NONE if self._published else Scheme.FULL)
        self.far_ends = {"": self._far_end}
        self._lock = ShifterLock(
            settings, context, self._meter, self._shifter, self._far_end, crossings=2
        )
        self.guard = self._lock.guard
        self._loop = Loop(context, self.guard)
        self._scan: Scan | None = None

        signals = context.signals
        self._level: Signal[float] = signals.reading("return_level_db")
        self._round_trip: Signal[float] = signals.reading("round_trip_deg")
        self._feedback: Signal[float] = signals.reading("feedback_deg")
        self._fibre: Signal[float] = signals.reading("fibre_ps")
        self._gain: Signal[float] = signals.value("cal_gain")
        self._scan_settings: Signal[Sequence[float]] = signals.value("scan_settings_deg")
        self._scan_phases: Signal[Sequence[float]] = signals.value("scan_phases_deg")
        context.parts += [Part("wdm"), Part("loop")]

    async def measure(self) -> float | None:
        lock = self._lock
        if (measured_ps := await lock.measure()) is None:
            return None
        self._round_trip.set(2 * measured_ps / self._ps_per_deg)
        self._feedback.update(lock.correction_ps / self._ps_per_deg)
        self._fibre.set(self.guard.line_ps)
        show_level(self._level, lock.reading.level_db)
        return measured_ps - self._far_end.target_ps

    def engage(self) -> None:
        self._loop.engage(self._lock.correction_ps)

    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        loop, span_ps = self._loop, self._lock.span_ps
        if self._published:
            gains = self._context.gains
            behind_ps = -gains.kp.value * error_ps - loop.output_ps
            if not loop.rests(behind_ps / gains.kp.value):
                loop.move(gains.pace * LAG_PER_CYCLE * behind_ps, elapsed_s, *span_ps)
            loop.show_terms(loop.output_ps, 0.0)
        else:
            loop.step(error_ps, elapsed_s, *span_ps)
        await self._lock.shift(loop.output_ps - self._lock.correction_ps)

    async def measure_and_adopt(self, run: Procedure) -> None:
        lock = self._lock
        if not run.keeps_lock_point and self._shifter.headroom_percent < LEAST_HEADROOM_PERCENT:
            await run.step(self._shifter.move_s)
            await self._shifter.move((self._shifter.spec.low + self._shifter.spec.high) / 2)
        await lock.measure_dynamics(run, self._settings.scan_deg)
        scanner = Scanner(lock, self._shifter, self._context.clock)
        scan = await scanner.scan(run, self._settings.scan_deg)
        if run.keeps_lock_point:
            await self._context.devices.point.go_back()  # the loop may have moved on in a pause
            lock.check_gain(scan.gain)
            lock.adopt(scan.gain, lock.phase_at_deg(0.0), 0.0, lock.correction_ps, kept=True)
        else:
            phase_deg = await scanner.steady_phase_deg()
            lock.adopt(scan.gain, phase_deg, self._far_end.held_ps, 0.0, kept=False)
        self._show(scan)

    def correction_ps(self) -> float:
        return self._lock.correction_ps

    def headroom_percent(self) -> float:
        return self._shifter.headroom_percent

    def save(self) -> dict[str, Any]:
        return {"scan": self._scan and asdict(self._scan), **self._lock.save()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        scan = saved["scan"]
        gain = float(scan["gain"])
        self._lock.restore(saved, gain)
        self._show(Scan(gain, tuple(scan["settings_deg"]), tuple(scan["round_trips_deg"])))

    def _show(self, scan: Scan) -> None:
        self._scan = scan
        self._gain.set(scan.gain)
        self._scan_settings.set(scan.settings_deg)
        self._scan_phases.set(scan.round_trips_deg)
