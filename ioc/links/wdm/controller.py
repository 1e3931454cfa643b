"""Holds the round trip constant. Half of what the meter sees is the far end's."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ioc.control.phase import ps_per_deg, unwrap_deg
from ioc.links.controller import Context, Controller, Part
from ioc.links.loop import Loop
from ioc.links.procedure import Procedure
from ioc.links.signals import Quality, Signal
from ioc.links.states import Method
from ioc.links.wdm.scan import Scan, Scanner
from ioc.links.wdm.settings import LAG_PER_CYCLE, WdmSettings

LAGS_S = (200.0, 600.0, 1800.0)  # span the thermal lags of the optical modules
SLIP_DEG = 90.0  # of round trip: after a larger change, which turn it is in is a guess


@dataclass(frozen=True)
class LockPoint:
    """What the meter read, and where the shifter stood, when the far end was defined as zero."""

    phase_deg: float
    setting_deg: float


class WdmController(Controller):
    def __init__(self, settings: WdmSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        self._ps_per_deg = ps_per_deg(settings.frequency_hz)
        self._published = settings.method is Method.PUBLISHED
        self._meter = context.hardware.phase_probe("meter")
        self._shifter = context.hardware.drive("shifter")
        self._spikes = context.spike_filter("meter")
        self._loop = Loop(settings, context.gains, context.signals)
        self._far_end = context.far_end(() if self._published else LAGS_S)
        self.far_ends = {"": self._far_end}
        self._scan = Scan(gain=1.0, settings_deg=(), round_trips_deg=())
        self._lock_point: LockPoint | None = None
        self._fibre_ps = 0.0  # one way, since the lock point: it tells which turn a phase is in

        signals = context.signals
        self._level: Signal[float] = signals.reading("return_level_db")
        self._round_trip: Signal[float] = signals.reading("round_trip_deg")
        self._feedback: Signal[float] = signals.reading("feedback_deg")
        self._fibre: Signal[float] = signals.reading("fibre_ps")
        self._gain: Signal[float] = signals.value("cal_gain")
        self._lock_phase: Signal[float] = signals.value("lock_phase_deg")
        self._scan_settings: Signal[Sequence[float]] = signals.value("scan_settings_deg")
        self._scan_phases: Signal[Sequence[float]] = signals.value("scan_phases_deg")
        context.parts += [Part("wdm"), Part("loop")]

    async def measure(self) -> float | None:
        phase_deg, level_db = await self._meter.read()
        if self._lock_point is None:  # a first zero, until a calibration sets the lock point
            self._lock_point = LockPoint(phase_deg, self._shifter.position)
        correction_ps = self.correction_ps()
        expected_deg = 2 * (self._fibre_ps + correction_ps) / self._ps_per_deg
        round_trip_deg = unwrap_deg(phase_deg - self._lock_point.phase_deg, expected_deg)
        one_way_ps = round_trip_deg / 2 * self._ps_per_deg
        if self._meter.doubtful or not self._spikes.accept(one_way_ps - correction_ps):
            return None
        if abs(round_trip_deg - expected_deg) > SLIP_DEG:
            self._context.cycle_slips.set(self._context.cycle_slips.value + 1)
        self._fibre_ps = one_way_ps - correction_ps

        self._context.phase.set(phase_deg)
        self._round_trip.set(round_trip_deg)
        self._feedback.update(correction_ps / self._ps_per_deg)
        self._fibre.set(self._fibre_ps)
        if level_db is None:
            self._level.invalidate(Quality.UNDEFINED)
        else:
            self._level.set(level_db)
        return one_way_ps - self._far_end.target_ps

    def engage(self) -> None:
        self._loop.engage(self.correction_ps())

    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        spec, loop = self._shifter.spec, self._loop
        low_ps, high_ps = sorted((self._delay_ps(spec.low), self._delay_ps(spec.high)))
        if self._published:
            amplified_ps = -self._context.gains.kp.value * error_ps
            loop.move(LAG_PER_CYCLE * (amplified_ps - loop.output_ps), elapsed_s, low_ps, high_ps)
            loop.show_terms(loop.output_ps, 0.0)
        else:
            loop.step(error_ps, elapsed_s, low_ps, high_ps)
        before_deg = self._shifter.position
        wanted_deg = before_deg + (loop.output_ps - self.correction_ps()) / self._ps_per_setting
        if abs(wanted_deg - before_deg) > spec.step / 2:
            moved_deg = await self._shifter.move(wanted_deg) - before_deg
            self._meter.watch.expect(2 * self._scan.gain * moved_deg)

    async def calibrate(self, run: Procedure) -> None:
        scanner = Scanner(self._meter, self._shifter, self._context.clock)
        scan = await scanner.scan(run, self._settings.scan_deg)
        if run.keeps_lock_point:
            self._fibre_ps += self.correction_ps() * (1 - scan.gain / self._scan.gain)
        else:
            self._lock_point = LockPoint(await scanner.steady_phase_deg(), self._shifter.position)
            self._fibre_ps = 0.0
        self._adopt(scan)

    def correction_ps(self) -> float:
        return self._delay_ps(self._shifter.position)

    def headroom_percent(self) -> float:
        return self._shifter.headroom_percent

    def save(self) -> dict[str, Any]:
        return {
            "scan": asdict(self._scan),
            "lock_point": self._lock_point and asdict(self._lock_point),
            "fibre_ps": self._fibre_ps,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        scan, point = saved["scan"], saved["lock_point"]
        self._lock_point = LockPoint(float(point["phase_deg"]), float(point["setting_deg"]))
        self._fibre_ps = float(saved["fibre_ps"])
        self._adopt(
            Scan(float(scan["gain"]), tuple(scan["settings_deg"]), tuple(scan["round_trips_deg"]))
        )

    @property
    def _ps_per_setting(self) -> float:
        return self._scan.gain * self._ps_per_deg

    def _delay_ps(self, setting_deg: float) -> float:
        origin_deg = self._lock_point.setting_deg if self._lock_point else setting_deg
        return (setting_deg - origin_deg) * self._ps_per_setting

    def _adopt(self, scan: Scan) -> None:
        self._scan = scan
        self._spikes.restart()
        self._gain.set(scan.gain)
        self._scan_settings.set(scan.settings_deg)
        self._scan_phases.set(scan.round_trips_deg)
        if self._lock_point:
            self._lock_phase.set(self._lock_point.phase_deg)
