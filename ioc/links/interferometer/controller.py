"""Holds the phase at the short. The tap's balanced sum follows it, whatever the cable does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ioc.control.phase import ps_per_deg, unwrap_deg, wrap_deg
from ioc.links.controller import Context, Controller, Part
from ioc.links.interferometer.adjustment import Adjustment
from ioc.links.interferometer.bench import STEADY, Bench
from ioc.links.interferometer.devices import Devices, middle
from ioc.links.interferometer.line import USUAL_CLOSING
from ioc.links.interferometer.output import OutputWatch, show_level
from ioc.links.interferometer.result import Result, ResultDisplay
from ioc.links.interferometer.settings import InterferometerSettings
from ioc.links.loop import Loop
from ioc.links.procedure import Procedure
from ioc.links.signals import Signal
from ioc.links.states import Method, Mode

LAGS_S = (300.0, 900.0, 2700.0)  # span the thermal lag of a coaxial cable
SLIP_DEG = 90.0  # after a larger change, which turn the short is in is a guess


@dataclass(frozen=True)
class LockPoint:
    """The short's phase for a far end at zero, and the PLL shifter's setting for no correction."""

    phase_deg: float
    setting_deg: float


class InterferometerController(Controller):
    def __init__(self, settings: InterferometerSettings, context: Context) -> None:
        self._settings, self._context, signals = settings, context, context.signals
        self._ps_per_deg = ps_per_deg(settings.frequency_hz)
        self._devices = devices = Devices(context.hardware)
        self._meter, self._shifter = devices.pll_meter, devices.pll_shifter
        self._spikes = context.spike_filter("pll_meter")
        self._loop = Loop(settings, context.gains, signals)
        self._far_end = context.far_end(LAGS_S if settings.method is Method.ENHANCED else ())
        self.far_ends = {"": self._far_end}
        self._result: Result | None = None
        self._lock_point: LockPoint | None = None
        self._ps_per_setting = self._ps_per_deg
        self._cable_ps = 0.0  # from the source to the short: it tells which turn a phase is in
        self._short_ps = 0.0

        self._display = ResultDisplay(signals)
        point, period_s = context.hardware.point, settings.sensor_period_s
        self._output = OutputWatch(devices.tap_meter, point, signals, context.clock, period_s)
        self._level: Signal[float] = signals.reading("short_level_db")
        self._cable: Signal[float] = signals.reading("cable_ps")
        self._as_calibrated: Signal[bool] = signals.reading("as_calibrated")
        self._lock_phase: Signal[float] = signals.value("lock_phase_deg")
        self._tap_moved = True
        for drive in devices.tap_drives:
            drive.readback.listen(self._follow_tap)
        context.parts += [Part("interferometer"), Part("loop")]

    async def measure(self) -> float | None:
        phase_deg, level_db = await self._meter.read()
        if self._lock_point is None:  # a first zero, until a calibration sets the lock point
            self._lock_point = LockPoint(phase_deg, self._shifter.position)
        correction_ps = self.correction_ps()
        expected_deg = (self._cable_ps + correction_ps) / self._ps_per_deg
        short_deg = unwrap_deg(phase_deg - self._lock_point.phase_deg, expected_deg)
        short_ps = short_deg * self._ps_per_deg
        if self._meter.doubtful or not self._spikes.accept(short_ps - correction_ps):
            return None
        if abs(short_deg - expected_deg) > SLIP_DEG:
            self._context.cycle_slips.set(self._context.cycle_slips.value + 1)
        self._short_ps, self._cable_ps = short_ps, short_ps - correction_ps

        self._context.phase.set(phase_deg)
        self._cable.set(self._cable_ps)
        show_level(self._level, level_db)
        self._output.show()
        if self._result and (self._tap_moved or not self._as_calibrated.good):
            self._tap_moved, chosen = False, self._result.chosen.settings
            self._as_calibrated.update(
                all(drive.is_at(chosen[drive.name]) for drive in self._devices.tap_drives)
            )
        return short_ps - self._far_end.target_ps

    def engage(self) -> None:
        self._loop.engage(self.correction_ps())

    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        spec = self._shifter.spec
        low_ps, high_ps = sorted((self._delay_ps(spec.low), self._delay_ps(spec.high)))
        output_ps = self._loop.step(error_ps, elapsed_s, low_ps, high_ps)
        before_ps = self.correction_ps()
        change_deg = (output_ps - before_ps) / self._ps_per_setting
        if abs(change_deg) > spec.step / 2:
            await self._shifter.move(self._shifter.position + change_deg)
            self._meter.watch.expect((self.correction_ps() - before_ps) / self._ps_per_deg)

    async def calibrate(self, run: Procedure) -> None:
        before = self._devices.tap_settings(), self._shifter.position
        if run.keeps_lock_point:
            await self.measure()
        bench = Bench(self._devices, run)
        adjustment = Adjustment(bench, self._settings)
        result = await adjustment.find()
        line = adjustment.line
        if run.keeps_lock_point and self._lock_point:
            phase_deg, correction_ps = await self._keep_far_end(bench, adjustment, *before)
            short_ps = self._short_ps
        else:
            await line.centre_pll()
            phase_deg, correction_ps, short_ps = line.held_deg, 0.0, 0.0
        await adjustment.confirm()
        self._short_ps, self._cable_ps = short_ps, short_ps - correction_ps
        setting_deg = self._shifter.position - correction_ps / (line.pll_gain * self._ps_per_deg)
        result = replace(result, operations=bench.operations)
        self._adopt(result, LockPoint(wrap_deg(phase_deg), setting_deg))

    def correction_ps(self) -> float:
        return self._delay_ps(self._shifter.position)

    def headroom_percent(self) -> float:
        return self._shifter.headroom_percent

    def surveys(self) -> Sequence[Callable[[], Any]]:
        return (self._output.survey,)

    def save(self) -> dict[str, Any]:
        drives = self._devices.tap_drives
        return {
            "result": self._result and asdict(self._result),
            "lock_point": self._lock_point and asdict(self._lock_point),
            "cable_ps": self._cable_ps,
            "tap": {drive.name: drive.setting.value for drive in drives if drive.setting.good},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        point, result = saved["lock_point"], Result.restore(saved["result"])
        for drive in self._devices.tap_drives:
            # So that one which lost its setting while the IOC was down is put back.
            drive.wanted = float(saved["tap"].get(drive.name, result.chosen.settings[drive.name]))
            drive.setting.set(drive.wanted)
        self._cable_ps = float(saved["cable_ps"])
        self._adopt(result, LockPoint(float(point["phase_deg"]), float(point["setting_deg"])))

    async def _keep_far_end(
        self, bench: Bench, adjustment: Adjustment, old_tap: Mapping[str, float], old_pll_deg: float
    ) -> tuple[float, float]:
        """Move the lock point by what the new adjustment has turned the output against the short.

        Both adjustments are measured back to back, so that the cable's drift does not enter.
        Returns the new lock phase, and the correction that the old adjustment needs by now.
        """
        assert self._lock_point is not None
        line, new_tap = adjustment.line, self._devices.tap_settings()

        async def compare() -> tuple[float, float]:
            await adjustment.go_to(old_tap)
            await bench.move(self._shifter, old_pll_deg)
            await line.hold(old_lock_deg + self._short_ps / self._ps_per_deg)
            correction_ps, old_deg = self.correction_ps(), await bench.output_deg()
            await adjustment.go_to(new_tap)
            return old_lock_deg - (await bench.output_deg() - old_deg), correction_ps

        old_lock_deg = self._lock_point.phase_deg
        lock_deg, correction_ps = await bench.in_one_gap(
            compare, moves=2 * len(new_tap) + USUAL_CLOSING, readings=2 * STEADY + USUAL_CLOSING
        )
        await bench.move(self._shifter, middle(self._shifter))  # for the turn with the most range
        await line.hold(lock_deg + self._short_ps / self._ps_per_deg)
        return lock_deg, correction_ps

    def _delay_ps(self, setting_deg: float) -> float:
        origin_deg = self._lock_point.setting_deg if self._lock_point else setting_deg
        return (setting_deg - origin_deg) * self._ps_per_setting

    def _adopt(self, result: Result, lock_point: LockPoint) -> None:
        self._display.show(result)
        self._result, self._lock_point, self._tap_moved = result, lock_point, True
        self._ps_per_setting = result.pll_gain * self._ps_per_deg
        self._spikes.restart()
        self._lock_phase.set(lock_point.phase_deg)

    def _follow_tap(self) -> None:
        self._tap_moved = True
        if self._context.mode.value is Mode.MONITOR:  # an operator's trim must outlast a restart
            self._context.memory.changed()
